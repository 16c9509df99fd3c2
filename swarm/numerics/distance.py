"""How far a point is from the optimum, judged from the sum of all agents' derivatives at that point."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from swarm.limits import DENSE_DIMENSION
from swarm.numerics.active_set import ActiveSet
from swarm.problem import linalg
from swarm.problem.domains import Ball
from swarm.problem.linalg import EPSILON, Array
from swarm.problem.objective import Objective

Evidence = Literal["exact", "newton", "bound", "estimate", "local"]

#: Curvature below this share of the largest, once units are scaled away, cannot be told from none.
FLAT = 1e-13
#: Without a curvature bound, the condition number after diagonal scaling is assumed to be below this.
_ASSUMED_CONDITION = 1e5


@dataclass(frozen=True)
class Model:
    """The summed costs around ``x``. Non-smooth terms are ``agents`` times those of ``shared``."""

    x: Array
    agents: int
    shared: Objective
    gradient: Array
    #: The sum of the gradients' absolute values, which sets the size of their rounding error.
    magnitude: Array
    #: Of the Lagrangian. If not ``whole``, only its diagonal is known.
    hessian: Array
    whole: bool
    quadratic: bool
    #: Bounds on the curvature of the sum.
    convexity: float
    smoothness: float
    #: The linearised constraints, values + normals @ step ≤ 0 or = 0, with the agents' multipliers and a
    #: bound on each constraint's own curvature.
    values: Array
    normals: Array
    equality: np.ndarray[tuple[int], np.dtype[np.bool_]]
    multipliers: Array
    bends: Array

    @property
    def smooth(self) -> bool:
        # A term of the user's own is private, and is in the gradient already.
        return self.shared.smooth or self.shared.term is not None

    def prox(self, point: Array, step: Array | float) -> Array:
        return point if self.smooth else self.shared.prox(point, self.agents * step)


@dataclass(frozen=True)
class Distance:
    #: In the ∞-norm; infinite if the model shows no optimum nearby.
    length: float
    evidence: Evidence
    #: What rounding error may add to the length.
    doubt: float = 0.0
    #: The model's minimiser.
    target: Array | None = None
    #: The variables that can move at no cost, so that there are many optima.
    loose: tuple[int, ...] = ()

    @property
    def flat(self) -> bool:
        return bool(self.loose)


def distance(model: Model) -> Distance:
    ball = model.shared.domain
    if isinstance(ball, Ball) and np.linalg.norm(model.x - ball.centre) < 0.99 * ball.radius:
        # A ball that does not bind would only stop the variables from being scaled one by one.
        found = distance(replace(model, shared=replace(model.shared, domain=None)))
        if found.target is not None and np.linalg.norm(found.target - ball.centre) < ball.radius:
            return found
    separable = model.smooth or model.shared.separable_prox
    if model.whole and model.hessian.ndim == 1 and separable and not len(model.values):
        return _by_coordinate(model)
    if model.whole and len(model.x) <= DENSE_DIMENSION:
        plain = not model.smooth and not len(model.values) and ActiveSet.takes(model.shared)
        return _by_active_set(model) if plain and linalg.is_definite(model.hessian) else _by_newton(model)
    return _by_bound(model)


def _by_coordinate(model: Model) -> Distance:
    curved = model.hessian > 0
    # Along a straight coordinate, one huge step finds the bound or the kink that it runs into.
    reach = 1e9 * max(1.0, linalg.largest(model.x))
    pull = np.maximum(model.magnitude + model.agents * model.shared.l1, 1e-290)
    step = 1 / np.where(curved, model.hessian, pull / reach)
    gradient = np.where(curved | (np.abs(model.gradient) > 8 * EPSILON * model.magnitude), model.gradient, 0)
    target = model.prox(model.x - step * gradient, step)
    if linalg.largest((target - model.x)[~curved]) > reach / 1e3:
        return Distance(np.inf, "exact")
    doubt = EPSILON * linalg.largest((np.abs(model.x) + step * model.magnitude)[curved])
    loose = () if model.shared.l1 else tuple(np.flatnonzero(~curved & (gradient == 0)).tolist())
    return Distance(linalg.largest(target - model.x), _kind(model), doubt, target, loose)


def _by_active_set(model: Model) -> Distance:
    solve = ActiveSet(linalg.dense(model.hessian), model.shared, model.agents)
    target = solve(model.gradient, model.x)
    noise = EPSILON * (linalg.times(np.abs(model.hessian), np.abs(model.x)) + model.magnitude)
    doubt = solve.sensitivity(noise) + EPSILON * linalg.largest(model.x)
    return Distance(linalg.largest(target - model.x), _kind(model), doubt, target)


def _kind(model: Model) -> Evidence:
    return "exact" if model.quadratic and not model.bends.any() else "newton"


def _by_newton(model: Model) -> Distance:
    """Solve the model's optimality conditions by semi-smooth Newton steps, in scaled variables."""
    size, hessian = len(model.x), linalg.dense(model.hessian)
    curvature = hessian.diagonal()
    typical = float(curvature.max()) or linalg.largest(model.magnitude) or 1.0
    separable = model.smooth or model.shared.separable_prox
    reach = max(1.0, linalg.largest(model.x))
    # A variable with no curvature gets its scale from the forces on it.
    pull = (model.magnitude + np.abs(model.multipliers) @ np.abs(model.normals)) / reach
    stiffness = np.where(curvature > 0, curvature, np.where(pull > 1e-30 * typical, pull, typical))
    step = 1 / stiffness if separable else np.full(size, 1 / typical)
    lengths = np.sqrt(model.normals**2 @ step)
    lengths[lengths == 0] = 1.0
    unit = np.concatenate([np.sqrt(step), 1 / lengths])
    noise = np.concatenate(
        [
            (np.abs(hessian) @ np.abs(model.x) + model.magnitude) * unit[:size]
            + np.abs(model.x) / unit[:size],
            (np.abs(model.normals) @ np.abs(model.x) + np.abs(model.values)) / lengths,
        ]
    )
    prox_step = step if separable else float(step[0])

    move, multipliers = np.zeros(size), model.multipliers
    for _ in range(12):
        point = model.x + move - step * (model.gradient + hessian @ move + multipliers @ model.normals)
        passing = (
            np.eye(size) if model.smooth else model.shared.prox_jacobian(point, model.agents * prox_step)
        )
        slack = model.values + model.normals @ move
        active = model.equality | (multipliers * lengths**2 + slack > 0)
        residual = np.concatenate(
            [model.x + move - model.prox(point, prox_step), np.where(active, slack / lengths**2, multipliers)]
        )
        jacobian = np.block(
            [
                [np.eye(size) - passing + (passing * step) @ hessian, (passing * step) @ model.normals.T],
                [model.normals * (active / lengths**2)[:, None], np.diag(~active)],
            ]
        )
        left, values, right = np.linalg.svd(jacobian * unit / unit[:, None])
        kept = values > FLAT * max(1.0, values[0])
        inverse = (right[kept].T / values[kept]) @ left[:, kept].T
        change = -unit * (inverse @ (residual / unit))
        move, multipliers = move + change[:size], multipliers + change[size:]
        doubt = EPSILON * linalg.largest((unit * (np.abs(inverse) @ noise))[:size])
        still = linalg.largest(change / unit) <= 1e3 * EPSILON * linalg.largest(np.abs(inverse) @ noise)
        if (model.smooth and not len(slack)) or (
            still and linalg.largest(change[:size]) <= 1e-6 * reach + doubt
        ):
            break
    else:
        return Distance(np.inf, _kind(model))

    # What is left lies along flat directions. Beyond rounding error it means a slope with no end in sight.
    along, scaled = left[:, ~kept].T, residual / unit
    if (np.abs(along @ scaled) > 1e3 * EPSILON * (np.abs(along) @ noise + np.linalg.norm(scaled))).any():
        return Distance(np.inf, _kind(model))
    # The Hessian was weighted by the agents' multipliers. If those were too large, so was the curvature.
    excess = float(np.maximum(model.multipliers - multipliers, 0) @ model.bends)
    if excess and excess > 0.5 * max(linalg.eigenvalue_range(hessian)[0], float(multipliers @ model.bends)):
        return Distance(np.inf, "newton")
    loose = tuple(np.flatnonzero((np.abs(right[~kept, :size]) > 1e-6).any(axis=0)).tolist())
    return Distance(linalg.largest(move), _kind(model), doubt, model.x + move, loose)


def _by_bound(model: Model) -> Distance:
    """For problems too large for a whole Hessian: the gradient over the least curvature."""
    step = 1 / (model.smoothness or 1.0)
    gradient = model.gradient + model.multipliers @ model.normals
    if not model.smooth:
        # A step that is lost in the rounding of x shows nothing.
        moved = np.abs(model.x - model.prox(model.x - step * gradient, step))
        gradient = 2 * (moved + np.minimum(EPSILON * np.abs(model.x), step * np.abs(gradient))) / step
    curvature = linalg.diagonal(model.hessian)
    jacobi = linalg.largest(gradient / np.where(curvature > 0, curvature, 1 / step))
    if len(model.values):
        binding = model.equality | (model.multipliers > 0) | (model.values > 0)
        lengths = np.maximum(np.linalg.norm(model.normals, axis=1), 1e-300)
        jacobi = max(jacobi, linalg.largest(model.values * binding / lengths))
    elif model.convexity > 0 and jacobi > 100 * EPSILON * max(1.0, linalg.largest(model.x)):
        return Distance(float(np.linalg.norm(gradient)) / model.convexity, "bound")
    return Distance(_ASSUMED_CONDITION * jacobi, "estimate")
