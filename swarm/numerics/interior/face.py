"""The exact finish of an allocation, and the check of its answer.

An interior point never reaches a limit. So each agent guesses which of its limits hold with equality at the
optimum, which is a *face* of its feasible set, and the swarm takes plain Newton steps on those faces. Every
point is checked against all the optimality conditions, so a wrong guess costs time and nothing else.
"""

import numpy as np

from swarm.arrays import Array
from swarm.numerics.interior.barrier import Demand, Scale
from swarm.numerics.interior.dense import DEPENDENT, Subspaces, along, row_lengths, stack
from swarm.numerics.interior.programme import Programme
from swarm.numerics.interior.steps import Iterate
from swarm.numerics.payload import Floats, Payload, Rows
from swarm.problem import linalg
from swarm.problem.linalg import EPSILON

#: A condition holds if it is off by at most this share of the terms that it adds up.
ACCURACY = 1e-12
#: A value that should be zero keeps the rounding error of larger ones. This share of them counts as a term.
_INHERITED = 1e-3
#: Terms count up to this many times the Scale, so that a runaway point cannot hide its errors among them.
_RUNAWAY = 1e4
_TINY = 1e-300


class FaceStep(Payload):
    """A Newton step on the faces."""

    prices: Floats
    #: Each agent moves along each of its flat directions by that direction's uses times this.
    flat: Floats


class FaceSummary(Payload):
    """How nearly some agents' point is optimal, and what they add to the next FaceStep."""

    #: The worst of their own optimality conditions, as a share of its terms.
    defect: float
    #: The largest change of an agent's x in the last step, relative to max(1, ‖x‖∞).
    moved: float
    #: Their uses of each total, and the sum of the sizes of the terms in them.
    used: Floats
    terms: Floats
    #: From the directions in which the cost curves.
    demand: Demand
    #: Along a flat direction only one price is stable. So RᵀR dp must be ``slope``, where R is ``flat``.
    flat: Rows
    slope: Floats
    flat_directions: int

    def plus(self, other: "FaceSummary") -> "FaceSummary":
        return FaceSummary(
            defect=max(self.defect, other.defect),
            moved=max(self.moved, other.moved),
            used=self.used + other.used,
            terms=self.terms + other.terms,
            demand=self.demand.plus(other.demand),
            flat=stack(self.flat, other.flat),
            slope=self.slope + other.slope,
            flat_directions=self.flat_directions + other.flat_directions,
        )


class PriceSystem:
    """The whole swarm's FaceSummary, set against the amounts that the totals must have."""

    def __init__(self, total: FaceSummary, amounts: Array) -> None:
        terms = total.terms + np.abs(amounts)
        self.defect = max(total.defect, _worst(total.used - amounts, terms))
        flat = Subspaces(total.flat, DEPENDENT * max(1.0, linalg.largest(total.flat)))
        factor = total.demand.factor
        curved = Subspaces(factor @ flat.null, DEPENDENT * linalg.largest(factor))
        deficit = amounts - total.demand.used
        deficit[np.abs(deficit) <= 4 * EPSILON * terms] = 0.0
        step = flat.solve_squared(total.slope)
        step += flat.null @ curved.solve_squared((deficit - (factor @ step) @ factor) @ flat.null)
        self.step = FaceStep(prices=step, flat=flat.solve_squared(deficit - (factor @ step) @ factor))
        #: The totals whose prices the faces leave open.
        self.open_prices = np.abs(flat.null @ curved.null).max(axis=1, initial=0.0) > np.sqrt(DEPENDENT)
        #: Whether some direction changes neither the cost nor a total.
        self.many_optima = total.flat_directions > flat.rank


