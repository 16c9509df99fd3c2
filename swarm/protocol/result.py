"""What a run came to, put together from the agents' last statuses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from swarm.problem.linalg import Array
from swarm.protocol.wire.messages import PRESENT, Status

#: If agents end differently, the first of these that occurs names the run.
_WORST_FIRST = ("diverged", "stalled", "timeout", "max-rounds", "partitioned", "converged")


@dataclass(frozen=True, eq=False)
class AgentResult:
    #: settled, stopped (with no answer), waiting or running; or left, failed, crashed or absent.
    state: str
    x: Array | None = None
    #: What the method gives beside x: `multipliers` for private constraints, `ergodic` for rlc.
    outputs: Mapping[str, list[float]] = field(default_factory=dict)
    #: By how much x breaks the worst of this agent's constraints.
    violation: float | None = None
    #: Why it failed.
    message: str = ""

    def to_json(self) -> dict[str, Any]:
        optional = {"violation": self.violation, "message": self.message or None}
        return {
            "state": self.state,
            "x": None if self.x is None else self.x.tolist(),
            **self.outputs,
            **{key: value for key, value in optional.items() if value is not None},
        }


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run. Only the status `converged` promises that ``x`` is the optimum."""

    #: converged, partitioned, max-rounds, timeout, diverged, stalled or interrupted.
    status: str
    algorithm: str
    #: The exchanges of the busiest agent, start-up and stopping included.
    rounds: int
    variables: tuple[str, ...]
    agents: Mapping[str, AgentResult]
    #: Why the status is not `converged`.
    message: str = ""
    notes: tuple[str, ...] = ()
    #: The planned agents whose costs are not in the answer.
    missing: tuple[str, ...] = ()
    #: How the agents knew that they had converged: exact, newton, bound or estimate.
    evidence: str | None = None
    #: The relative distance from a centralised solution, if the monitor had the data for one.
    error: float | None = None
    seconds: float = 0.0
    #: Totals over the agents. Messages and bytes are those between neighbours.
    messages: int = 0
    bytes: int = 0
    resends: int = 0
    rejected: int = 0
    gradient_calls: int = 0

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def x(self) -> Array | None:
        """The first remaining agent's estimate. After `converged`, all hold the same."""
        return next((agent.x for agent in self.agents.values() if agent.x is not None), None)

    @property
    def violation(self) -> float | None:
        """By how much the worst private constraint is broken."""
        return max((a.violation for a in self.agents.values() if a.violation is not None), default=None)

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return vars(self) | {
            "violation": self.violation,
            "agents": {name: agent.to_json() for name, agent in self.agents.items()},
        }


def gather(statuses: Mapping[str, Status | None], algorithm: str, seconds: float) -> Result:
    """The result as these agents see it. An agent that never started has no status."""
    known = [status for status in statuses.values() if status is not None]
    present = [status for status in known if status.state in PRESENT]
    verdicts = [status.verdict for status in present if status.verdict is not None]
    worst = min(verdicts, key=lambda verdict: _WORST_FIRST.index(verdict.status), default=None)
    ended = worst if len(verdicts) == len(present) else None
    counters = [status.counters for status in known]
    return Result(
        status="interrupted" if ended is None else ended.status,
        algorithm=algorithm,
        rounds=max((status.round for status in known), default=0),
        variables=next((status.variables for status in (*present, *known)), ()),
        agents={name: _agent(status) for name, status in statuses.items()},
        message="the run was stopped before it had an answer" if ended is None else ended.message,
        notes=tuple(dict.fromkeys(note for verdict in verdicts for note in verdict.notes)),
        missing=() if ended is None else ended.missing,
        evidence=None if ended is None else ended.evidence,
        seconds=seconds,
        messages=sum(count.messages for count in counters),
        bytes=sum(count.bytes for count in counters),
        resends=sum(count.resends for count in counters),
        rejected=sum(sum(count.rejected.values()) for count in counters),
        gradient_calls=sum(count.gradient_calls for count in counters),
    )


def _agent(status: Status | None) -> AgentResult:
    if status is None:
        return AgentResult("absent")
    if status.state not in PRESENT:
        return AgentResult(status.state, message=status.message)
    x = None if status.x is None else status.x.copy()
    return AgentResult(status.state, x, status.outputs, status.violation)
