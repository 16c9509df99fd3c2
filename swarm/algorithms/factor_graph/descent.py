"""The root's Gauss-Newton iteration, from one start to a local minimum."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from swarm.algorithms.factor_graph.messages import Share, Solved

T = TypeVar("T")
#: A stretch of the root's plan. It yields the fields of each question, and is sent the swarm's share.
Passes = Generator[dict[str, Any], Share, T]

#: The root has eliminated every variable, so it needs no values to take the step.
_STEP = Solved(values=np.zeros((0, 1)))

#: Each diagonal entry grows by at least this share, which is just above rounding error. It keeps directions
#: that no factor determines where they are.
LEAST_DAMPING = 1e-14
#: Levenberg-Marquardt's damping starts here, and the search gives up beyond the most.
_FIRST_DAMPING, _MOST_DAMPING = 1e-9, 1e6
#: Gauss-Newton often raises the cost on its way to a good minimum. So many steps in a row may fail to lower it.
_PATIENCE = 4
_SHORTEST_FRACTION = 0.02
#: A matrix with more entries than this is used again, if the step gains less than this share of the cost and
#: cuts the decrement to this share. After a longer step, the old matrix is wrong along a map's soft bends.
_LARGE_MATRIX, _NEAR, _GOOD_CONTRACTION = 25_000, 1e-4, 0.2


@dataclass(frozen=True)
class Outcome:
    """Where a descent ended. The swarm is at that point, and ``share`` is from the last pass."""

    share: Share
    #: Why it is no local minimum, if it is not.
    failure: str = ""

    @property
    def cost(self) -> float:
        return math.inf if self.share.cost is None else self.share.cost


class Descent:
    """Plain steps while they work, and otherwise shorter and damped ones from the best point so far."""

    def __init__(self, tolerance: float, most_passes: int) -> None:
        self._tolerance, self._most_passes = tolerance, most_passes
        self._floor = self._damping = LEAST_DAMPING
        #: The cost at the point that the agents have saved as `base`.
        self._base = math.inf
        #: δᵀHδ for the step from there.
        self._decrement = math.inf
        self._patience, self._failures, self._fraction = _PATIENCE, 0, 1.0

    def run(self, **move: Any) -> Passes[Outcome]:
        """``move`` holds the fields that take the swarm to the start."""
        fields: dict[str, Any] | str = {"ask": "step", **move}
        for _ in range(self._most_passes):
            assert isinstance(fields, dict)
            share = yield {"damping": self._damping, **fields}
            if isinstance(fields := self._next(share, exact=fields["ask"] == "step"), str):
                break
        else:
            fields = f"δᵀHδ was still {self._decrement:.2g} after {self._most_passes} steps"
        if fields and math.isfinite(self._base):
            share = yield {"ask": "step", "load": "base", "damping": self._damping}
        return Outcome(share, fields)

    def _next(self, share: Share, exact: bool) -> dict[str, Any] | str:
        """The fields of the next question, or why there is none: an empty text at a local minimum."""
        if share.cost is None:
            if math.isinf(self._base):
                return "the cost or its derivative is not finite at the initial values"
            return self._retreat()
        if share.summary is None:
            self._floor = self._damping * 10 if self._damping == self._floor else self._floor
            self._damping *= 10
            return {"ask": "step"} if self._floor < _FIRST_DAMPING else "rounding error swamps the equations"
        decrement = float(share.summary.decrement[0])
        small = self._is_small(decrement, share.cost)
        if share.cost > self._base * (1 + 1e-13) + (self._tolerance if small else 0):
            self._failures += 1
            return {"ask": "step", "solved": _STEP} if self._failures <= self._patience else self._retreat()
        if small:
            if exact and self._damping == self._floor:
                return ""
            self._damping = self._floor
            return {"ask": "step", "likely_last": True}
        return self._advance(share, share.cost, decrement)

    def _is_small(self, decrement: float, cost: float) -> bool:
        """The test for a minimum. A cost below 1 is held to the tolerance relatively, while steps still help."""
        tolerance = self._tolerance
        return decrement <= tolerance and (
            decrement <= tolerance * max(cost, tolerance) or decrement > self._decrement / 2
        )

    def _advance(self, share: Share, cost: float, decrement: float) -> dict[str, Any]:
        """Make the present point the base, and step from it."""
        if not self._patience and cost < self._base:
            # The model promised to gain half the decrement.
            if self._fraction < 1 or self._base - cost < self._decrement / 8:
                self._damping = max(self._damping * 4, _FIRST_DAMPING)
            else:
                self._damping = self._damping / 8 if self._damping > _FIRST_DAMPING else self._floor
        contraction = decrement / self._decrement
        last = 0 < decrement * contraction <= self._tolerance
        near = decrement < _NEAR * cost and contraction < _GOOD_CONTRACTION and self._patience
        cheap = share.largest_matrix > _LARGE_MATRIX and near and not last
        self._base, self._decrement, self._failures, self._fraction = cost, decrement, 0, 1.0
        return {
            "ask": "cheap step" if cheap else "step",
            "save": "base",
            "solved": _STEP,
            "likely_last": last,
        }

    def _retreat(self) -> dict[str, Any] | str:
        """Go back to the base, and try a part of its step. If short ones fail too, damp it."""
        self._patience = 0
        self._fraction /= 3
        if self._fraction > _SHORTEST_FRACTION:
            return {"ask": "step", "load": "base", "fraction": self._fraction}
        self._damping, self._fraction = max(self._damping * 100, _FIRST_DAMPING), 1.0
        if self._damping > _MOST_DAMPING:
            return (
                "no step lowers the cost, though its gradient is not zero. Check any CustomFactor's Jacobians"
            )
        self._decrement = math.inf
        return {"ask": "step", "load": "base"}
