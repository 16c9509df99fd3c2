"""Finding which bounds, kinks and constraints bind at a model's minimiser."""

from dataclasses import replace

import numpy as np

from swarm.arrays import Array
from swarm.numerics.summary.conic import Guess
from swarm.numerics.summary.face import Face, FaceStep
from swarm.numerics.summary.model import Model, Outcome, Step
from swarm.problem.linalg import EPSILON

#: Rounding error in a Hessian's entries can hide a curvature whose slope is this share of the forces.
_HIDDEN_SLOPE = 1e-7
#: The least singular value that probes can tell from none, in a cost of the user's own.
_MEASURED_FLAT = 1e-11


class WorkingSet:
    """The primal active-set method. From a good guess it takes one factorisation, and gives every digit.

    Variables at a bound or a kink are pinned, constraints that bind are held, and the rest take Newton's
    step until something stops them. What pulls the wrong way is then let go.
    """

    def __init__(self, model: Model, guess: Guess, reach: Array) -> None:
        self.model, self.limits, self.reach = model, model.limits, reach
        self.low, self.high, self.zero = model.lower - model.x, model.upper - model.x, -model.x
        self.move = np.clip(guess.move, self.low, self.high)
        at_kink = (model.l1 > 0) & (self.move == self.zero)
        self.pinned = guess.pinned | (self.move == self.low) | (self.move == self.high) | at_kink
        self.held, self.multipliers = guess.held.copy(), guess.multipliers.copy()
        self.side = np.sign(self.move - self.zero)
        self.undetermined = np.zeros(model.size, bool)

    def run(self, most: int | None = None) -> Step | None:
        """None if the guess was too poor."""
        model, shortened = self.model, 0
        for _ in range(most or min(10 * (model.size + len(self.held)) + 50, 50 + 10**10 // model.size**3)):
            face, found = self._solve()
            if found.conflict > 64 or not np.isfinite(found.move).all():
                return None
            negligible = (np.abs(found.move) <= 8 * found.rounding).all()
            if negligible:
                self.move = np.clip(self.move + found.move, self.low, self.high)
            elif self._advance(found.move, 1.0, 4 * found.rounding):
                continue
            before = self.multipliers.copy()
            self.multipliers[self.held] += found.multipliers
            curved = [k for k in self.limits.roots if self.held[k]]
            if self._let_go_of_curved(curved):
                continue
            settled = np.allclose(before[curved], self.multipliers[curved], rtol=1e-6, atol=0)
            if curved and not (settled and (negligible or found.ray is not None)):
                continue
            if found.ray is not None:
                if self._advance(found.ray, np.inf, 0 * found.ray):
                    continue
                if self._bends(found.ray).any():
                    # A curved constraint ends every such ray, so this one only touches it.
                    return None
                self.move = self.move + found.ray / np.abs(found.ray / self.reach).max()
                return self._step("unbounded", face, found)
            if self._let_go(face, found):
                continue
            self.undetermined |= face.undetermined
            # Of many minimisers, take the nearest.
            shortened += 1
            if not face.flat.size or curved or shortened > model.size:
                return self._step("solved", face, found)
            if not self._advance(-face.flat_part(self.move), 1.0, 4 * found.rounding):
                return self._step("solved", face, found)
        return None

    def _rows(self) -> Array:
        """The square root of the Lagrangian's Hessian."""
        weights = np.sqrt(np.maximum(self.multipliers, 0.0))
        bends = [weights[k] * root for k, root in self.limits.roots.items() if weights[k]]
        return np.concatenate([self.model.rows, *bends])

    def _errors(self, normals: Array) -> Array:
        """The rounding errors of the constraints' values."""
        sizes, constraints = np.abs(self.model.x) + np.abs(self.move), self.model.summary.constraints
        errors = np.abs(self.limits.values) + np.abs(normals) @ sizes
        for k, root in self.limits.roots.items():
            # A Quadratic is evaluated about the origin, where its terms may be large.
            far = sizes if k < len(constraints) and constraints[k].exact else self.move
            errors[k] += np.linalg.norm(np.abs(root) @ np.abs(far)) ** 2
        return np.asarray(self.model.epsilon * errors)

    def _solve(self) -> tuple[Face, FaceStep]:
        model, held = self.model, self.held
        values, normals = self.limits.at(self.move)
        gradient, pull, way = model.slope(self.move)
        gradient = gradient + model.l1 * self.side * ~self.pinned + self.multipliers @ normals
        noise = model.epsilon * (model.forces + np.abs(self.multipliers) @ np.abs(normals))
        face = Face(model, self._rows(), ~self.pinned, normals[held])
        return face, face.step(gradient, pull, noise, values[held], self._errors(normals)[held], way)

    def _bends(self, direction: Array) -> Array:
        """Each constraint's curvature along a direction, or zero where that is rounding error."""
        bends = np.zeros(len(self.held))
        for k, root in self.limits.roots.items():
            if np.linalg.norm(root @ direction) > 1e-11 * np.linalg.norm(np.abs(root) @ np.abs(direction)):
                bends[k] = np.linalg.norm(root @ direction) ** 2
        return bends

    def _advance(self, direction: Array, longest: float, slack: Array) -> bool:
        """Go along a direction until something stops it, and say whether anything did."""
        stops = np.where(direction > 0, self.high, self.low)
        towards_kink = (self.model.l1 > 0) & (direction * self.side < 0)
        stops = np.where(towards_kink & ((stops - self.zero) * self.side < 0), self.zero, stops)
        moving = ~self.pinned & (np.abs(direction) > slack)
        room = np.divide(stops - self.move, direction, out=np.full(len(stops), np.inf), where=moving)
        values, normals = self.limits.at(self.move)
        rates, bends, gaps = normals @ direction, self._bends(direction), np.maximum(-values, 0.0)
        rising = rates > np.abs(normals) @ (slack + 1e-12 * np.abs(direction))
        root_term = np.sqrt(rates**2 + 2 * bends * gaps)
        ways = np.full(len(values), np.inf)
        np.divide(root_term - rates, bends, out=ways, where=~self.held & (bends > 0))
        np.divide(2 * gaps, rates + root_term, out=ways, where=~self.held & rising)
        if longest == 1:
            ways[~self.held & (self.limits.at(self.move + direction)[0] <= 0)] = np.inf
            ways[~self.held & (values > 64 * self._errors(normals)) & (ways >= 1) & (values + rates > 0)] = (
                0.0
            )
        share = max(0.0, min(room.min(), ways.min(initial=np.inf)))
        stopped = bool(share < longest)
        if stopped or longest == 1:
            self.move = np.clip(self.move + min(share, longest) * direction, self.low, self.high)
        if stopped and room.min() <= share:
            reached = room <= share
            self.move, self.pinned = np.where(reached, stops, self.move), self.pinned | reached
        elif stopped:
            self.held[ways.argmin()] = True
        return stopped

    def _let_go_of_curved(self, curved: list[int]) -> bool:
        wrong = [k for k in curved if self.multipliers[k] < 0]
        self.held[wrong[:1]], self.multipliers[wrong[:1]] = False, 0.0
        return bool(wrong)

    def _pulls(self, found: FaceStep) -> tuple[Array, Array]:
        """For each pinned variable, by how much the model would fall if it rose, and if it fell."""
        l1, slopes, beyond = self.model.l1, found.slopes, self.move - self.zero
        up = np.where(
            self.pinned & (self.move < self.high), -slopes - np.where(beyond >= 0, l1, -l1), -np.inf
        )
        down = np.where(self.pinned & (self.move > self.low), slopes + np.where(beyond > 0, l1, -l1), -np.inf)
        return up, down

    def _let_go(self, face: Face, found: FaceStep) -> bool:
        """Release what holds the point on the wrong side, and say whether there was any."""
        if not self.pinned.any() and not self.held.any():
            return False
        up, down = self._pulls(found)
        noise = 16 * (found.slope_noise + face.multiplier_noise(found) @ np.abs(face.normals))
        pins = np.where(np.maximum(up, down) > noise, np.maximum(up, down) / face.scale, 0.0)
        holds = np.zeros(len(self.held))
        lengths = np.linalg.norm(face.normals / face.scale, axis=1)
        wrong = self.multipliers[self.held] < -16 * face.multiplier_noise(found)
        holds[self.held] = -self.multipliers[self.held] * wrong * lengths
        holds[self.limits.equality] = 0.0
        if holds.max(initial=0.0) > pins.max():
            self.held[holds.argmax()], self.multipliers[holds.argmax()] = False, 0.0
            return True
        released = (pins > 0) & (pins >= (pins.max() if self.model.summary.constraints else 0.1 * pins.max()))
        inside = np.sign(self.move - self.zero)
        self.side = np.where(
            released, np.where(inside != 0, inside, np.where(up > down, 1.0, -1.0)), self.side
        )
        self.pinned = self.pinned & ~released
        return bool(released.any())

    def _step(self, outcome: Outcome, face: Face, found: FaceStep) -> Step:
        model, summary = self.model, self.model.summary
        doubtful = face.may_hide_curvature
        if summary.opaque and face.is_blurred:
            # A column with an offset is far longer than the intercept's, and often makes a faint direction.
            lengths = face.scale[self.undetermined & model.rows.any(axis=0)]
            uneven = lengths.max(initial=0.0) > 100 * lengths.min(initial=np.inf)
            doubtful = model.measured is None or face.flatness > _MEASURED_FLAT or uneven
        if outcome == "unbounded":
            # A table has a minimum, and so has a cost with a ridge.
            of_table = bool(
                found.ray is not None
                and (np.abs(model.lifted(model.rows[: len(model.factor)])) @ np.abs(found.ray)).any()
            )
            doubtful |= (face.is_blurred or of_table) and found.steepness < _HIDDEN_SLOPE
        if face.flat.size:
            doubtful |= summary.convex or bool(
                (np.abs(face.flat[model.diagonal <= 0]).sum(axis=0) == 0).any()
            )
        multipliers = np.where(self.limits.equality, self.multipliers, np.maximum(self.multipliers, 0.0))
        step = Step(
            outcome,
            self.move,
            found.rounding + EPSILON * np.abs(self.move) * ~self.pinned,
            self.undetermined,
            model.lifted(self._rows())[None],
            face.axes[None],
            multipliers[: len(summary.constraints)],
            face.contraction,
            doubtful,
            face.concave,
        )
        idle = np.maximum(*self._pulls(found)) >= -16 * found.slope_noise
        slack = np.abs(self.multipliers[self.held]) <= 16 * face.multiplier_noise(found)
        step = replace(step, idle=bool(idle.any() or (slack & ~self.limits.equality[self.held]).any()))
        if idle.any() and not summary.constraints:
            # A variable that rests on a bound with no force may be free to leave it.
            wider = Face(model, self._rows(), ~self.pinned | idle, self.limits.at(self.move)[1][self.held])
            return replace(step, undetermined=self.undetermined | wider.undetermined)
        return step
