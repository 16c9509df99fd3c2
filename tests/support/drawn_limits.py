"""The drawn least-squares tables, with weights, l1, a box, a constraint, Huber's loss or a repeated column.

    python tests/support/drawn_limits.py 1000 [relay]

runs that many with `newton`. A run's answer only suggests what binds. The optimum is then found, and its
conditions are verified, in rational arithmetic.
"""

import sys
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

if __name__ == "__main__":
    sys.path[0] += "/.."

from support import drawn
from support.drawn import exact, solve_exactly
from swarm import Box, Huber, LeastSquares, Objective, Quadratic

KINDS = ("weights", "l1", "box", "plane", "huber", "repeated")


class Pooled:
    """The rows of all agents in one exact table."""

    def __init__(self, costs):
        self.rows, self.targets, self.weights = (
            exact(np.concatenate([getattr(cost, name) for cost in costs]))
            for name in ("features", "targets", "weights")
        )
        self.ridges = np.diag(sum(exact(cost.ridge * cost.penalised) for cost in costs))
        self.matrix = (self.rows.T * self.weights) @ self.rows + self.ridges
        self.right = (self.rows.T * self.weights) @ self.targets

    def with_pinned(self, pins, forces):
        """The minimiser under further ``forces``, where ``pins`` is None for a free variable."""
        free = np.array([pin is None for pin in pins])
        x = np.array([pin or Fraction(0) for pin in pins], object)
        if free.any():
            x[free] = solve_exactly(self.matrix[free][:, free], (self.right - forces - self.matrix @ x)[free])
        return x, self.matrix @ x - self.right

    def with_l1(self, l1, near):
        for signs in _patterns(np.sign(near)):
            x, slopes = self.with_pinned([None if sign else Fraction(0) for sign in signs], l1 * signs)
            if ((x * signs >= 0) & (abs(slopes) <= l1)).all():
                return x
        raise AssertionError("a lasso has an optimum")

    def in_box(self, lower, upper, near):
        for sides in _patterns(1 * (near >= upper) - (near <= lower)):
            pins = np.choose(sides.astype(int) + 1, [exact(lower), None, exact(upper)])
            x, slopes = self.with_pinned(pins, 0)
            if ((x >= exact(lower)) & (x <= exact(upper)) & (slopes * sides <= 0)).all():
                return x
        raise AssertionError("a box holds an optimum")

    def behind_plane(self, normal, level):
        x, turn = (solve_exactly(self.matrix, right) for right in (self.right, normal))
        return x - turn * max(0, normal @ x - level) / (normal @ turn)

    def with_huber(self, scale, near):
        """None if the inliers leave it undetermined, or Newton's steps do not find it."""
        x, sides = exact(near), None
        for _ in range(10):
            residuals = self.rows @ x - self.targets
            before, sides = sides, (1 * (residuals > scale) - (residuals < -scale)).astype(object)
            if before is not None and (before == sides).all():
                return x
            inliers = self.rows.T * (sides == 0)
            try:
                right = inliers @ self.targets - scale * sides @ self.rows
                x = solve_exactly(inliers @ self.rows + self.ridges, right)
            except ZeroDivisionError:
                break
        return None


def _patterns(likely):
    """Every choice of −1, 0 or 1 for each variable, the likeliest first."""
    choices = (np.array(choice, object) for choice in product((-1, 0, 1), repeat=len(likely)))
    return sorted(choices, key=lambda choice: (choice != likely).sum())


def _rebuilt(cost, features=None, **options):
    features = cost.features[:, :-1] if features is None else features
    options = {"ridge": cost.ridge, "free_intercept": cost.free_intercept, **options}
    return LeastSquares(features, cost.targets, intercept=True, **options)


