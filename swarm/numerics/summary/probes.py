"""Measuring the curvature of a cost that is known only by its gradient.

Differences along the coordinates lose any curvature below about 1e-7 of the largest, and their step must be
guessed. So the root sends axes along which the summed cost curves about equally, each as long as rounding
error demands, and every agent takes its differences along those.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from swarm.arrays import Array, Indices
from swarm.errors import CostError
from swarm.numerics.summary.records import Probed, Probes, pack
from swarm.numerics.summary.spectrum import Spectrum, dual_axes
from swarm.problem.cost import Cost
from swarm.problem.objective import Objective

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
#: An axis is this many times as long as the rounding error along it.
_CLEARANCE = 1e3
#: The most by which an axis grows from one pass to the next.
_GROWTH = 1e3


def probe(
    gradient: Callable[[Array], Array], x: Array, here: Array, probes: Probes, places: Indices, epsilon: float
) -> Probed | None:
    """One agent's differences. Its variables are at ``places`` among the root's. None if it is undefined."""
    axes, jitter = probes.axes[:, places], probes.jitter[places]
    ahead, behind, shares = np.empty_like(axes), np.empty_like(axes), np.ones(len(axes))
    for k, axis in enumerate(axes):
        # The cost may end within the length of the axis.
        for shares[k] in 16.0 ** -np.arange(8):
            ahead[k], behind[k] = (gradient(x + sign * shares[k] * axis) - here for sign in (1, -1))
            if np.isfinite(ahead[k] + behind[k]).all():
                break
        else:
            ahead[k], behind[k] = (
                np.where(np.isfinite(one), one, -other)
                for one, other in ((ahead[k], behind[k]), (behind[k], ahead[k]))
            )
    noise = epsilon * (np.abs(axes) @ np.abs(here))
    for length in (1.0, 0.61):
        kink = gradient(x + length * jitter) + gradient(x - length * jitter) - 2 * here
        noise = np.fmax(noise, np.abs(axes @ np.where(np.isfinite(kink), kink, 0.0)))
    change = (ahead - behind) / (2 * shares[:, None])
    errors = noise / shares + epsilon * (np.abs(axes) * np.abs(change)).sum(axis=1)
    # Each entry is measured twice, once along each of its axes. The one with less noise counts for more.
    measured = change @ axes.T
    trust = (errors[:, None] + 1e-300) / (errors[:, None] + errors + 2e-300)
    matrix = trust * measured + trust.T * measured.T
    if not np.abs(matrix).sum() + errors.sum() < 1e290:
        return None
    return Probed(matrix=pack(matrix), noise=noise, matrix_noise=errors)


def falls_below_tangent(objective: Objective, x: Array, noise: float) -> bool:
    """Whether the cost is seen below its tangent plane at ``x``, where a convex one never is.

    ``noise`` is the relative error of its values.
    """
    cost, random, size = objective.cost, np.random.default_rng(0), len(x)
    value, gradient = cost.value(x), cost.gradient(x)
    directions = np.vstack([np.eye(size)[random.permutation(size)[:16]], random.uniform(-1, 1, (4, size))])
    for length, direction in product((1.0, -1.0, 1e-2, -1e-2, 1e2, -1e2, 1e-4, -1e-4), directions):
        point = x + length * direction * np.maximum(1.0, np.abs(x))
        point = point if objective.domain is None else objective.domain.project(point)
        try:
            there = cost.value(point)
        except CostError:
            continue
        error = noise * (abs(value) + abs(there) + np.abs(gradient) @ np.abs(point - x))
        if there < value + gradient @ (point - x) - error:
            return True
    return False


def contradicts_gradient(cost: Cost, x: Array, value: float, gradient: Array) -> bool:
    """Whether the cost's values show that its gradient is not their derivative.

    Over a short step, the value rises at a rate between the slopes at the two ends. Rounding error can break
    that too, but not by the same rate over two lengths.
    """
    if not gradient.any():  # It may have been rounded away, as far out on a logistic loss.
        return False
    direction = np.random.default_rng(0).uniform(0.5, 1.0, len(x)) * np.maximum(1.0, np.abs(x))
    direction = np.where(gradient < 0, -direction, direction)
    misses = []
    for length in (1e-4, 1e-5):
        try:
            rise = cost.value(there := x + length * direction) - value
            low, high = sorted([float(gradient @ direction), float(cost.gradient(there) @ direction)])
        except CostError:
            return False
        misses.append(rise / length - min(max(rise / length, low), high))
        if not (abs(misses[-1]) > 0.01 * max(abs(low), abs(high)) and abs(rise) > 1e-12 * abs(value)):
            return False
    return abs(misses[0] - misses[1]) < 0.05 * abs(misses[1])


def _are_independent(axes: Array) -> bool:
    try:
        return bool(np.isfinite(axes).all() and np.isfinite(dual_axes(axes)).all())
    except np.linalg.LinAlgError:
        return False


def next_probes(
    spectrum: Spectrum,
    x: Array,
    step: Array,
    noise: Array,
    earlier: Probes | None,
    *,
    grow: bool,
    epsilon: float,
) -> Probes:
    """Axes for a point near ``x``, where the last Newton step was ``step``.

    Each row of ``noise`` is an independent error of the gradient. A curved axis is short beside the step, and
    long beside the noise. One that showed no curvature may ``grow``.
    """
    curved, directions = spectrum.resolved, spectrum.directions
    rows = spectrum.rows()
    unit = directions[curved] / np.sqrt(np.abs(spectrum.curvatures[curved]))[:, None]
    if curved.any() and not curved.all():
        # Noise mixes long flat axes into the curved ones, which would end up parallel to them.
        scale = np.where(rows.any(axis=0), np.linalg.norm(rows, axis=0), 1.0)
        level = np.linalg.qr((directions[~curved] * scale).T)[0]
        unit = unit - (unit * scale) @ level @ level.T / scale
    floor = np.abs(unit @ noise.T).sum(axis=1) + epsilon * np.abs(rows) @ np.abs(x)
    length = max(
        1e-3 * float(np.linalg.norm(rows @ step)), _CLEARANCE * float(floor.max(initial=0.0)), 1e-100
    )
    axes = np.empty_like(directions)
    axes[curved] = length * unit
    if earlier is None:
        flat = directions[~curved]
        axes[~curved] = 1e-2 * flat / (np.abs(flat) / np.maximum(1.0, np.abs(x))).max(axis=1, keepdims=True)
    else:
        back = dual_axes(earlier.axes).T
        flat = directions[~curved]
        growth = _GROWTH if grow and np.abs(earlier.axes).max() < 1e30 else 1.0
        axes[~curved] = growth * flat / np.abs(flat @ back).max(axis=1, keepdims=True)
        change = np.abs(axes[curved] @ back).max(axis=1, keepdims=True)
        axes[curved] *= np.clip(change, _GROWTH**-3, _GROWTH**2) / change
    if earlier is not None and not _are_independent(axes):
        return earlier
    return Probes(axes=axes, jitter=jitter_along(axes * curved[:, None], x, epsilon))


def jitter_along(axes: Array, x: Array, epsilon: float) -> Array:
    """A displacement that is short beside each axis, but changes the last digits of x."""
    signs = np.random.default_rng(0).uniform(0.5, 1.0, len(x)) * (-1.0) ** np.arange(len(x))
    return np.asarray(1e-2 * signs @ axes + 8 * epsilon * signs * x)
