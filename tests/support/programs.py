"""Seeded convex programs of every shape that `newton` takes, each also written for CVXPY.

    python tests/support/programs.py 0 1000 [relay]

runs the seeds from 0 up to 1000, and prints how they ended.
"""

import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.special import logsumexp, softmax

from swarm import Ball, Box, Function, Huber, LeastSquares, Logistic, Objective, Quadratic, Simplex

KINDS = ("squares", "quadratic", "linear", "huber", "logistic", "python")


@dataclass
class Program:
    kind: str
    objectives: dict
    #: The same problem over ``x``, which is the swarm's variables times ``units``.
    problem: cp.Problem
    x: cp.Variable
    units: np.ndarray


def _cost(rng, kind, x, units, mixing):
    """One agent's cost, for the swarm and for CVXPY."""
    size = len(units)
    rows = rng.normal(size=(rng.integers(0, 3) if rng.random() < 0.3 else rng.integers(3, 12), size)) @ mixing
    targets = rows @ np.arange(size) / size + rng.standard_t(2, len(rows))
    if kind in ("quadratic", "linear"):
        q = 1.0 * rng.integers(-2, 3, size) if kind == "linear" else targets @ rows
        rows = rows[:0] if kind == "linear" else rows
        square = cp.sum_squares(rows @ x) / 2 if len(rows) else 0
        return Quadratic((rows * units).T @ (rows * units), q * units), square + q @ x
    if not len(rows):
        return (Logistic if kind == "logistic" else LeastSquares)(rows, targets), 0
    if kind == "squares":
        return LeastSquares(rows * units, targets), cp.sum_squares(rows @ x - targets) / 2
    if kind == "huber":
        scale = 10 ** rng.uniform(-1.5, 0.5)
        cost = LeastSquares(rows * units, targets, loss=Huber(scale))
        return cost, cp.sum(cp.huber(rows @ x - targets, scale)) / 2
    if kind == "logistic":
        signs = np.where(targets > 0, 1.0, -1.0)
        return Logistic(rows * units, signs), cp.sum(cp.logistic(-cp.multiply(signs, rows @ x)))
    rows, targets = np.vstack([rows, -rows]), np.append(targets, -targets)
    scaled = rows * units
    cost = Function(
        lambda z: logsumexp(scaled @ z - targets),
        lambda z: softmax(scaled @ z - targets) @ scaled,
        dimension=size,
    )
    return cost, cp.log_sum_exp(rows @ x - targets)


def _domain(rng, x, units):
    size, plain = len(units), (units == 1).all()
    kind = rng.choice(["none", "none", "box", "positive", "ball", "simplex"][: 6 if plain else 4])
    if kind == "box":
        lower, upper = -1.0 * rng.integers(0, 3, size), 1.0 * rng.integers(0, 3, size)
        return Box(lower / units, upper / units), [x >= lower, x <= upper]
    if kind == "positive":
        return Box(lower=0.0), [x >= 0]
    if kind == "ball":
        radius = 10 ** rng.uniform(-1, 1)
        return Ball(radius), [cp.norm(x) <= radius]
    return (Simplex(), [x >= 0, cp.sum(x) == 1]) if kind == "simplex" else (None, [])


def _constraints(rng, x, units):
    """Small whole numbers make ties and repeated constraints common."""
    size, inequalities, equalities, written = len(units), [], [], []
    for kind in rng.choice(["plane", "plane", "plane", "plane", "equal", "ball", "python"], rng.integers(3)):
        normal, level = 1.0 * rng.integers(-2, 3, size), float(rng.integers(-1, 5))
        if kind == "plane":
            inequalities.append(Quadratic(q=normal * units, r=-level))
            written.append(normal @ x <= level)
        elif kind == "equal":
            equalities.append(Quadratic(q=normal * units, r=-level / 4))
            written.append(normal @ x == level / 4)
        elif kind == "ball":
            centre, radius = rng.normal(size=size) / 2, rng.uniform(0.5, 4)
            inequalities.append(Quadratic(units**2, -centre * units, (centre @ centre - radius**2) / 2))
            written.append(cp.norm(x - centre) <= radius)
        else:
            rows, top = rng.normal(size=(3, size)), rng.uniform(0.5, 3)
            inequalities.append(
                Function(
                    lambda z, rows=rows * units, top=top: logsumexp(rows @ z) - top,
                    lambda z, rows=rows * units: softmax(rows @ z) @ rows,
                    dimension=size,
                )
            )
            written.append(cp.log_sum_exp(rows @ x) <= top)
    return inequalities, equalities, written


