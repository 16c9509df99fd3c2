"""Follows one swarm from its statuses and reports."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from swarm.limits import MAX_SWARM_VALUES
from swarm.monitor.record.entries import Agents, Entry, Header, Plan, Row
from swarm.monitor.record.folder import Recorder
from swarm.monitor.record.trace import History, Trace
from swarm.monitor.reference.epochs import Yardstick
from swarm.monitor.roster import PRESENT, Member, Roster
from swarm.monitor.timeline import Change, Timeline, totals
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.result import Result
from swarm.protocol.wire.messages import Estimate, Message, Report, Sample, Status


class Monitor:
    """Measures one run. Give it to ``run``, ``simulate`` or ``Swarm``; with ``out`` it also writes a record.

    >>> from swarm import Quadratic, simulate
    >>> monitor = Monitor()
    >>> result = simulate({"a": Quadratic([1], [-1]), "b": Quadratic([1], [-3])}, monitor=monitor)
    >>> bool(monitor.trace().error[-1] == result.error < 1e-5)
    True

    ``trace`` may be called from any thread. The other methods are for whoever feeds the monitor.
    """

    def __init__(self, out: str | PathLike[str] | None = None) -> None:
        self._lock = threading.RLock()
        self._recorder = None if out is None else Recorder(out)
        self._reset()
        self._write(Header(started=time.time()))
        self._flush()

    def _reset(self) -> None:
        self._history = History()
        self._timeline = Timeline(self._history, self._write)
        self._roster = Roster(self._tell)
        #: The plan as it is now known, apart from the agents and the edges.
        self._facts: dict[str, Any] = {"variables": ()}
        self._tick_at, self._at_work = 0.0, False

    def trace(self) -> Trace:
        """The run so far. While it goes on, the last rows wait for the slowest agent's report."""
        with self._lock:
            return self._history.trace()

    def glance(self) -> tuple[Counter[str], Row | None]:
        """How many agents are in each state, and the latest row."""
        with self._lock:
            return Counter(member.state for member in self._roster.members.values()), self._history.latest

    def begin(
        self, config: SwarmConfig, objectives: Mapping[str, Objective], scenario: Callable[[], dict[str, Any]]
    ) -> None:
        """An orchestrator tells what it is about to run. A monitor that attaches never gets this."""
        with self._lock:
            if self._recorder is not None:
                self._recorder.begin(scenario())
            started = self._history.started
            self._reset()
            self._history.started = started
            roster, timeline, graph = self._roster, self._timeline, config.graph
            roster.planned, roster.edges = True, dict.fromkeys(graph.edges)
            roster.members = {
                a: Member(a, "absent" if a in config.absent else "waiting") for a in graph.agents
            }
            roster.working = set(graph.agents) - config.absent
            roster.changed = set(graph.agents)
            timeline.present, timeline.yardstick = set(roster.working), Yardstick(graph, objectives)
            self._facts = {
                "name": config.name,
                "algorithm": config.method.name,
                "mode": config.mode,
                "variables": next(iter(objectives.values())).variables,
                "tolerance": config.stop.tolerance,
            }
            timeline.lockstep = config.mode == "lockstep"
            self._replan()
            timeline.epoch()
            self._advance(0.0)

    def attach(self, name: str) -> None:
        """Name the swarm that will be heard, when there is no orchestrator."""
        with self._lock:
            self._facts["name"] = name
            self._replan()

    def hear(self, message: Message, now: float) -> None:
        """Take a Status, a Report or an Estimate."""
        with self._lock:
            roster = self._roster
            if isinstance(message, Estimate):
                self._learn_variables(message.sender, message.variables, message.x)
            if not isinstance(message, Status | Report):
                return
            known = roster.members.get(message.sender)
            before = known.counters if known and known.boot == message.boot else None
            if (member := roster.hear(message, now)) is None:
                return
            samples = (
                message.samples if isinstance(message, Report) else self._hear_status(member, message, now)
            )
            if samples and not self._facts["variables"]:
                self._learn_variables(
                    member.name, tuple(f"x{k}" for k in range(len(samples[0].x))), samples[0].x
                )
            if samples or member.counters is not before:
                counts = totals(member.counters) - (0 if before is None else totals(before))
                fitting = tuple(s for s in samples if len(s.x) == len(self._facts["variables"]) > 0)
                self._timeline.add(member, fitting, np.maximum(counts, 0), now)
            if roster.working:
                self._at_work, self._history.result = True, None
            elif self._at_work and isinstance(message, Status):
                self._at_work, self._tick_at = False, now
                self._tell_ending(now + 1e-6)  # Just after the last sample.
            if now >= self._tick_at or self._timeline.full:
                self.tick(now)

    def _hear_status(self, member: Member, status: Status, now: float) -> tuple[Sample, ...]:
        """An agent that has ended sends no samples. If its last was missed, its status stands in for it."""
        if not self._roster.planned and status.state != "crashed":
            self._facts |= {"algorithm": status.algorithm, "mode": status.mode}
            self._timeline.lockstep = status.mode != "free"
        if status.x is None or status.verdict is None:
            return ()
        self._learn_variables(member.name, status.variables, status.x)
        if member.sampled[1] >= member.back_at:
            return ()
        age = max(0.0, now - member.born) + 1  # The timeline takes any later time as now.
        return (Sample(round=status.round, age=age, x=status.x, step=0, violation=status.violation),)

    def _learn_variables(self, sender: str, variables: tuple[str, ...], x: Array) -> None:
        known, members = self._facts["variables"], self._roster.members
        if self._roster.planned or variables == known or not len(variables) == len(x) > 0:
            return
        others = (m for m in members.values() if m.name != sender and m.state in PRESENT and not m.done)
        if len(x) == len(known) or not any(m.sampled[0] >= 0 and m.reported for m in others):
            self._facts["variables"] = variables

    def _tell_ending(self, now: float) -> None:
        statuses = (m.status for m in self._roster.members.values() if m.state in PRESENT and m.status)
        endings = {status.verdict.status for status in statuses if status.verdict}
        if endings:
            self._tell(min(endings - {"converged"}, default="converged"), (), now, None)

    def _tell(self, kind: str, agents: tuple[str, ...], now: float, lost: Member | None) -> None:
        if kind == "restart":
            self._replan()
            self._timeline.restart()
        if kind == "back":
            self._timeline.lost = [member for member in self._timeline.lost if member.name not in agents]
        if lost is not None:
            self._timeline.lost.append(lost)
        self._timeline.changes.append(Change(now, kind, agents))

    def note(self, event: Mapping[str, Any], now: float) -> None:
        """The orchestrator has fired an event."""
        with self._lock:
            roster = self._roster
            for action, state in (("crash", "crashed"), ("leave", "left")):
                for member in (roster.members[agent] for agent in event.get(action, ())):
                    if member.state in PRESENT or member.state == "silent":
                        member.ended = True
                        roster.set_state(member, state, now)
            for agent in event.get("start", ()):
                if roster.members[agent].state not in PRESENT:
                    roster.restart(agent, now)
            for kind in ("cut", "heal"):
                for pair in event.get(kind, ()):
                    self._timeline.changes.append(Change(now, kind, tuple(pair), None, "one_way" in event))
            self._advance(now)

    def replace(self, agent: str, objective: Objective, now: float) -> None:
        """An agent's cost has been replaced."""
        with self._lock:
            self._timeline.changes.append(Change(now, "cost", (agent,), objective))

    def tick(self, now: float) -> None:
        """Let time pass. Hearing a message does this too."""
        with self._lock:
            self._tick_at = now + max(0.1, len(self._roster.members) / 1000)
            self._roster.find_silent(now)
            self._advance(now)

    def result(self, now: float) -> Result:
        """The run as the agents have told it."""
        with self._lock:
            return self._roster.result(self._history.plan.algorithm, now)

    @property
    def over(self) -> bool:
        """Whether agents have been heard, and all have gone. Silence alone may be the broker's fault."""
        with self._lock:
            members = self._roster.members.values()
            explained = any(m.done for m in members) or not any(m.state == "silent" for m in members)
            return self._roster.heard and self._roster.over and explained

    def finish(self, result: Result, now: float) -> Result:
        """The result, with the distance from a centralised solution. The run may go on, and finish again."""
        with self._lock, np.errstate(all="ignore"):
            history, timeline = self._history, self._timeline
            for agent, outcome in result.agents.items():
                if (member := self._roster.members.get(agent)) is not None:
                    self._roster.set_state(member, outcome.state, now)
            self._advance(now, everything=True)
            if timeline.yardstick is not None:
                timeline.catch_up(quiet=not self._roster.working)
                estimates = np.full_like(history.held, np.nan)
                for agent, outcome in result.agents.items():
                    if outcome.x is not None and len(outcome.x) == estimates.shape[1]:
                        estimates[history.index[agent]] = outcome.x
                result = replace(result, error=timeline.epoch().score(estimates)[0])
            history.result = result.to_json()
            if self._recorder is not None:
                self._recorder.finish(history.result)
            return result

    def close(self) -> None:
        """Write out what is waiting. A record in which no agent was ever heard is removed."""
        with self._lock:
            self._advance(0.0, everything=True)
            if self._recorder is not None:
                self._recorder.close(keep=any(m.boot is not None for m in self._roster.members.values()))

    def _advance(self, now: float, *, everything: bool = False) -> None:
        roster, timeline = self._roster, self._timeline
        self._replan()
        if timeline.busy:
            timeline.advance(() if everything or timeline.full else roster.awaited(now))
        if roster.changed:
            self._write(Agents(agents={name: roster.members[name].view() for name in sorted(roster.changed)}))
            roster.changed.clear()
        self._flush(now)

    def _replan(self) -> None:
        plan, roster = self._history.plan, self._roster
        if len(roster.members) * len(self._facts["variables"]) > MAX_SWARM_VALUES:
            self._facts["variables"] = ()
        same = all(getattr(plan, key) == value for key, value in self._facts.items())
        if not same or (len(plan.agents), len(plan.edges)) != (len(roster.members), len(roster.edges)):
            self._write(Plan(agents=tuple(roster.members), edges=tuple(roster.edges), **self._facts))

    def _write(self, entry: Entry) -> None:
        self._history.add(entry)
        if self._recorder is not None:
            self._recorder.add(entry)

    def _flush(self, now: float = 0.0) -> None:
        if self._recorder is not None:
            self._recorder.flush(now)
