"""Costs made of measurements: their formulas, what they tell of their structure, and adding to them."""

import pickle
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from scipy.special import huber

from swarm import Box, Function, Huber, InputError, Landmarks, LeastSquares, Logistic, Objective, Quadratic
from swarm.problem import linalg
from swarm.problem.cost import Cost
from swarm.problem.objective import as_objective

RANDOM = np.random.default_rng(0)
A, Y, W = RANDOM.normal(size=(40, 3)), RANDOM.normal(size=40), RANDOM.uniform(0, 2, 40)
NAMES = [f"l{k}" for k in RANDOM.integers(0, 4, 40)]
FREE = {"ridge": 0.3, "intercept": True, "free_intercept": True}
#: Each makes the cost of some of the rows.
KINDS = {
    "squares": lambda r: LeastSquares(A[r], Y[r], weights=W[r], **FREE),
    "huber": lambda r: LeastSquares(A[r], Y[r], weights=W[r], loss=Huber(0.7), **FREE),
    "logistic": lambda r: Logistic(A[r], Y[r] > 0, weights=W[r], **FREE),
    "map": lambda r: Landmarks(NAMES[r], A[r], W[r], ridge=0.3),
    "huber map": lambda r: Landmarks(NAMES[r], A[r], W[r], ridge=0.3, loss=Huber(1.5)),
    "quadratic": lambda r: Quadratic(A[r].T @ A[r], Y[r] @ A[r], Y[r].sum(), ridge=0.3),
    "function": lambda r: Function(
        lambda x: np.cosh(A[r] @ x).sum(), lambda x: np.sinh(A[r] @ x) @ A[r], dimension=3, ridge=0.3
    ),
}
ALL = slice(None)


def point(cost):
    return np.random.default_rng(1).normal(size=cost.dimension) / 2


def by_definition(kind, x):
    if "map" in kind:
        distances = np.linalg.norm(x.reshape(4, 3)[[int(name[1]) for name in NAMES]] - A, axis=1)
        return W @ huber(1.5 if "huber" in kind else np.inf, distances) + 0.15 * x @ x
    fitted = A @ x[:3] + x[3]
    if kind == "logistic":
        return W @ np.log1p(np.exp(-np.sign(Y) * fitted)) + 0.15 * x[:3] @ x[:3]
    return W @ huber(0.7 if kind == "huber" else np.inf, fitted - Y) + 0.15 * x[:3] @ x[:3]


@pytest.mark.parametrize("kind", list(KINDS)[:5])
def test_value_derivatives_and_structure_agree_with_the_definition(kind):
    cost = KINDS[kind](ALL)
    x, units = point(cost), np.eye(cost.dimension)
    hessian = linalg.dense(cost.hessian(x))
    assert cost.value(x) == pytest.approx(by_definition(kind, x))
    slopes = [(by_definition(kind, x + step) - by_definition(kind, x - step)) / 2e-6 for step in 1e-6 * units]
    assert cost.gradient(x) == pytest.approx(slopes, abs=1e-6)
    assert hessian == pytest.approx(np.array([Cost.hessian_times(cost, x, u) for u in units]), abs=1e-6)
    assert cost.hessian_times(x, x) == pytest.approx(hessian @ x)
    assert cost.hessian_diagonal(x) == pytest.approx(hessian.diagonal())
    assert (
        cost.convexity - 1e-9
        <= np.linalg.eigvalsh(hessian)[0]
        <= np.linalg.norm(hessian, 2)
        <= cost.smoothness + 1e-9
    )
    if rows := cost.rows(x):
        assert rows.slopes @ rows.features + rows.ridge * x == pytest.approx(slopes, abs=1e-6)
        assert (rows.features.T * rows.curvatures) @ rows.features + np.diag(rows.ridge) == pytest.approx(
            hessian
        )
    else:
        blocks = cost.blocks(x)
        assert blocks.hessians[1] == pytest.approx(hessian[3:6, 3:6])
        assert blocks.counts.tolist() == [NAMES.count(f"l{k}") for k in range(4)]


