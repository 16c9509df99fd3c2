"""An agent's own subproblem: its cost plus a quadratic penalty, minimised to rounding error."""

from dataclasses import dataclass

import numpy as np

from swarm.numerics.active_set import ActiveSet
from swarm.problem import linalg
from swarm.problem.cost import Cost, Solve
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective


@dataclass(slots=True)
class _Residual:
    """The subproblem's gradient, with a count of its calls."""

    cost: Cost
    penalty: Array
    linear: Array
    calls: int = 0

    def __call__(self, point: Array) -> Array:
        self.calls += 1
        return self.cost.gradient(point) + linalg.times(self.penalty, point) + self.linear


class Minimiser:
    """Finds argmin f(x) + ½ xᵀPx + bᵀx for one f and P, and many b.

    A quadratic f takes one solve with a cached factor. Any other takes damped Newton steps, which keep an
    old Hessian for as long as it contracts well. Only gradients are compared: values lose half the digits.
    """

    def __init__(self, cost: Cost, penalty: Array) -> None:
        self._cost, self._penalty = cost, penalty
        self._solve: Solve | None = None

    def __call__(self, linear: Array, x: Array) -> tuple[Array, int]:
        """The minimiser, from a guess ``x``, and the number of gradients that it took."""
        residual = _Residual(self._cost, self._penalty, linear)
        fresh = self._solve is None
        solve = self._solve = self._solve or self._cost.newton_solver(x, self._penalty)
        slope = residual(x)
        step = -solve(slope)
        if self._cost.quadratic:
            return x + step, residual.calls
        for _ in range(200):
            size = linalg.largest(step) / max(1.0, linalg.largest(x))
            if not size > 1e-14:
                break
            decrement = -float(slope @ step)
            ahead = residual(x + step)
            following = -solve(ahead) if np.isfinite(ahead).all() else ahead
            shrinkage = abs(float(ahead @ following)) / decrement if decrement > 0 else np.inf
            if shrinkage < (0.25 if fresh else 0.01):
                x, slope, step, fresh = x + step, ahead, following, False
                continue
            if fresh:
                if size < 1e-10:
                    break  # Rounding error has the last word.
                for _ in range(200):
                    if ahead @ step <= 0:
                        break
                    step = step / 2
                    ahead = residual(x + step)
                x, slope = x + step, ahead
            solve = self._solve = self._cost.newton_solver(x, self._penalty)
            step, fresh = -solve(slope), True
        return x + step, residual.calls


class CompositeMinimiser:
    """Like Minimiser, with an l1 term and a domain. It takes proximal Newton steps, inside the domain."""

    def __init__(self, cost: Cost, penalty: Array, shared: Objective) -> None:
        self._cost, self._penalty, self._shared = cost, penalty, shared
        self._solve: ActiveSet | None = None

    def __call__(self, linear: Array, x: Array) -> tuple[Array, int]:
        residual = _Residual(self._cost, self._penalty, linear)
        slope, last = residual(x), np.inf
        for _ in range(50):
            if self._solve is None:
                self._solve = ActiveSet(linalg.add(self._cost.hessian(x), self._penalty), self._shared)
            target = self._solve(slope, x)
            step = target - x
            size = linalg.largest(step) / max(1.0, linalg.largest(x))
            if self._cost.quadratic or not size > 1e-14 or last <= size < 1e-10:
                return target, residual.calls
            kink = float(self._shared.l1_weights @ (np.abs(target) - np.abs(x)))
            gain, share = abs(float(slope @ step) + kink), 1.0
            for _ in range(200):
                ahead = residual(target)
                if np.isfinite(ahead).all() and (ahead @ step + kink <= gain / 2 or share * size < 1e-9):
                    break
                share /= 2
                target = x + share * step
            if share < 1 or size > 0.1 * last:
                self._solve = None
            x, slope, last = target, ahead, size
        return x, residual.calls


def minimiser(cost: Cost, penalty: Array, shared: Objective | None) -> Minimiser | CompositeMinimiser:
    """``shared`` has the l1 term and the domain, if they belong in the subproblem."""
    return Minimiser(cost, penalty) if shared is None else CompositeMinimiser(cost, penalty, shared)
