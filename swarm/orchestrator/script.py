"""The orchestrator's side of a run: which events are due, who really is linked, and when it is over."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

from swarm.errors import CostError
from swarm.protocol.config import SwarmConfig
from swarm.protocol.membership.graph import list_names
from swarm.protocol.result import Result, gather
from swarm.protocol.wire.messages import PRESENT, Status
from swarm.scenario.events import Event
from swarm.scenario.mission import Mission


def started_together(config: SwarmConfig) -> SwarmConfig:
    """Agents in one process start at once, so one that has not answered soon is cut off."""
    if "wait" in config.timing.model_fields_set:
        return config
    return config.with_timing(wait=2 * config.patience)


class Script:
    """The agents decide when they have settled. The script waits until they have noticed all it did."""

    def __init__(self, mission: Mission, status: Callable[[str], Status | None]) -> None:
        self._mission, self._config, self._status = mission, mission.config, status
        self._pending = list(mission.events)
        #: Each is a sender and a receiver.
        self.cuts: set[tuple[str, str]] = set()
        self._changed_at = 0.0

    @property
    def next_round(self) -> float:
        return min((event.round for event in self._pending if event.round is not None), default=inf)

    @property
    def next_time(self) -> float:
        """Of the next timed event, or of the end of the run."""
        return min([self.deadline, *(event.at for event in self._pending if event.at is not None)])

    @property
    def deadline(self) -> float:
        """The agents time out first, unless a link that keeps coming and going wakes them again and again."""
        return self._changed_at + self._config.stop.timeout + self._config.heartbeat

    @property
    def pending(self) -> bool:
        return bool(self._pending)

    def due(self, round: int, now: float, *, quiet: bool) -> list[Event]:
        """Take the events that must fire now."""
        if quiet and self._pending:
            first = self._pending[0]
            round, now = max(round, first.round or 0), max(now, first.at or 0)
        ripe = [(e.round or 0) <= round and (e.at or 0) <= now for e in self._pending]
        events = [event for event, is_ripe in zip(self._pending, ripe, strict=True) if is_ripe]
        self._pending = [event for event, is_ripe in zip(self._pending, ripe, strict=True) if not is_ripe]
        return events

    def touch(self, now: float) -> None:
        self._changed_at = now

    def rewire(self, event: Event) -> Iterator[tuple[str, str, bool]]:
        """Apply a cut or a heal. Gives each receiver, its sender and whether it is now deaf to it."""
        for first, second in event.cut + event.heal:
            for pair in [(first, second)] if event.one_way else [(first, second), (second, first)]:
                (self.cuts.add if event.cut else self.cuts.discard)(pair)
                yield pair[1], pair[0], bool(event.cut)

    def running(self, agent: str) -> bool:
        status = self._status(agent)
        return status is not None and status.state in PRESENT

    def _parts(self) -> list[list[str]]:
        graph, cuts = self._config.graph, self.cuts
        present = {agent for agent in graph.agents if self.running(agent)}
        return graph.parts(present, lambda a, b: (a, b) not in cuts and (b, a) not in cuts)

    def quiet(self) -> bool:
        """Whether every agent has ended, each with an answer for exactly the part that it really is in."""
        everyone = self._config.graph.agents
        for agent in everyone:
            if (status := self._status(agent)) is not None and status.state in ("waiting", "running"):
                return False
        for part in self._parts():
            statuses = [status for agent in part if (status := self._status(agent)) is not None]
            if all(status.state == "stopped" for status in statuses):
                continue
            view, verdict = statuses[0].view, statuses[0].verdict
            if verdict is None or any(status.view != view for status in statuses):
                return False
            answered = all(status.state == "settled" for status in statuses)
            if answered and set(everyone).difference(part) != set(verdict.missing):
                return False
        return True

    def result(self, seconds: float, *, interrupted: bool = False) -> Result:
        config = self._config
        statuses = {agent: self._status(agent) for agent in config.graph.agents}
        result, parts = gather(statuses, config.method.name, seconds), self._parts()
        failures = [
            f"agent {a!r} failed: {s.message}" for a, s in statuses.items() if s and s.state == "failed"
        ]
        if failures and not parts:
            raise CostError(failures[0])
        status, message = result.status, result.message
        if interrupted or not parts:
            status, message = "interrupted", "the run was stopped before its end"
        elif not self.quiet():
            status, message = "timeout", f"no answer within {config.stop.timeout:g} s. Raise stop.timeout"
        elif status in ("converged", "partitioned"):
            shown = list_names([f"[{list_names(part)}]" for part in parts])
            status = "converged" if len(parts) == 1 else "partitioned"
            message = (
                "" if len(parts) == 1 else f"the graph fell into parts, each with its own answer: {shown}"
            )
        notes = result.notes
        if any("no unique answer" in note for note in notes):
            notes = (*(note for note in self._mission.notes if "no single optimum" not in note), *notes)
        else:
            notes = (*self._mission.notes, *notes)
        missing = tuple(agent for agent in config.graph.agents if not self.running(agent))
        return replace(result, status=status, message=message, missing=missing, notes=(*notes, *failures))