def draw(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size, agents = int(rng.integers(1, 8)), int(rng.integers(2, 6))
    x, mixing = cp.Variable(size), np.eye(size)
    if size > 1 and rng.random() < 0.25:
        mixing[:, 0] = rng.choice([0.0, 1.0, -2.0]) * mixing[:, 1]  # a column that is empty or repeated
    units = 2.0 ** rng.integers(-12, 13, size) if rng.random() < 0.25 else np.ones(size)
    l1 = 10 ** rng.uniform(-2, 0.5) if rng.random() < 0.3 and (units == 1).all() else 0.0
    domain, constraints = _domain(rng, x, units)
    private, total, objectives = kind == "linear" or rng.random() < 0.4, agents * l1 * cp.norm1(x), {}
    for k in range(agents):
        cost, written = _cost(rng, kind, x, units, mixing)
        inequalities, equalities, more = _constraints(rng, x, units) if private else ((), (), [])
        total, constraints = total + written, constraints + more
        objectives[f"a{k}"] = Objective(
            cost, l1=l1, domain=domain, inequalities=inequalities, equalities=equalities
        )
    return Program(kind, objectives, cp.Problem(cp.Minimize(total), constraints), x, units)


def _solve(problem):
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        except cp.SolverError:
            return "failed"
    return problem.status.removesuffix("_inaccurate")


def verdict(program, conclusion, x):
    """How a run ended, beginning with `wrong` if CVXPY contradicts it."""
    problem, status = program.problem, _solve(program.problem)
    if status == "failed":
        return "CVXPY failed"
    best, least = program.x.value, problem.value
    if status == "optimal" and program.kind in ("logistic", "python"):
        # Where the cost only tends to its least value, CVXPY stops at some point far out.
        nudge = 1e-7 * cp.sum_squares(program.x - best)
        outward = cp.Problem(
            cp.Minimize(problem.objective.expr + nudge - 1e-6 * best @ program.x), problem.constraints
        )
        if np.abs(best).max() > 8 and (
            _solve(outward) != "optimal" or np.abs(program.x.value - best).max() > 1
        ):
            status = "level"
    if conclusion.status != "converged":
        if status == "optimal":
            return "wrong: false diverged" if conclusion.status == "diverged" else "stalled"
        if conclusion.status == "diverged" and (status == "infeasible") != (
            "cannot all hold" in conclusion.message
        ):
            return "wrong: the other cause"
        return f"{status}, and ended {conclusion.status}"
    if status in ("infeasible", "unbounded"):
        return f"wrong: converged where {status}"
    program.x.value = x = x * program.units
    size = max(1.0, np.abs(x).max())
    if any(np.max(constraint.violation()) > 1e-7 * size for constraint in problem.constraints):
        return "wrong: breaks a constraint"
    if problem.objective.value > least + 1e-7 * max(size, abs(least)):
        return "wrong: not the least"
    if any("no unique answer" in note for note in conclusion.notes):
        return "converged, one of many" if status == "optimal" else "level, and one of many"
    if np.abs(x - best).max() > 1e-3 * size and problem.objective.value > least - 1e-12 * abs(least):
        return "wrong: one of many, with no note" if status == "optimal" else "level, and converged"
    return "converged"


def judge(seed, run):
    """The kind of a drawn program, how ``run`` ended on it, and its passes."""
    program = draw(seed)
    ran = run(program.objectives)
    x = next((solution.point.x for solution in ran.solutions.values()), None)
    return program.kind, verdict(program, ran.conclusion, x), ran.passes


if __name__ == "__main__":
    sys.path[0] += "/.."
    from support.relays import run_relay
    from support.trees import run_tree

    endings, passes = Counter(), Counter()
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            kind, ending, count = judge(number, run_relay if "relay" in sys.argv else run_tree)
        except Exception as error:
            kind, ending, count = KINDS[number % len(KINDS)], f"wrong: {error!r:.60}", 0
        endings[kind, ending] += 1
        passes[kind, ending] += count
        if ending.startswith(("wrong", "stalled", "level, and conv")) or count > 40:
            print("seed", number, kind, ending, count, flush=True)
    for key, count in sorted(endings.items()):
        print(f"{key[0]:10} {key[1]:46} {count:5}  {passes[key] / count:5.1f} passes")
