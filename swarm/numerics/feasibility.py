"""Proofs that the agents' constraints cannot all hold."""

import numpy as np

from swarm.numerics.distance import Model
from swarm.problem import linalg
from swarm.problem.linalg import Array


def infeasible(model: Model, convexities: Array) -> bool:
    """Whether the constraints provably leave no point. ``convexities`` bound their curvatures from below."""
    return bool(len(model.values)) and (_by_multipliers(model, convexities) or _by_tangent_planes(model))


def _by_multipliers(model: Model, convexities: Array) -> bool:
    """At a feasible point the constraints' sum, weighted by the multipliers, would be at most zero."""
    excess, slope = model.multipliers @ model.values, model.multipliers @ model.normals
    swing = np.abs(model.multipliers) @ np.abs(model.normals).sum(axis=1) * max(1.0, linalg.largest(model.x))
    return bool(excess > 1e-6 * swing and excess * (model.multipliers @ convexities) > slope @ slope)


def _by_tangent_planes(model: Model) -> bool:
    """The tangent planes enclose the feasible set."""
    from scipy.optimize import linprog

    normals = np.vstack([model.normals, -model.normals[model.equality]])
    values = np.append(model.values, -model.values[model.equality])
    scale = max(1.0, linalg.largest(model.x))
    if model.shared.domain is not None:
        # A domain lies behind its tangent plane at any projected point. Take one where multipliers push.
        push = model.multipliers @ model.normals
        outside = model.x - scale * push / (linalg.largest(push) or 1.0)
        edge = model.shared.domain.project(outside)
        normals = np.vstack([normals, outside - edge])
        values = np.append(values, (outside - edge) @ (model.x - edge))
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    normals, values = normals / lengths[:, None], values / lengths
    widths = np.abs(normals).max(axis=0)
    # The least worst violation: minimise t subject to values + normals @ step ≤ t, in any units of the step.
    result = linprog(
        np.append(np.zeros(len(model.x)), 1.0),
        A_ub=np.column_stack([normals / np.where(widths > 0, widths, 1.0), -np.ones(len(values))]),
        b_ub=-values,
        bounds=[*[(None, None)] * len(model.x), (0, None)],
    )
    return bool(result.status == 0 and result.fun > 1e-5 * max(scale, linalg.largest(values)))
