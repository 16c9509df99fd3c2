"""Newton's method on the measurements themselves, for tables and maps that a summed Hessian serves badly.

A column of Unix time takes all the digits of a Hessian, and Huber's loss has no curvature far from its data.
So tables are centred and factored by QR, and each step is the best of a few between Newton's and that of
reweighted least squares, which always descends.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np

from swarm.limits import DENSE_DIMENSION
from swarm.monitor.reference.total import CALL, Budget, work
from swarm.problem import linalg
from swarm.problem.cost import Cost
from swarm.problem.linalg import Array
from swarm.problem.structure import RowModel

#: How much of the reweighted curvature each trial step mixes into Newton's.
_DAMPINGS = (1e-12, 1e-4, 1e-2, 1.0)
_MOST_STEPS, _MOST_REFINEMENTS = 200, 6
#: A singular value of a scaled table that is this far below the largest means that a column is redundant.
_DEPENDENT = 1e-13


class Model(ABC):
    """A sum of costs whose variables fall into independent groups of equal size."""

    def __init__(self, costs: Sequence[Cost], budget: Budget) -> None:
        self.costs, self.budget = costs, budget

    @abstractmethod
    def values(self, x: Array) -> Array:
        """The cost of each group."""

    @abstractmethod
    def step(self, x: Array, damping: float) -> Array:
        """A damped Newton step, by group and variable."""

    @abstractmethod
    def is_determined(self, x: Array) -> bool:
        """Whether the cost curves on both sides of the minimiser ``x``, enough to fix nine digits of it."""

    def rise(self, start: Array, x: Array) -> float:
        """The value at ``x`` less that at ``start``."""
        return sum(cost.value(x) - cost.value(start) for cost in self.costs)


class _Map(Model):
    """Each landmark is a group."""

    def _sum(self, x: Array, *parts: str) -> list[Array]:
        self.budget.spend(sum(20 * work(cost) for cost in self.costs))
        blocks = [cost.blocks(x) for cost in self.costs]
        return [reduce(np.add, (getattr(block, part) for block in blocks)) for part in parts]

    def values(self, x: Array) -> Array:
        return self._sum(x, "values")[0]

    def step(self, x: Array, damping: float) -> Array:
        gradients, hessians, majorants = self._sum(x, "gradients", "hessians", "majorants")
        matrices = (1 - damping) * hessians + damping * majorants[:, None, None] * np.eye(gradients.shape[1])
        return np.asarray(-np.linalg.solve(matrices, gradients[..., None])[..., 0])

    def is_determined(self, x: Array) -> bool:
        values, majorants = self._sum(x, "values", "majorants")
        nudge = _nudge(np.repeat(np.sqrt(values / majorants), len(x) // len(values)))
        least = (np.linalg.eigvalsh(self._sum(near, "hessians")[0])[:, 0] for near in (x + nudge, x - nudge))
        return all((curvature > 1e-7 * majorants).all() for curvature in least)


class _Table(Model):
    """One group. Steps are taken in the coordinates z of the centred table, with x = ``_to_x`` z."""

    def __init__(self, costs: Sequence[Cost], tables: Sequence[RowModel], budget: Budget) -> None:
        super().__init__(costs, budget)
        rows, origin = np.vstack([table.features for table in tables]), tables[0].origin
        self._to_x, self._ridge = np.eye(rows.shape[1]), reduce(np.add, (table.ridge for table in tables))
        constant = [(table.origin == origin) & ~table.offsets.any(axis=0) for table in tables]
        for intercept in np.flatnonzero(np.all(constant, axis=0) & (origin == 1))[:1]:
            centre = np.where(np.arange(len(origin)) == intercept, 0.0, origin)
            rows = np.vstack([t._replace(origin=t.origin - centre).features for t in tables])
            self._to_x[intercept] -= centre
        #: The ridge is one more row for each variable.
        self._rows = np.vstack([rows, self._to_x])
        self._offsets = [table.offsets for table in tables]

    def _by_row(self, x: Array, part: str, for_ridge: Array) -> Array:
        self.budget.spend(sum(3 * work(cost) for cost in self.costs))
        return np.concatenate([*(getattr(cost.rows(x), part) for cost in self.costs), for_ridge])

    def _factor(self, x: Array, damping: float) -> tuple[Array, Array]:
        """R and the scales s of its columns, such that the damped Hessian is diag(s) RᵀR diag(s)."""
        curvatures, majorants = (self._by_row(x, part, self._ridge) for part in ("curvatures", "majorants"))
        self.budget.spend(self._rows.size * (1 + len(x) / 4))
        scales = np.sqrt(majorants @ self._rows**2)
        weighted = self._rows * np.sqrt((1 - damping) * curvatures + damping * majorants)[:, None]
        return np.asarray(np.linalg.qr(weighted / scales, mode="r")), scales

    def values(self, x: Array) -> Array:
        return np.array([sum(cost.value(x) for cost in self.costs)])

    def step(self, x: Array, damping: float) -> Array:
        factor, scales = self._factor(x, damping)
        gradient = self._by_row(x, "slopes", self._ridge * x) @ self._rows / scales
        return np.asarray(
            self._to_x @ (-np.linalg.solve(factor, np.linalg.solve(factor.T, gradient)) / scales)
        )[None]

    def is_determined(self, x: Array) -> bool:
        factor, scales = self._factor(x, 0.0)
        nudge = self._to_x @ _nudge(np.sqrt(self.values(x)) / scales)
        factors = (factor, self._factor(x + nudge, 0.0)[0], self._factor(x - nudge, 0.0)[0])
        if min(np.linalg.svd(each, compute_uv=False)[-1] for each in factors) < 1e3 * _DEPENDENT:
            return False
        # How far the rounding of each row's slope moves x, summed as independent errors.
        sizes = np.concatenate([np.abs(offsets) @ np.abs(x) for offsets in self._offsets] + [np.abs(x)])
        slopes = np.abs(self._by_row(x, "slopes", self._ridge * x))
        noise = linalg.EPSILON * (slopes + sizes * self._by_row(x, "curvatures", self._ridge))
        moves = np.linalg.solve(factor, np.linalg.solve(factor.T, (self._rows * noise[:, None] / scales).T))
        error = np.linalg.norm(self._to_x @ (moves / scales[:, None]), axis=1)
        return linalg.largest(error) <= 1e-9 * max(1.0, linalg.largest(x))


def _nudge(lengths: Array) -> Array:
    """A move that is tiny beside ``lengths``. Huber's curvature can end exactly at a minimiser."""
    return 1e-5 * lengths * np.random.default_rng(0).standard_normal(len(lengths))


