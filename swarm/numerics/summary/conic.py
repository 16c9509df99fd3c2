"""A first answer to a model with constraints, from Clarabel. It shows which constraints bind."""

from typing import Any, NamedTuple

import numpy as np

from swarm.arrays import Array, Mask
from swarm.numerics.summary.face import PARALLEL, Coordinates
from swarm.numerics.summary.model import Limits, Model


class Guess(NamedTuple):
    """A move that is feasible or nearly so, and what seems to bind there."""

    move: Array
    pinned: Mask
    held: Mask
    multipliers: Array


class _Program:
    """The constraints and bounds on a move, in units of ``stride`` and with rows of length 1."""

    def __init__(self, model: Model, limits: Limits, directions: Array, stride: float = 0.0) -> None:
        x, unit = model.x, np.eye(model.size)
        self.low, self.high = np.isfinite(model.lower), np.isfinite(model.upper)
        values = np.concatenate([limits.values, (model.lower - x)[self.low], (x - model.upper)[self.high]])
        normals = np.concatenate([limits.normals, -unit[self.low], unit[self.high]]) @ directions
        self.equality = np.append(limits.equality, np.zeros(len(values) - len(limits.values), bool))
        roots = {k: root @ directions for k, root in limits.roots.items()}
        lengths = np.linalg.norm(normals, axis=1)
        for k, root in roots.items():
            lengths[k] += np.linalg.norm(root) * abs(values[k]) ** 0.5
        lengths[lengths == 0] = 1.0
        distances = values / lengths
        #: The distance to the furthest constraint that is broken.
        self.violation = float(np.where(self.equality, np.abs(distances), distances).max(initial=0.0))
        apart = np.abs(distances)[np.abs(distances) > 1e-9 * np.abs(distances).max(initial=0.0)]
        typical = float(np.median(apart)) if len(apart) else 0.0
        self.stride = max(self.violation, stride or typical) or 1.0
        self.lengths = lengths * self.stride
        self.values, self.normals = np.maximum(values / self.lengths, -1e9), normals / lengths[:, None]
        self.roots = {k: root * self.stride / np.sqrt(self.lengths[k]) for k, root in roots.items()}
        self.directions = directions * self.stride

    def solve(self, curvature: Array, slope: Array, normals: Array, more: tuple[Array, Array]) -> Any:
        """Minimise subject to the constraints with these normals, and to ``more`` rows a @ y + b ≤ 0.

        Returns Clarabel's status, the point, and for each row its multiplier and its slack.
        """
        import clarabel
        from scipy import sparse

        normals, values = np.concatenate([normals, more[0]]), np.append(self.values, more[1])
        equality = np.append(self.equality, np.zeros(len(more[1]), bool))
        straight = ~equality
        straight[list(self.roots)] = False
        matrix, right = [normals[equality], normals[straight]], [-values[equality], -values[straight]]
        cones = [clarabel.ZeroConeT(int(equality.sum())), clarabel.NonnegativeConeT(int(straight.sum()))]
        for k, root in self.roots.items():
            # ½‖Ly‖² ≤ u is the cone ‖(u − ½, Ly)‖ ≤ u + ½.
            wide = np.pad(root, ((0, 0), (0, len(slope) - root.shape[1])))
            matrix += [normals[[k, k]], wide]
            right += [np.array([0.5, -0.5]) - values[k], np.zeros(len(root))]
            cones.append(clarabel.SecondOrderConeT(2 + len(root)))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter = False, 100
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        upper = sparse.csc_matrix(np.triu(np.pad(curvature, (0, len(slope) - len(curvature)))))
        rows = sparse.csc_matrix(np.concatenate(matrix))
        found = clarabel.DefaultSolver(upper, slope, rows, np.concatenate(right), cones, settings).solve()
        point, duals, multipliers = np.array(found.x), np.array(found.z), np.zeros(len(values))
        start, slack = int(equality.sum() + straight.sum()), -(values + normals @ point)
        multipliers[np.append(np.flatnonzero(equality), np.flatnonzero(straight))] = duals[:start]
        for k, root in self.roots.items():
            multipliers[k], start = duals[start] + duals[start + 1], start + 2 + len(root)
            slack[k] -= np.linalg.norm(root @ point[: root.shape[1]]) ** 2 / 2
        return str(found.status), point, multipliers, slack


