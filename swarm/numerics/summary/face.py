"""Newton's step with some variables pinned and some constraints held, in centred and scaled coordinates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from swarm.arrays import Array, Mask
from swarm.numerics.summary.model import Model
from swarm.problem.linalg import EPSILON
from swarm.problem.rows import exact_dot

#: A singular value of the centred, scaled factor below this is taken for none.
FLAT = 4e-14
#: Constraints that are nearer to parallel than this count as one.
PARALLEL = 1e-14


class Coordinates:
    """Variables in which a table's offset is gone, and every column has length 1.

    One variable, the pivot, comes to stand for the fitted value at the table's origin. It is the intercept if
    there is one. Every other column then loses its offset exactly.
    """

    def __init__(self, model: Model, rows: Array, free: Mask) -> None:
        origin, spreads = model.origin, np.linalg.norm(rows, axis=0)
        offsets = np.abs(model.lift * origin)
        self.pivot, self.shares, self.origin = 0, np.zeros(model.size), origin
        scale = np.hypot(spreads, offsets)
        if (free & (offsets > spreads)).any():
            ratios = np.where(free & (offsets > 0), spreads / np.where(offsets > 0, offsets, 1.0), np.inf)
            self.pivot = pivot = model.size - 1 - int(ratios[::-1].argmin())
            self.shares = origin / origin[pivot]
            self.shares[pivot] = 0.0
            factors = np.array([1.0, -origin[pivot]])
            self.origin = np.array(
                [exact_dot(pair, factors) for pair in np.column_stack([origin, self.shares])]
            )
            scale = np.where(spreads > 0, np.hypot(spreads, model.lift * self.origin), scale)
        self.scale = model.balanced_scale(scale)
        self.rows = self.covector(rows)
        self.rows[:1] += model.lift * self.origin

    def covector(self, values: Array) -> Array:
        """A gradient or normal, or one in each row, in these coordinates. It is not scaled."""
        return np.asarray(values - values[..., self.pivot, None] * self.shares)

    def vector(self, values: Array) -> Array:
        """A move in these coordinates, or one in each column, as a move of x."""
        result = values.copy()
        result[self.pivot] -= self.shares @ values
        return result


class FaceStep(NamedTuple):
    move: Array
    #: The change of the held constraints' multipliers.
    multipliers: Array
    #: The Lagrangian's gradient after the move, and its rounding error.
    slopes: Array
    slope_noise: Array
    #: The part of the held constraints' values that no move removes, in units of its rounding error.
    conflict: float
    #: A direction with no curvature in which the model falls, and that slope over the forces behind it.
    ray: Array | None
    steepness: float
    rounding: Array


class Face(Coordinates):
    """The moves that change only ``free`` variables, and keep constraints with these ``normals``."""

    def __init__(self, model: Model, rows: Array, free: Mask, normals: Array) -> None:
        super().__init__(model, rows, free)
        self._model, self.normals = model, self.covector(normals)
        directions = (np.eye(model.size) / self.scale)[:, free]
        #: Takes the constraints' values to the shortest move that undoes them.
        self._restore, self._lengths = np.zeros((model.size, len(normals))), np.ones(len(normals))
        self._condition = 1.0
        if len(normals) and free.any():
            scaled = self.normals @ directions
            self._lengths = np.where(scaled.any(axis=1), np.linalg.norm(scaled, axis=1), 1.0)
            left, values, right = np.linalg.svd(scaled / self._lengths[:, None])
            rank = int((values > PARALLEL).sum())
            self._restore = directions @ (right[:rank].T / values[:rank]) @ (left[:, :rank].T / self._lengths)
            directions, self._condition = directions @ right[rank:].T, 1 / values[:rank].min(initial=1.0)
        count, values = directions.shape[1], np.zeros(directions.shape[1])
        if count and len(rows):
            _, found, right = np.linalg.svd(self.rows @ directions, full_matrices=len(rows) < count)
            values[: len(found)], directions = found, directions @ right.T
        self._blur = self.covector(model.blur)
        blurs = np.linalg.norm(self._blur @ directions, axis=0)
        curved = values > np.maximum(FLAT * np.sqrt(model.size), blurs)
        self._axes, self._flat = directions[:, curved] / values[curved], directions[:, ~curved]
        #: The largest singular value that a flat direction may have, unless its variables have no curvature.
        self.flatness = float(
            np.maximum(values, blurs)[~curved][np.abs(self._flat[rows.any(axis=0)]).any(axis=0)].max(
                initial=0.0
            )
        )
        least = float(values[curved].min(initial=1.0))
        self._condition = max(self._condition, 1 / least)
        self.axes = self.vector(self._axes)
        self._row_error = 4 * EPSILON * np.sqrt(model.size)
        self.contraction = self._row_error / least + float(
            np.linalg.norm(blurs[curved] / values[curved]) ** 2
        )
        #: How far from zero an entry of a flat direction may be through rounding alone.
        self._haze = min(
            1e-3, 64 * EPSILON * self._condition + (self.contraction if len(self._blur) else 0.0)
        )

    def step(
        self, gradient: Array, pull: float, noise: Array, values: Array, errors: Array, way: float
    ) -> FaceStep:
        """The step from a point with this gradient and these constraint values, and their rounding errors.

        ``way`` is the length, in the Hessian's metric, of the move that led from the model's point to here.
        """
        model, rows, axes, flat = self._model, self.rows, self._axes, self._flat
        slopes = self.covector(gradient) + pull * self.origin
        noise = (
            noise
            + np.abs(self.shares) * noise[self.pivot]
            + EPSILON * model.pull_magnitude * np.abs(self.origin)
        )
        move = -self._restore @ values
        move = move - axes @ ((slopes + (rows @ move) @ rows) @ axes)
        change = rows @ move
        slopes, way = slopes + change @ rows, way + float(np.linalg.norm(change))
        multipliers = -slopes @ self._restore
        slopes = slopes + multipliers @ self.normals
        noise = noise + EPSILON * np.abs(multipliers) @ np.abs(self.normals)
        measured, spread = self.covector(model.noise_rows), np.linalg.norm(self.axes, axis=1)

        rounding = np.abs(self.axes @ axes.T) @ noise + np.abs(self.axes @ (measured @ axes).T).sum(axis=1)
        rounding += spread * (model.residual_noise + self.contraction * way)
        conflict = 0.0
        if len(values):
            response = self._restore - axes @ ((rows @ axes).T @ (rows @ self._restore))
            rounding += np.abs(self.vector(response)) @ errors
            slack = np.linalg.norm((errors + EPSILON * self._condition * np.abs(values)) / self._lengths)
            conflict = float(
                np.linalg.norm((values + self.normals @ move) / self._lengths) / (slack + 1e-300)
            )
        rounding = rounding / (1 - min(self.contraction, 0.5))

        slope_noise = noise + np.abs(measured).sum(axis=0)
        slope_noise += np.linalg.norm(rows, axis=0) * (model.residual_noise + self._row_error * way)
        ray, steepness = None, 0.0
        if flat.shape[1]:
            # A flat direction of a table may lean as far as FLAT towards the curved ones.
            lean = (FLAT / EPSILON if model.lift else 2 * model.size**0.5) * np.sqrt(model.size)
            hidden = lean * (noise @ np.abs(flat)) + 8 * np.abs(measured @ flat).sum(axis=0)
            hidden += (FLAT * np.sqrt(model.size) + 8 * self._leak()) * (way + model.residual_noise)
            hidden += 64 * EPSILON * self._condition * np.linalg.norm((slopes / self.scale)[flat.any(axis=1)])
            falls = np.where(np.abs(slopes @ flat) > hidden, slopes @ flat, 0.0)
            if falls.any():
                ray = self.vector(self._cleaned(-flat @ (falls / np.abs(falls).max())))
                steepness = float(EPSILON * (np.abs(falls) / (hidden + 1e-300)).max())
        return FaceStep(
            self.vector(move), multipliers, slopes, slope_noise, conflict, ray, steepness, rounding
        )

    def multiplier_noise(self, found: FaceStep) -> Array:
        """The rounding error of each held constraint's multiplier."""
        shared = EPSILON * self._condition * np.linalg.norm(found.multipliers * self._lengths) / self._lengths
        return np.asarray(found.slope_noise @ np.abs(self._restore) + shared)

    def _leak(self) -> Array:
        """For each flat direction, the slope that the Hessian's error may give it for each unit of a move."""
        return np.asarray(np.linalg.norm((self._blur @ self._axes).T @ (self._blur @ self._flat), axis=0))

    def _cleaned(self, direction: Array) -> Array:
        scaled = np.abs(direction * self.scale)
        return np.where(scaled > min(self._haze, 1e-13) * scaled.max(), direction, 0.0)

    def flat_part(self, move: Array) -> Array:
        """The part of a move that lies along flat directions."""
        inner = move.copy()
        inner[self.pivot] += self.shares @ move
        return self.vector(self._flat @ ((inner * self.scale**2) @ self._flat))

    @cached_property
    def flat(self) -> Array:
        """The flat directions, one in each column."""
        return self.vector(self._flat)

    @cached_property
    def _flat_shares(self) -> Array:
        return np.asarray(np.linalg.norm(self._flat, axis=1) * self.scale)

    @property
    def undetermined(self) -> Mask:
        moving = self._flat_shares > self._haze
        if moving.any() and self.shares.any():
            cleaned = self._flat * moving[:, None]
            error = self._haze * float(np.abs(self.shares) @ (moving / self.scale))
            shift = np.linalg.norm(self.vector(cleaned)[self.pivot])
            moving[self.pivot] = shift > error or error * self.scale[self.pivot] > 1e-6
        return moving

    @property
    def may_hide_curvature(self) -> bool:
        """Whether a flat direction that was found from a Hessian's entries could be a faint one.

        It then leans a little on some variable, or is no more than the Hessian's error allows.
        """
        shares = self._flat_shares
        return bool(self.is_blurred and ((shares > 16 * self._haze) & (shares < 1e-6)).any())

    @property
    def is_blurred(self) -> bool:
        """Whether the Hessian has an error along some flat direction, and is not plainly zero there."""
        return bool((self._blur @ self._flat).any())

    @property
    def concave(self) -> bool:
        flipped = self.covector(self._model.negative_rows) @ self._axes
        return bool(flipped.size and np.linalg.norm(flipped, 2) ** 2 > 0.25)