def draw(seed):
    """A Drawn with no optimum, and the function that finds it from a point nearby."""
    rng, kind, plain = np.random.default_rng([seed, 2]), KINDS[seed % len(KINDS)], drawn.draw(8 * seed)
    tables, best = list(plain.costs.values()), plain.optimum
    if kind == "weights":
        tables = [_rebuilt(t, weights=10 ** rng.uniform(-3, 3, len(t.targets))) for t in tables]
    pooled, costs = Pooled(tables), tables
    if kind in ("weights", "repeated"):
        find = lambda near: solve_exactly(pooled.matrix, pooled.right)  # noqa: E731
    if kind == "l1":
        spread = (pooled.targets - pooled.targets[0]).astype(float).std()
        l1 = spread**2 / rng.choice(plain.units) * 10 ** rng.uniform(-3, 0)
        costs = [Objective(table, l1=l1) for table in tables]
        find = lambda near: pooled.with_l1(len(tables) * exact(l1 * tables[0].penalised), near)  # noqa: E731
    elif kind == "box":
        lower = best + (np.abs(best) + plain.units) * rng.choice([-1e3, -1, -1, 1e-3, 0.3], len(best))
        upper = lower + (np.abs(best) + plain.units) * rng.choice([0.5, 1e4], len(best))
        costs = [Objective(table, domain=Box(lower, upper)) for table in tables]
        find = lambda near: pooled.in_box(lower, upper, near)  # noqa: E731
    elif kind == "plane":
        normal = rng.normal(size=len(best)) / (np.abs(best) + plain.units)
        level = normal @ best - rng.uniform(-0.3, 1)
        costs = [*tables[:-1], Objective(tables[-1], inequalities=[Quadratic(q=normal, r=-level)])]
        find = lambda near: pooled.behind_plane(exact(normal), Fraction(level))  # noqa: E731
    elif kind == "huber":
        misses = np.abs((pooled.rows @ exact(best) - pooled.targets).astype(float))
        spread = (pooled.targets - pooled.targets[0]).astype(float).std()
        scale = max(np.median(misses) * 10 ** rng.uniform(-1, 0.5), 1e-4 * spread)
        costs = [_rebuilt(table, loss=Huber(scale)) for table in tables]
        find = lambda near: pooled.with_huber(Fraction(scale), near)  # noqa: E731
    elif kind == "repeated":
        costs = [
            _rebuilt(t, np.column_stack([t.features[:, :-1], 4 * t.features[:, 0]]), ridge=0) for t in tables
        ]
        pooled = Pooled([_rebuilt(table, ridge=0) for table in tables])
    return replace(plain, kind=kind, costs=dict(zip(plain.costs, costs, strict=True))), find


def verdict(problem, find, status, x, notes):
    """How a run ended, beginning with `wrong` if it broke the promise."""
    if status != "converged":
        return "wrong: false diverged" if status == "diverged" else status
    flat = [note for note in notes if "no unique answer" in note]
    if (optimum := find(x)) is None:
        return "converged, one of many" if flat else "converged, not verified"
    optimum, others = optimum.astype(float), [note for note in notes if note not in flat]
    if problem.kind == "repeated":
        if not flat:
            return "wrong: one of many, with no note"
        # The note says that the variables which it names mean nothing.
        intercept = optimum[-1] if "intercept" in flat[0] else x[-1]
        x, notes = np.array([optimum[0], *x[1:-2], intercept]), others
    return drawn.verdict(replace(problem, optimum=optimum), status, x, notes)


def judge(seed, run):
    """The kind of a drawn problem, how ``run`` ended on it, and its passes."""
    problem, find = draw(seed)
    ran = run(problem.costs)
    x = next((solution.point.x for solution in ran.solutions.values()), None)
    return problem.kind, verdict(problem, find, ran.conclusion.status, x, ran.conclusion.notes), ran.passes


if __name__ == "__main__":
    from support.relays import run_relay
    from support.trees import run_tree

    run = run_relay if "relay" in sys.argv else run_tree
    for (kind, ending), count in sorted(Counter(judge(k, run)[:2] for k in range(int(sys.argv[1]))).items()):
        print(f"{kind:10} {ending:46} {count:5}")