def guess(model: Model, limits: Limits, *, by_curvature: bool) -> Guess | None:
    """Clarabel's minimiser of the model, or None if it finds none.

    Variables are scaled ``by_curvature``, and otherwise by their entries in the constraints.
    """
    size, count = model.size, len(limits.values)
    coordinates = Coordinates(model, model.rows, np.full(size, by_curvature))
    scale = coordinates.scale if by_curvature else model.balanced_scale(np.zeros(size))
    rows = coordinates.rows / scale
    slope = (coordinates.covector(model.gradient) + model.pull * coordinates.origin) / scale
    stride = float(np.abs(slope[rows.any(axis=0)]).max(initial=0.0)) if by_curvature else 0.0
    program = _Program(model, limits, coordinates.vector(np.diag(1 / scale)), stride)
    # Each l1 term becomes a variable t with ±(x + δ) ≤ t.
    kinked = model.l1 > 0
    lengths, kinks = np.linalg.norm(program.directions[kinked], axis=1), int(kinked.sum())
    sides, offsets = program.directions[kinked] / lengths[:, None], model.x[kinked] / lengths
    more = np.block([[sides, -np.eye(kinks)], [-sides, -np.eye(kinks)]])
    slope, rows = np.append(slope * program.stride, model.l1[kinked] * lengths), rows * program.stride
    curvature = rows.T @ rows
    weight = max(float(np.abs(slope).max()), float(curvature.max())) or 1.0
    normals = np.pad(program.normals, ((0, 0), (0, kinks)))
    status, point, multipliers, slack = program.solve(
        curvature / weight,
        slope / weight,
        normals,
        (more, np.append(offsets, -offsets) - np.tile(abs(offsets), 2)),
    )
    if "Solved" not in status or not np.isfinite(point).all():
        return None
    binds, pinned = multipliers > slack, np.zeros(size, bool)
    ends = np.cumsum([count, program.low.sum(), program.high.sum(), kinks])
    held, low, high, above, below = np.split(binds, ends)
    move = program.directions @ point[:size]
    for chosen, places, stops in (
        (above & below, kinked, 0.0),
        (low, program.low, model.lower),
        (high, program.high, model.upper),
    ):
        index = np.flatnonzero(places)[chosen]
        pinned[index], move[index] = True, (stops - model.x)[index]
    held = held | limits.equality
    return Guess(move, pinned, held, held * multipliers[:count] * weight / program.lengths[:count])


class Nearest(NamedTuple):
    """The move that breaks the constraints least."""

    move: Array
    #: The worst violation that is left, as a share of the one before. Zero where all can hold.
    share: float


def least_violation(model: Model, limits: Limits) -> Nearest | None:
    """None if Clarabel fails. The cost plays no part, so its scale cannot hide a feasible point."""
    size, equality = model.size, limits.equality
    both = Limits(
        np.append(limits.values, -limits.values[equality]),
        np.concatenate([limits.normals, -limits.normals[equality]]),
        np.zeros(len(equality) + equality.sum(), bool),
        limits.roots,
    )
    program = _Program(model, both, np.diag(1 / model.balanced_scale(np.zeros(size))), 1e-300)
    if not program.violation:
        return Nearest(np.zeros(size), 0.0)
    # Only the agents' constraints give way, since a cost need not be defined outside the domain.
    private = np.arange(len(equality)) < len(model.summary.constraints)
    eased = np.zeros(len(program.values))
    eased[: len(both.values)] -= np.concatenate([private, private[equality]])
    worst = np.eye(size + 1)[-1]
    normals = np.column_stack([program.normals, eased])
    status, point, multipliers, slack = program.solve(
        np.zeros((size, size)), worst, normals, (-worst[None], np.zeros(1))
    )
    if "Solved" not in status or not np.isfinite(point).all():
        return None
    move = program.directions @ point[:size]
    # A violation within the rounding error of the constraints' own values proves nothing.
    sizes = np.abs(both.values) + np.abs(both.normals) @ (np.abs(model.x) + np.abs(move))
    real = point[-1] > 1e-7 and (both.at(move)[0] > 1e-12 * sizes).any()
    binds = (multipliers > slack)[:-1]
    if real and not binds[list(program.roots)].any():
        real = _cancel(program.normals[binds], multipliers[:-1][binds])
    return Nearest(move, float(point[-1]) if real else 0.0)


def _cancel(normals: Array, weights: Array) -> bool:
    """Whether the normals add up to nothing but rounding error, with about these weights.

    By Farkas's lemma only that proves a conflict. Planes that Clarabel takes for parallel may meet far out.
    """
    left, values, _ = np.linalg.svd(normals, full_matrices=False)
    uncancelled = weights @ left[:, values > PARALLEL]
    return bool(np.linalg.norm(uncancelled) <= 1e-3 * np.linalg.norm(weights))
