"""Centralised mirror descent and the continuous-time flows."""

import numpy as np
import pytest
from algorithms import matrix_forms as m
from algorithms.crossing import objectives, optimum
from scipy.linalg import expm
from scipy.special import softmax

import swarm
from swarm import Objective, Quadratic
from swarm.analysis import centralised_descent, centralised_flow, mirror_flow, zgs_flow

PAIR = [[1, -1], [-1, 1]]
BOWL = Quadratic([1], [-1])


def squares(**extras):
    return [
        Objective(swarm.LeastSquares(rows, targets, ridge=m.RIDGE), start=start, **extras)
        for rows, targets, start in zip(m.ROWS, m.TARGETS, m.START, strict=True)
    ]


@pytest.mark.parametrize(
    ("extra", "mirror"),
    [
        ("smooth", {"mirror": "weighted", "weights": [1, 2, 1, 3]}),
        ("box-l1", {}),
        ("own-term", {}),
        ("simplex", {"mirror": "entropy"}),
        ("positive-l1", {"mirror": "entropy"}),
    ],
)
def test_centralised_descent_finds_the_optimum(extra, mirror):
    iterates = centralised_descent(objectives("least-squares", extra), 0.2, 800, **mirror)
    assert iterates[-1] == pytest.approx(optimum("least-squares", extra), abs=1e-6)


def test_entropy_on_a_linear_cost_gives_exponential_weights():
    slope = np.array([1.0, 2.0, 0.5])
    cost, times = Objective(Quadratic(q=slope), domain=swarm.Simplex()), np.arange(5) / 2
    expected = softmax(-np.outer(times, slope), axis=1)
    assert centralised_descent(cost, 0.5, 4, mirror="entropy") == pytest.approx(expected, abs=1e-14)
    assert centralised_flow(cost, times, mirror="entropy") == pytest.approx(expected, abs=1e-9)


def test_the_flow_on_quadratics_is_a_matrix_exponential():
    size, laplacian = m.N * m.D, np.kron(m.L, np.eye(m.D))
    hessian = np.einsum("ij,ide->idje", np.eye(m.N), m.HESSIANS).reshape(size, size)
    system = np.zeros((2 * size + 1,) * 2)
    system[:size] = -np.column_stack(
        [hessian + 0.3 * laplacian, np.eye(size), m.squares(0 * m.START).ravel()]
    )
    system[size:-1, :size] = 2 * laplacian
    expected = expm(1.5 * system) @ np.concatenate([m.START.ravel(), np.zeros(size), [1]])
    assert mirror_flow(squares(), m.L, [1.5], g=0.3, k=2).x.ravel() == pytest.approx(
        expected[:size], abs=1e-8
    )


def euler_errors(run, exact):
    errors = []
    for steps in (100, 200):
        iterates = run(0.5 / steps)
        errors.append(np.abs([next(iterates) for _ in range(steps + 1)][-1] - exact).max())
    return errors


def test_short_steps_approach_the_entropy_flow():
    exact = mirror_flow(squares(domain=swarm.Positive()), m.L, [0.5], mirror="entropy").x[0]
    coarse, fine = euler_errors(lambda dt: m.integral_feedback(m.squares, m.ENTROPY, dt), exact)
    assert fine == pytest.approx(coarse / 2, rel=0.05)


def test_short_steps_approach_the_zgs_flow():
    costs = [swarm.Logistic(rows, signs, ridge=m.RIDGE) for rows, signs in zip(m.ROWS, m.SIGNS, strict=True)]
    exact = zgs_flow(costs, m.L, [0.5], lambda y, z: (z - y) / (1 + y**2)).x[0]
    coarse, fine = euler_errors(
        lambda h: m.zgs(m.logistic, m.logistic_hessians, lambda i, j, y, z: (z - y) / (1 + y**2), h), exact
    )
    assert fine == pytest.approx(coarse / 2, rel=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: centralised_descent([], 1, 1), "empty"),
        (lambda: centralised_descent(3, 1, 1), "must be a swarm.Cost"),
        (lambda: centralised_descent(BOWL, 0, 1), "step"),
        (lambda: centralised_descent(BOWL, 1, 0.5), "whole number"),
        (lambda: centralised_descent(BOWL, 1e9, 100), "Lower step"),
        (lambda: centralised_descent(BOWL, 1, 1, mirror="entropy"), "positive or simplex"),
        (lambda: centralised_descent(BOWL, 1, 1, mirror="round"), "euclidean, weighted or entropy"),
        (lambda: centralised_descent([BOWL, Quadratic([1, 1])], 1, 1), "differ in their variables"),
        (lambda: centralised_descent(Objective(BOWL, inequalities=[BOWL]), 1, 1), "Use mirror_flow"),
        (lambda: centralised_flow(BOWL, [2, 1]), "increasing"),
        (lambda: centralised_flow(Objective(BOWL, l1=1), [1]), "non-smooth"),
        (lambda: centralised_flow(Objective(BOWL, domain=swarm.Ball()), [1]), "domain"),
        (lambda: mirror_flow([BOWL] * 3, PAIR, [1]), "3 costs"),
        (lambda: mirror_flow([BOWL] * 2, [[0, 1], [1, 0]], [1]), "zero row sums"),
        (lambda: zgs_flow([BOWL, Quadratic(q=[1])], PAIR, [1]), r"costs\[1\] is not strongly convex"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(swarm.InputError, match=message):
        call()