@pytest.mark.parametrize("kind", KINDS)
def test_measurements_added_in_pieces_give_the_cost_of_all(kind):
    whole = KINDS[kind](ALL)
    pieces = [KINDS[kind](slice(k, k + 2)) for k in range(0, 40, 2)]
    added = reduce(Objective.plus, [KINDS[kind](slice(0)), *pieces, None], as_objective(None)).cost
    x = point(whole)
    assert added.variables == whole.variables
    assert added.value(x) == pytest.approx(whole.value(x))
    assert added.gradient(x) == pytest.approx(whole.gradient(x))


@pytest.mark.parametrize("kind", ["squares", "map", "quadratic"])
def test_memory_does_not_grow_with_the_measurements(kind):
    piece = KINDS[kind](ALL)
    few, many = (len(pickle.dumps(reduce(Cost.plus, [piece] * count))) for count in (3, 100))
    assert many <= few + 16


def test_added_rows_keep_their_count_and_lose_nothing_to_unix_time():
    times, values = 1.76e12 + np.arange(300.0), RANDOM.normal(size=300)
    cost = reduce(
        Cost.plus, (LeastSquares([[t]], [y], intercept=True) for t, y in zip(times, values, strict=True))
    )
    x = np.array([1e-3, -1.76e9])
    exact = sum(
        (Fraction(t) * Fraction(x[0]) + Fraction(x[1]) - Fraction(y)) ** 2
        for t, y in zip(times, values, strict=True)
    )
    assert cost.value(x) == pytest.approx(float(exact / 2), rel=1e-12)
    assert (cost.rows(x).measurements, len(cost.features)) == (300, 4)


def test_a_map_far_from_the_origin_keeps_its_digits():
    cost = Landmarks(["gate"] * 2, [[5e11, 0], [5e11 + 0.25, 0]])
    assert cost.value(np.array([5e11 + 0.125, 0])) == 0.125**2


@pytest.mark.parametrize("axes", [2, 3])
def test_a_robot_that_has_seen_nothing_fits_any_map(axes):
    seen = Landmarks(["gate"], [[1.0] * axes])
    for blank in (Landmarks([], []), LeastSquares([], []), as_objective(None).cost):
        assert not blank.over(seen.variables).gradient(np.ones(axes)).any()
    assert Landmarks([], []).plus(seen).variables == seen.variables


def test_a_subclass_with_another_formula_is_not_taken_for_its_rows():
    class Doubled(LeastSquares):
        def gradient(self, x):
            return 2 * super().gradient(x)

    cost, x = Doubled(A, Y), np.ones(3)
    assert cost.rows(x) is None
    assert cost.plus(cost).gradient(x) == pytest.approx(4 * (A @ x - Y) @ A)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Huber(0), "positive"),
        (lambda: LeastSquares(A, Y, loss="huber"), "swarm.Huber"),
        (lambda: LeastSquares(A, Y, weights=-W), "negative"),
        (lambda: Logistic(A, Y > 0, weights=W[:3]), "40 rows but 3 weights"),
        (lambda: LeastSquares(A, Y, free_intercept=True), "needs an intercept"),
        (lambda: KINDS["huber"](ALL).plus(KINDS["squares"](ALL)), "loss"),
        (lambda: Quadratic([1], ridge=1).plus(Quadratic([1], ridge=2)), "counts once"),
        (lambda: Landmarks(["a"], [[1, 2]]).plus(Landmarks(["a"], [[1, 2, 3]])), "plane"),
        (lambda: Quadratic([1]).plus(Quadratic([1, 1])), "variables"),
        (
            lambda: Objective(Quadratic([1]), domain=Box(0)).plus(Objective(Quadratic([1]), domain=Box(1))),
            "domain",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