class Face:
    """One agent's point on the face that the predictor at an interior point is heading for."""

    def __init__(self, programme: Programme, point: Iterate, predictor: Iterate, scale: Scale) -> None:
        self._programme, self._scale = programme, scale
        # Tapia's indicator: of a slack and its multiplier, the one that shrinks faster is going to zero.
        active = predictor.slacks / point.slacks < predictor.multipliers / point.multipliers
        (below, above), general = programme.bounded, len(programme.inequalities.rows)
        self._active, low, high = np.split(active, [general, general + len(below)])
        self.x, self.prices = point.x.copy(), point.prices
        self.x[below[low]], self.x[above[high]] = programme.lower[below[low]], programme.upper[above[high]]
        self._free = programme.lower < programme.upper
        self._free[below[low]] = self._free[above[high]] = False
        self._first, self._moved = point, 1.0

        # Where the multipliers are not unique, those nearest to the interior ones have the right signs.
        own, on_lower, on_upper = np.split(point.multipliers, [general, general + len(below)])
        force = programme.gradient(point.x) - point.prices @ programme.uses
        force += own @ programme.linearised(point.x)[1]
        force[below] -= on_lower
        force[above] += on_upper
        moving, freedom = programme.freedom
        self._multipliers = np.concatenate([own * self._active, freedom.solve_transposed(-force @ moving)])

    def summary(self) -> FaceSummary:
        """Check the present point, and prepare the next step."""
        programme, x = self._programme, self.x
        values, normals = programme.linearised(x)
        general = len(values)
        values = np.concatenate([values, programme.equalities(x)])
        normals = np.vstack([normals, programme.equalities.rows])
        held = np.concatenate([self._active, np.ones(len(values) - general, dtype=bool)])
        moving = np.eye(len(x))[:, self._free]
        lengths = row_lengths(normals[held] @ moving)
        face = Subspaces(normals[held] @ moving / lengths[:, None])

        self._multipliers[held] -= (
            face.solve_transposed(self._force(normals, self._multipliers) @ moving) / lengths
        )
        curvature = programme.curvature(self._multipliers)
        self._restoring = moving @ face.solve(-values[held] / lengths)
        gradient = self._force(normals, self._multipliers) + (curvature @ self._restoring) @ curvature

        tangent, uses = moving @ face.null, programme.uses * self._free
        unit_curvature = curvature * self._free
        kinds = Subspaces(unit_curvature / row_lengths(unit_curvature)[:, None] @ tangent)
        curved, self._flat = tangent @ kinds.range, tangent @ kinds.null
        inverse = np.linalg.inv(stack(curvature @ curved))
        self._inverse, self._factor = curved @ inverse, inverse.T @ along(uses, curved).T
        self._pull, self._flat_uses = gradient @ self._inverse, along(uses, self._flat).T

        sizes = np.minimum(np.abs(x) + _INHERITED * np.abs(self._first.x), _RUNAWAY * self._scale.amount)
        return FaceSummary(
            defect=max(self._primal_defect(values, normals, held, sizes), self._dual_defect(normals)),
            moved=self._moved,
            used=programme.uses @ x,
            terms=np.abs(programme.uses) @ sizes,
            demand=Demand(
                used=programme.uses @ (x + self._restoring) - self._pull @ self._factor,
                factor=stack(self._factor),
            ),
            flat=stack(self._flat_uses),
            slope=gradient @ self._flat @ self._flat_uses,
            flat_directions=self._flat.shape[1],
        )

    def move(self, step: FaceStep) -> None:
        programme = self._programme
        dx = self._restoring + self._inverse @ (self._factor @ step.prices - self._pull)
        dx += self._flat @ (self._flat_uses @ step.flat)
        self.x = np.clip(self.x + dx, programme.lower, programme.upper)
        self.prices = self.prices + step.prices
        self._moved = linalg.largest(dx * programme.units) / max(1, linalg.largest(self.x * programme.units))

    def _force(self, normals: Array, multipliers: Array) -> Array:
        """The Lagrangian's gradient, without the bounds. Large terms cancel before faint ones are added."""
        programme = self._programme
        linear = programme.q - self.prices.astype(np.longdouble) @ programme.uses
        linear += multipliers.astype(np.longdouble) @ normals
        return np.asarray(linear + linalg.times(programme.P, self.x), dtype=float)

    def _primal_defect(self, values: Array, normals: Array, held: Array, sizes: Array) -> float:
        """Constraints on the face must be zero, and the others at most zero."""
        constants = np.concatenate(
            [self._programme.inequalities.constants, self._programme.equalities.constants]
        )
        return _worst(
            np.where(held, values, np.maximum(values, 0.0)), np.abs(normals) @ sizes + np.abs(constants)
        )

    def _dual_defect(self, normals: Array) -> float:
        """No force may remain, but one that presses a variable against its bound."""
        programme, multipliers = self._programme, self._multipliers.copy()
        multipliers[: len(self._active)] = np.maximum(multipliers[: len(self._active)], 0.0)
        force = self._force(normals, multipliers)
        force = np.where(self.x <= programme.lower, np.minimum(force, 0.0), force)
        force = np.where(self.x >= programme.upper, np.maximum(force, 0.0), force)
        inherited = _INHERITED * max(map(linalg.largest, (self.prices, self._first.prices, multipliers)))
        terms = linalg.times(np.abs(programme.P), np.abs(self.x) + _INHERITED * np.abs(self._first.x))
        terms += (np.abs(self.prices) + inherited) @ np.abs(programme.uses)
        first = _INHERITED * linalg.largest(self._first.multipliers[: len(self._active)])
        terms += (np.abs(multipliers) + inherited + first) @ np.abs(normals)
        return _worst(force, np.abs(programme.q) + np.minimum(terms, _RUNAWAY * self._scale.price))


def _worst(residuals: Array, terms: Array) -> float:
    return float(np.minimum(np.abs(residuals) / (terms + _TINY), 1.0).max(initial=0.0))
