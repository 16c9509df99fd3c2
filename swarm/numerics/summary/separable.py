"""The step of a model that falls apart into single variables or small blocks. Its cost is linear in size."""

import numpy as np

from swarm.arrays import Array
from swarm.numerics.summary.model import Model, Step
from swarm.problem.linalg import EPSILON


def by_variable(model: Model, reach: Array) -> Step:
    """For a diagonal Hessian, with l1 and a box."""
    x, gradient, l1, curvature = model.x, model.gradient, model.l1, np.abs(model.diagonal)
    curved, noise = curvature > 0, model.epsilon * model.forces
    inverse = curved / np.where(curved, curvature, 1.0)
    move = -inverse * gradient
    if model.summary.l1:
        ahead = x + move
        move = np.where(np.abs(ahead) > inverse * l1, move - inverse * l1 * np.sign(ahead), -x)
    undetermined, endless = ~curved, np.zeros(model.size, bool)
    if not curved.all():
        excess = np.abs(gradient) - l1
        undetermined = ~curved & (np.abs(excess) <= 8 * noise) & (model.lower < model.upper)
        stays = undetermined & ((l1 == 0) | (gradient * x <= 0))
        falls = ~curved & (excess > 8 * noise)
        end = np.where(gradient > 0, model.lower, model.upper)
        endless = falls & np.isinf(end)
        straight = np.where(
            endless, -np.sign(gradient) * reach, np.where(falls, end - x, np.where(stays, 0, -x))
        )
        move = np.where(curved, move, straight)
    bounded = np.clip(move, model.lower - x, model.upper - x)
    free = curved & (bounded == move) & ((l1 == 0) | (move != -x))
    return Step(
        "unbounded" if endless.any() else "solved",
        bounded,
        free * (inverse * noise + 2 * EPSILON * np.abs(move)),
        undetermined,
        np.sqrt(curvature)[:, None, None],
        np.sqrt(inverse * free)[:, None, None],
        concave=bool((free & (model.diagonal < 0)).any()),
        idle=bool(((model.diagonal < 0) & (np.abs(gradient) <= 8 * noise)).any()),
    )


def by_block(model: Model, blocks: Array, reach: Array) -> Step:
    """For a block-diagonal Hessian, with nothing else. The variables of a block share a unit."""
    shape = blocks.shape[:2]
    values, vectors = np.linalg.eigh(blocks + model.diagonal.reshape(*shape, 1) * np.eye(shape[1]))
    curved = values > 1e-13 * values[:, -1:]
    values, noise = np.where(curved, values, 1.0), model.epsilon * model.forces.reshape(shape)
    slopes = np.einsum("bik,bi->bk", vectors, model.gradient.reshape(shape))
    noise = np.einsum("bik,bi->bk", np.abs(vectors), noise)
    falls = ~curved & (np.abs(slopes) > 1e3 * noise)
    far = reach.reshape(shape).max(axis=1, keepdims=True)
    lengths = np.where(curved, -slopes / values, -np.sign(slopes) * far * falls)
    errors = curved * (noise + 8 * EPSILON * values[:, -1:] * np.abs(lengths)) / values
    return Step(
        "unbounded" if falls.any() else "solved",
        np.einsum("bik,bk->bi", vectors, lengths).ravel(),
        np.einsum("bik,bk->bi", np.abs(vectors), errors).ravel(),
        (np.abs(vectors) * ~curved[:, None] > 1e-9).any(axis=2).ravel(),
        (vectors * np.sqrt(values * curved)[:, None]).transpose(0, 2, 1),
        vectors * (curved / np.sqrt(values))[:, None],
    )
