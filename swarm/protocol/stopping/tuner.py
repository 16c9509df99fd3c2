"""The curvature that the root shares with methods that want one, and when it shares a new one."""

from swarm.limits import DENSE_DIMENSION
from swarm.numerics.stiffness import stiffness
from swarm.problem import linalg
from swarm.problem.linalg import Array
from swarm.protocol.stopping.evidence import Reading, differ


class Tuner:
    def __init__(self, hessian: Array, agents: int) -> None:
        self._agents = agents
        self.curvature = self._mean(hessian)
        self._boost, self._from_seq = 1.0, 0
        self._before: tuple[Array, float] | None = None

    def _mean(self, total: Array) -> Array:
        return (total if len(total) <= DENSE_DIMENSION else linalg.diagonal(total)) / self._agents

    def revise(self, reading: Reading, seq: int) -> bool:
        """Whether this audit calls for a new curvature."""
        before, self._before = self._before, (reading.candidate, reading.audit.spread)
        # Far from the optimum, a penalty that follows the multipliers would drive them up in turn.
        if seq < self._from_seq or (reading.model.bends.any() and reading.length > 0.1 * reading.scale):
            return False
        if before is not None and len(reading.model.values) > 1:
            self._balance(reading, *before)
        mean = self._boost * self._mean(stiffness(reading.model, reading.step.target))
        if not differ(mean, self.curvature):
            return False
        # Ever longer gaps between changes leave the method time to converge.
        self.curvature, self._from_seq = mean, seq + seq // 4
        return True

    def _balance(self, reading: Reading, candidate: Array, spread: float) -> None:
        """Agents that stand still and apart are shifting load between constraints. A penalty speeds that."""
        moved = linalg.largest(reading.candidate - candidate) + abs(reading.audit.spread - spread)
        if moved < 0.1 * spread:
            self._boost = min(10 * self._boost, 1e8)
        elif reading.audit.spread < 0.01 * min(reading.length, reading.scale):
            self._boost = max(self._boost / 10, 1.0)