def _tables(costs: Sequence[Cost]) -> list[RowModel | None]:
    zero = np.zeros(costs[0].dimension)
    return [cost.rows(zero) if len(zero) <= DENSE_DIMENSION else None for cost in costs]


def condition_number(costs: Sequence[Cost], budget: Budget) -> float:
    """That of the tables among ``costs``, with their columns scaled and the redundant ones left out."""
    if not (tables := [table for table in _tables(costs) if table is not None]):
        return 1.0
    parts = [table.features * np.sqrt(table.majorants)[:, None] for table in tables]
    rows = np.vstack([*parts, np.diag(np.sqrt(reduce(np.add, (table.ridge for table in tables))))])
    budget.spend(len(tables) * CALL + rows.size * (2 + rows.shape[1] / 30))
    scale = linalg.unit_scale(gram := rows.T @ rows)
    squares = np.linalg.eigvalsh(gram * np.outer(scale, scale))
    if squares[0] > 1e-12 * squares[-1]:
        return float(np.sqrt(squares[-1] / squares[0]))
    budget.spend(rows.size * rows.shape[1] / 4)
    values = np.linalg.svd(rows * scale, compute_uv=False)
    return float(np.max(values[0] / values[values > _DEPENDENT * values[0]], initial=1.0))


def model_of(costs: Sequence[Cost], budget: Budget, *, needed: bool) -> Model | None:
    """The model of costs that are all maps or all tables, if they are robust or it is ``needed``."""
    if not needed and all(getattr(cost, "loss", None) is None for cost in costs):
        return None
    if all(cost.blocks(np.zeros(cost.dimension)) is not None for cost in costs):
        return _Map(costs, budget)
    tables = [table for table in _tables(costs) if table is not None]
    return _Table(costs, [t for t in tables if len(t.slopes)], budget) if len(tables) == len(costs) else None


def minimise(model: Model) -> Array | None:
    """The minimiser to about ten digits, or None if it is not the only one or the steps do not settle."""
    x = np.zeros(model.costs[0].dimension)
    quadratic = all(cost.quadratic for cost in model.costs)
    for _ in range(_MOST_REFINEMENTS if quadratic else _MOST_STEPS):
        newton = model.step(x, _DAMPINGS[0])
        if linalg.largest(newton) <= 1e-10 * max(1.0, linalg.largest(x)):
            x = x + newton.ravel()
            return x if model.is_determined(x) else None
        if quadratic:
            x = x + newton.ravel()
            continue
        steps = np.array([newton, *(model.step(x, damping) for damping in _DAMPINGS[1:])])
        values = np.nan_to_num([model.values(x + step.ravel()) for step in steps], nan=np.inf)
        # Where the values differ by rounding only, the least damped step is the best.
        best = np.argmax(values <= values.min(axis=0) * (1 + 1e-13), axis=0)
        x = x + steps[best, np.arange(len(best))].ravel()
    return None
