"""How stiff a problem is near its optimum: its Hessian, and what its domain and constraints add to that."""

import numpy as np

from swarm.numerics.distance import Model
from swarm.problem import linalg
from swarm.problem.domains import Ball
from swarm.problem.linalg import Array


def stiffness(model: Model, target: Array | None) -> Array:
    """The metric in which the summed problem is best conditioned. ``target`` is the model's minimiser."""
    point = model.x if target is None else target
    matrix, domain = model.hessian, model.shared.domain
    # A slope that is held up by a bound acts like the curvature that would stop it within the size of x.
    pull = model.magnitude / max(1.0, linalg.largest(point))
    if isinstance(domain, Ball):
        if np.linalg.norm(point - domain.centre) > 0.999 * domain.radius:
            slope = model.gradient + linalg.times(model.hessian, point - model.x)
            matrix = linalg.add(matrix, np.full(len(point), np.linalg.norm(slope) / domain.radius))
    elif domain is not None:
        pinned = domain.jacobian(point) == 0 if domain.separable else point == 0
        matrix = linalg.add(matrix, np.maximum(pinned * pull - linalg.diagonal(matrix), 0))
    binding = model.normals[model.equality | (model.multipliers > 0)]
    if not len(binding):
        return matrix
    matrix = linalg.add(matrix, np.maximum(pull - linalg.diagonal(matrix), 0))
    if len(binding) == 1 or not model.whole or not linalg.is_definite(matrix):
        return matrix
    # Constraints that are nearly parallel in this metric pass the load back and forth. Set them apart.
    overlap = binding @ linalg.dense(linalg.inverse(matrix)) @ binding.T
    unit = linalg.unit_scale(overlap)
    angles = np.linalg.eigvalsh(overlap * np.outer(unit, unit))
    least = angles[angles > 1e-10].min(initial=1.0)
    normals = binding * unit[:, None]
    return matrix if least > 0.1 else linalg.tidy(linalg.add(matrix, normals.T @ normals * (0.1 / least)))
