"""Costs that sum a loss over the rows of a table."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from swarm.errors import InputError
from swarm.problem import linalg
from swarm.problem.cost import Cost, Solve
from swarm.problem.linalg import Array, as_array
from swarm.problem.quadratic import check_ridge
from swarm.tables.names import locate

#: The most rows or columns for which their Gram matrix is formed.
_GRAM_SIZE = 2000


class _RowCost(Cost):
    """Σ loss(aᵀx) + ridge/2 ‖x‖². Above the dense limit, memory stays linear in the number of variables."""

    blocking = False
    _steepest: float

    def __init__(
        self,
        features: ArrayLike,
        targets: ArrayLike,
        *,
        ridge: float = 0.0,
        variables: Sequence[str] | None = None,
    ) -> None:
        self.features = as_array(features, "features", 2)
        self.targets = as_array(targets, "targets", 1)
        self.ridge = check_ridge(ridge)
        if len(self.features) != len(self.targets):
            raise InputError(
                f"there are {len(self.features)} rows of features but {len(self.targets)} targets"
            )
        if max(linalg.largest(self.features), linalg.largest(self.targets)) > 1e70:
            raise InputError("the data holds a number above 1e70, too large to square safely. Rescale it")
        super().__init__(self.features.shape[1], variables)

    @abstractmethod
    def _row_curvature(self, x: Array) -> Array:
        """The loss's second derivative at each row."""

    def _weighted(self, x: Array) -> Array:
        return self.features * np.sqrt(self._row_curvature(x))[:, None]

    def hessian(self, x: Array) -> Array:
        rows = self._weighted(x)
        return linalg.add(linalg.tidy(rows.T @ rows), np.full(self.dimension, self.ridge))

    def hessian_times(self, x: Array, vector: Array) -> Array:
        return (self._row_curvature(x) * (self.features @ vector)) @ self.features + self.ridge * vector

    def hessian_diagonal(self, x: Array) -> Array:
        return np.einsum("r,rk,rk->k", self._row_curvature(x), self.features, self.features) + self.ridge  # type: ignore[no-any-return]

    def newton_solver(self, x: Array, penalty: Array) -> Solve:
        if self.has_hessian or penalty.ndim == 2 or len(self.features) > min(_GRAM_SIZE, self.dimension):
            return super().newton_solver(x, penalty)
        # Fewer rows than variables: the Woodbury identity needs only a matrix of rows by rows.
        rows, base = self._weighted(x), penalty + self.ridge
        core = linalg.inverse(np.eye(len(rows)) + (rows / base) @ rows.T)
        return lambda right: (right - (core @ (rows @ (right / base))) @ rows) / base

    @cached_property
    def _gram_range(self) -> tuple[float, float]:
        """Bounds on the eigenvalues of AᵀA."""
        rows, columns = self.features.shape
        if not 0 < min(rows, columns) <= _GRAM_SIZE:
            return 0.0, float((self.features**2).sum())
        gram = self.features.T @ self.features if rows >= columns else self.features @ self.features.T
        low, high = linalg.eigenvalue_range(gram)
        return (max(0.0, low - 8 * linalg.EPSILON * high) if rows >= columns else 0.0), high

    @cached_property
    def faint(self) -> bool:
        if not self.has_hessian or self._gram_range[0] > 1e-10 * self._gram_range[1] or len(self.targets) < 2:
            return False
        # The rows hold twice as many digits of a small curvature as the Hessian does.
        lengths = np.linalg.norm(self.features, axis=0)
        values = np.linalg.svd(self.features / np.where(lengths > 0, lengths, 1.0), compute_uv=False)
        return bool(((values > 1e-13 * values[0]) & (values < 1e-6 * values[0])).any())

    @property
    def smoothness(self) -> float:
        return self._steepest * self._gram_range[1] + self.ridge

    def merge_variables(self, first: Sequence[str], second: Sequence[str]) -> tuple[str, ...]:
        """Names that differ only in letter case or spacing are one column, spelled as in ``first``."""
        places = locate(second, first)
        return (*first, *(name for name, place in zip(second, places, strict=True) if place is None))

    def over(self, variables: Sequence[str]) -> Cost:
        if tuple(variables) == self.variables:
            return self
        places = locate(variables, self.variables)
        found = [place for place in places if place is not None]
        odd = [name for name, place in zip(variables, places, strict=True) if place is None]
        odd += [self.variables[k] for k in sorted(set(range(self.dimension)) - set(found))]
        if odd:
            raise InputError(
                f"the agents' tables differ in the columns {odd[:8]}. Give every table the same ones"
            )
        columns = self.features[:, found]
        return type(self)(columns, self.targets, ridge=self.ridge, variables=variables)


class LeastSquares(_RowCost):
    """Σ ½ (aᵀx − y)² + ridge/2 ‖x‖², with one row a of ``features`` for each of ``targets``.

    >>> LeastSquares([[1, 0], [0, 2]], [1, 2]).value(np.array([1.0, 1.0]))
    0.0
    """

    quadratic = True
    _steepest = 1.0

    def value(self, x: Array) -> float:
        residual = self.features @ x - self.targets
        return 0.5 * float(residual @ residual + self.ridge * (x @ x))

    def gradient(self, x: Array) -> Array:
        if self._normal_equations is None:
            return (self.features.dot(x) - self.targets).dot(self.features) + self.ridge * x  # type: ignore[no-any-return]
        matrix, right = self._normal_equations
        return linalg.times(matrix, x) - right

    def hessian(self, x: Array) -> Array:
        return super().hessian(x) if self._normal_equations is None else self._normal_equations[0]

    @cached_property
    def _normal_equations(self) -> tuple[Array, Array] | None:
        """Kept where they are cheaper to apply than the rows."""
        if not self.has_hessian or self.dimension > max(64, 2 * len(self.targets)):
            return None
        return super().hessian(np.zeros(self.dimension)), self.targets @ self.features

    def _row_curvature(self, x: Array) -> Array:
        return np.ones(len(self.targets))

    @property
    def convexity(self) -> float:
        return self._gram_range[0] + self.ridge


class Logistic(_RowCost):
    """Σ log(1 + exp(−s aᵀx)) + ridge/2 ‖x‖², with s = ±1 from ``targets`` of 0/1 or −1/1.

    >>> round(Logistic([[1.0], [2.0]], [0, 1]).value(np.zeros(1)), 4)
    1.3863
    """

    _steepest = 0.25

    def __init__(
        self,
        features: ArrayLike,
        targets: ArrayLike,
        *,
        ridge: float = 0.0,
        variables: Sequence[str] | None = None,
    ) -> None:
        super().__init__(features, targets, ridge=ridge, variables=variables)
        labels = set(np.unique(self.targets).tolist())
        if not (labels <= {0, 1} or labels <= {-1, 1}):
            raise InputError(f"logistic targets must be 0/1 or -1/1, but they include {sorted(labels)[:4]}")
        self._signs = np.where(self.targets > 0, 1.0, -1.0)

    def _margins(self, x: Array) -> Array:
        return self._signs * (self.features @ x)

    def value(self, x: Array) -> float:
        return float(np.logaddexp(0, -self._margins(x)).sum() + 0.5 * self.ridge * (x @ x))

    def gradient(self, x: Array) -> Array:
        misfit: Array = np.exp(-np.logaddexp(0, self._margins(x)))
        return self.ridge * x - (self._signs * misfit) @ self.features

    def _row_curvature(self, x: Array) -> Array:
        tail: Array = np.exp(-np.abs(self._margins(x)))
        return tail / (1 + tail) ** 2

    @property
    def convexity(self) -> float:
        return self.ridge
