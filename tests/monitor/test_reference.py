"""The centralised solution, against NumPy, SciPy and CVXPY."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq, linprog, minimize

from swarm import (
    Ball,
    Box,
    Function,
    Landmarks,
    LeastSquares,
    Logistic,
    Objective,
    Positive,
    Proximal,
    Quadratic,
    Simplex,
)
from swarm.monitor.reference import solve
from swarm.monitor.reference.total import Budget
from swarm.problem.losses import Huber


def tables(seed, agents=4, rows=6, size=5):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((agents, rows, size)), 2 * rng.standard_normal((agents, rows))


def by_cvxpy(build, size):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(size)
    cost, constraints = build(cp, x)
    cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return x.value


def test_badly_scaled_least_squares():
    features, targets = tables(0)
    units = np.array([1e-5, 1e-2, 1, 1e3, 1e6])
    found = solve(Objective(LeastSquares(a * units, y)) for a, y in zip(features, targets, strict=True))
    expected, [squares], *_ = np.linalg.lstsq(features.reshape(-1, 5), targets.ravel())
    np.testing.assert_allclose(found.x * units, expected, rtol=1e-10)
    assert found.gap(np.zeros(5)) == pytest.approx(((targets**2).sum() - squares) / 2)


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_logistic(ridge):
    features, targets = tables(1, rows=30)
    rows = (features * np.sign(targets)[..., None]).reshape(-1, 5)
    expected = minimize(lambda x: np.logaddexp(0, -rows @ x).sum() + 2 * ridge * x @ x, np.zeros(5), tol=1e-9)
    found = solve(Objective(Logistic(a, y > 0, ridge=ridge)) for a, y in zip(features, targets, strict=True))
    np.testing.assert_allclose(found.x, expected.x, atol=1e-6)
    assert found.gap(np.zeros(5)) == pytest.approx(120 * np.log(2) - expected.fun)


DOMAINS = {
    "none": (None, lambda cp, x: []),
    "positive": (Positive(), lambda cp, x: [x >= 0]),
    "box": (Box(-0.1, 0.2), lambda cp, x: [x >= -0.1, x <= 0.2]),
    "ball": (Ball(0.2), lambda cp, x: [cp.norm(x) <= 0.2]),
    "simplex": (Simplex(), lambda cp, x: [x >= 0, cp.sum(x) == 1]),
}


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize(("l1", "rows", "size"), [(0, 6, 5), (0.5, 6, 5), (0.4, 2, 20)])
def test_l1_and_domains(domain, l1, rows, size):
    features, targets = tables(2, rows=rows, size=size)
    ours, theirs = DOMAINS[domain]
    found = solve(
        Objective(LeastSquares(a, y), l1=l1, domain=ours) for a, y in zip(features, targets, strict=True)
    )

    def build(cp, x):
        misfit = features.reshape(-1, size) @ x - targets.ravel()
        return cp.sum_squares(misfit) / 2 + 4 * l1 * cp.norm1(x), theirs(cp, x)

    np.testing.assert_allclose(found.x, by_cvxpy(build, size), atol=2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_private_constraints(seed):
    features, targets = tables(seed)
    rng = np.random.default_rng(seed)
    centres, normals = 0.1 * rng.standard_normal((4, 5)), rng.standard_normal((4, 5))
    found = solve(
        Objective(
            LeastSquares(a, 5 * y),
            inequalities=[Quadratic(np.full(5, 2.0), -2 * c, c @ c - 0.3), Quadratic(q=n, r=-0.1)],
            equalities=[Quadratic(q=np.ones(5), r=-0.05)],
        )
        for a, y, c, n in zip(features, targets, centres, normals, strict=True)
    )

    def build(cp, x):
        balls = [cp.sum_squares(x - c) <= 0.3 for c in centres]
        cost = cp.sum_squares(features.reshape(-1, 5) @ x - 5 * targets.ravel())
        return cost, [*balls, normals @ x <= 0.1, cp.sum(x) == 0.05]

    np.testing.assert_allclose(found.x, by_cvxpy(build, 5), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_linear_programme(seed):
    rng = np.random.default_rng(seed)
    prices, normals = rng.standard_normal((6, 4)), rng.standard_normal((6, 4))
    found = solve(
        Objective(Quadratic(q=q), domain=Box(-3, 3), inequalities=[Quadratic(q=n, r=-1)])
        for q, n in zip(prices, normals, strict=True)
    )
    np.testing.assert_allclose(
        found.x, linprog(prices.sum(0), normals, np.ones(6), bounds=(-3, 3)).x, atol=1e-9
    )


def test_costs_and_terms_of_the_user():
    def absolute(at):
        return Proximal(lambda x: abs(x - at).sum(), lambda v, t: v - np.clip(v - at, -t, t))

    cost = Function(lambda x: np.cosh(x).sum(), np.sinh, dimension=2)
    found = solve(Objective(cost, term=absolute(np.array(at))) for at in ([5, 0.1], [6, 0.2], [7, 0.3]))
    np.testing.assert_allclose(found.x, [np.arcsinh(1), 0.2], atol=1e-9)


NO_SINGLE_ANSWER = {
    "flat": Objective(LeastSquares([[1, 1]], [1])),
    "unseen variable": Objective(Quadratic([1, 0], [1, 0])),
    "flat from a bound": Objective(Quadratic([1, 0], [1, 0]), domain=Positive()),
    "twin columns with l1": Objective(LeastSquares([[1, 1]], [3]), l1=0.5),
    "a face of the simplex": Objective(Quadratic(q=[1, 1, 2]), domain=Simplex()),
    "unbounded": Objective(Quadratic([1, 0], [1, 1])),
    "separable classes": Objective(Logistic([[1.0], [-2.0]], [1, 0])),
    "infeasible": Objective(Quadratic([1]), inequalities=[Quadratic(q=[1], r=1), Quadratic(q=[-1], r=1)]),
    "wide with no ridge": Objective(LeastSquares(np.random.default_rng(0).normal(size=(3, 600)), [1, 2, 3])),
}


@pytest.mark.parametrize("case", NO_SINGLE_ANSWER)
def test_no_single_answer(case):
    assert solve([NO_SINGLE_ANSWER[case]] * 2) is None


def test_too_much_work():
    objectives = [Objective(Quadratic([1.0], [1.0]))] * 100
    assert solve(objectives) is not None
    assert solve(objectives, Budget(1e5)) is None


def test_many_variables_need_no_matrix():
    size, rng = 5000, np.random.default_rng(3)
    rows, y = rng.standard_normal((8, size)), rng.standard_normal(8)
    weights, q = rng.uniform(1, 9, size), rng.standard_normal(size)
    tracemalloc.start()
    wide = solve(Objective(LeastSquares(rows[k::2], y[k::2], ridge=0.5)) for k in range(2))
    sparse = solve([Objective(Quadratic(weights, q), l1=0.5)])
    shares = solve([Objective(Quadratic(weights, q), domain=Simplex())])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size**2
    np.testing.assert_allclose(wide.x, np.linalg.solve(rows @ rows.T + np.eye(8), y) @ rows, atol=1e-11)
    np.testing.assert_allclose(sparse.x, -np.sign(q) * np.maximum(abs(q) - 0.5, 0) / weights, atol=1e-11)
    level = brentq(lambda t: np.maximum((t - q) / weights, 0).sum() - 1, -9, 9)
    np.testing.assert_allclose(shares.x, np.maximum((level - q) / weights, 0), atol=1e-9)


def exact_line(times, readings, weights):
    """The weighted least-squares slope and intercept, in rational arithmetic."""
    t, y, w = (np.array([Fraction(value) for value in column]) for column in (times, readings, weights))
    centred = t - w @ t / w.sum()
    slope = (w * centred) @ y / ((w * centred) @ centred)
    return [float(slope), float(w @ (y - slope * t) / w.sum())]


@pytest.mark.parametrize(
    ("span", "slope", "offset"), [(60, 0.02, -3.4e7), (1, 0.02, -3.4e7), (3600, 1, 0.25)]
)
def test_unix_time_costs_no_digits(span, slope, offset):
    rng = np.random.default_rng(0)
    times, weights = 1.7e9 + span * rng.random(30), rng.uniform(1, 5, 30)
    readings = slope * times + offset + 1e-6 * rng.standard_normal(30)
    parts = zip(*(np.split(column, 3) for column in (times, readings, weights)), strict=True)
    costs = [LeastSquares(t[:, None], y, weights=w, intercept=True) for t, y, w in parts]
    found = solve(map(Objective, costs))
    if slope == 1:  # Two clocks: their small offset is a difference of huge numbers, with seven good digits.
        assert found is None
    else:
        assert found.error(np.array(exact_line(times, readings, weights))) < 1e-9
    # The solver for limits cannot keep these digits, so it must give no reference at all.
    assert solve(Objective(cost, domain=Box(-1e12, 1e12)) for cost in costs) is None


@pytest.mark.parametrize("scale", [None, 0.5, 0.01])
@pytest.mark.parametrize("l1", [0, 0.7])
def test_weights_huber_and_a_free_intercept(scale, l1):
    features, targets = tables(4, rows=12, size=3)
    targets, weights = targets + 40, np.random.default_rng(0).uniform(0.5, 3, targets.shape)
    options = {"intercept": True, "free_intercept": True, "ridge": 0.2, "loss": scale and Huber(scale)}
    found = solve(
        Objective(LeastSquares(a, y, weights=w, **options), l1=l1)
        for a, y, w in zip(features, targets, weights, strict=True)
    )

    def build(cp, x):
        misfit = features.reshape(-1, 3) @ x[:3] + x[3] - targets.ravel()
        losses = cp.huber(misfit, scale) if scale else cp.square(misfit)
        return weights.ravel() @ losses / 2 + 0.4 * cp.sum_squares(x[:3]) + 4 * l1 * cp.norm1(x[:3]), []

    np.testing.assert_allclose(found.x, by_cvxpy(build, 4), atol=1e-5)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_a_robust_map_whose_agents_know_different_landmarks(origin):
    sightings = np.random.default_rng(1).standard_cauchy((3, 8, 2))
    names = np.array([["gate"] * 4 + [f"post{k}"] * 4 for k in range(3)])
    found = solve(
        Objective(Landmarks(n, origin + s, loss=Huber(0.3))) for n, s in zip(names, sightings, strict=True)
    )
    for name in np.unique(names):
        away = (
            found.x[[found.variables.index(f"{name}.{a}") for a in "xy"]] - origin - sightings[names == name]
        )
        pulls = away * np.minimum(1, 0.3 / np.linalg.norm(away, axis=1, keepdims=True))
        np.testing.assert_allclose(pulls.sum(axis=0), 0, atol=1e-7)


def test_two_outliers_leave_a_robust_answer_open():
    assert solve([Objective(Landmarks(["gate"] * 2, [[0, 0], [9, 9]], loss=Huber(0.1)))]) is None
    assert solve([Objective(LeastSquares([[1], [1]], [0, 9], loss=Huber(0.1)))]) is None
