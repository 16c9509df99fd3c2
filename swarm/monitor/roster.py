"""Who is in the swarm and how each is doing, from what the agents say and what an orchestrator did."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

from swarm.limits import MAX_AGENTS
from swarm.monitor.record.entries import AgentView
from swarm.protocol.result import AgentResult, Result, gather
from swarm.protocol.wire.messages import Counters, LinkHealth, Report, Status

WORKING = ("waiting", "running")
PRESENT = (*WORKING, "settled", "stopped")
_ENDINGS = {"crashed": "crash", "left": "leave", "failed": "fail", "silent": "silent"}
#: An agent that has ended reports this many times less often than one at work.
_RESTING = 20


@dataclass(eq=False, slots=True)
class Member:
    """One run of one agent."""

    name: str
    state: str = "absent"
    boot: str | None = None
    #: The boot before this one. Its messages may still be on their way.
    previous: str | None = None
    #: The orchestrator has ended it, whatever it still says. A last will, though, can be a false alarm.
    ended: bool = False
    #: It has ended with the others, and gone.
    done: bool = False
    round: int = 0
    #: The round and the time of its last sample.
    sampled: tuple[int, float] = (-1, -inf)
    heard_at: float = 0.0
    #: When it was last heard again, after it had been taken for lost.
    back_at: float = 0.0
    reported: bool = False
    #: When its last report came, if it was running then.
    steady_at: float | None = None
    #: When it started, on the monitor's clock.
    born: float = inf
    busy: float = 0.0
    counters: Counters = field(default_factory=Counters)
    links: dict[str, LinkHealth] = field(default_factory=dict)
    status: Status | None = None

    def view(self) -> AgentView:
        status, counters = self.status, self.counters
        verdict = status.verdict if status and self.state in ("settled", "stopped") else None
        return AgentView(
            state=self.state,
            round=self.round,
            verdict=verdict and verdict.status,
            message=(status.message if status else "") or (verdict.message if verdict else ""),
            busy=self.busy,
            messages=counters.messages,
            bytes=counters.bytes,
            resends=counters.resends,
            rejected=min(sum(counters.rejected.values()), 2**53 - 1),
            links=self.links,
        )


class Roster:
    """``tell`` gets each change: its kind, the agents, the time, and a run that was cut short."""

    def __init__(self, tell: Callable[[str, tuple[str, ...], float, Member | None], None]) -> None:
        self._tell = tell
        self.members: dict[str, Member] = {}
        self.edges: dict[tuple[str, str], None] = {}
        #: An orchestrator has named the agents, and names the faults.
        self.planned = False
        self.working: set[str] = set()
        #: The agents of which there is news.
        self.changed: set[str] = set()
        self._down: set[tuple[str, str]] = set()
        #: The longest recent time between two reports of a working agent.
        self._pace, self._pace_at = 1.0, 0.0

    def find(self, name: str) -> Member | None:
        if name not in self.members and not self.planned and len(self.members) < MAX_AGENTS:
            self.members[name] = Member(name)
        return self.members.get(name)

    def hear(self, message: Status | Report, now: float) -> Member | None:
        """The sender, unless the message is a stranger's or from its past."""
        member = self.find(message.sender)
        if member is None or message.boot == member.previous:
            return None
        will = message.state == "crashed"
        if will and member.boot != message.boot and member.state != "absent":
            return None
        if member.boot not in (None, message.boot):
            member = self.restart(member.name, now)
        member.boot, member.heard_at = message.boot, now
        if not will:
            member.round = message.round
            if isinstance(message, Status):
                member.status = message
                if not member.reported:
                    member.counters = message.counters
                self._connect(member.name, message.neighbours)
            else:
                self._hear_report(member, message, now)
        if message.state == "done":
            member.done = True
            verdict = member.status and member.status.verdict
            self.set_state(member, "stopped" if verdict and verdict.wave is None else "settled", now)
        elif not member.ended:
            self.set_state(member, message.state, now)
        self.changed.add(member.name)
        return member

    def _hear_report(self, member: Member, report: Report, now: float) -> None:
        if member.steady_at is not None and report.state == "running":
            gap = now - member.steady_at
            if gap > self._pace or now > self._pace_at + 10 * self._pace:
                self._pace, self._pace_at = max(1.0, gap), now
        if not self.planned:
            self._connect(member.name, tuple(report.links))
            self._compare_links(member, report, now)
        member.steady_at = now if report.state == "running" else None
        member.reported, member.born = True, min(member.born, now - report.age)
        member.busy, member.links, member.counters = report.busy, report.links, report.counters

    def _connect(self, name: str, neighbours: tuple[str, ...]) -> None:
        for other in () if self.planned else neighbours:
            if other != name and self.find(other) is not None:
                self.edges[min(name, other), max(name, other)] = None

    def _compare_links(self, member: Member, report: Report, now: float) -> None:
        for name, link in report.links.items():
            pair, other = (min(name, member.name), max(name, member.name)), self.members.get(name)
            before = member.links.get(name)
            if before is None or other is None or before.up == link.up or (pair in self._down) != link.up:
                continue
            if link.up:
                self._down.remove(pair)
                self._tell("heal", pair, now, None)
            elif other.state in PRESENT and not other.done and now - other.heard_at < self._limit(other):
                self._down.add(pair)
                self._tell("cut", pair, now, None)

    def restart(self, name: str, now: float) -> Member:
        """A new run of an agent. If nobody else is left, it is the first of a new run of the swarm."""
        old = self.members[name]
        if not old.done:
            self.set_state(old, "crashed" if old.state in PRESENT else old.state, now)
        if not self.planned and self.heard and self.over:
            self._tell("restart", (), now, None)
            for other in self.members.values():
                other.state, other.done = "absent", False
            self.changed.update(self.members)
        member = self.members[name] = Member(name, "waiting", previous=old.boot, heard_at=now)
        self.working.add(name)
        self.changed.add(name)
        self._tell("start" if old.state != "absent" or self.planned else "join", (name,), now, None)
        return member

    def set_state(self, member: Member, state: str, now: float) -> None:
        before, member.state = member.state, state
        if state == before:
            return
        self.changed.add(member.name)
        (self.working.add if state in WORKING else self.working.discard)(member.name)
        if before in PRESENT and state in _ENDINGS:
            self._tell(_ENDINGS[state], (member.name,), now, member if before in WORKING else None)
        elif before not in PRESENT and state in PRESENT:
            kind = {"absent": "join", "silent": "back", "crashed": "back"}.get(before, "start")
            member.back_at = now if kind == "back" else member.back_at
            self._tell(kind, (member.name,), now, None)

    def _limit(self, member: Member) -> float:
        # Agents of a large swarm report less often.
        pace = max(self._pace, len(self.members) / 300)
        return 4 * pace * (1 if member.state == "running" else _RESTING / 2)

    def awaited(self, now: float) -> list[Member]:
        """The agents whose next samples are worth waiting for."""
        members = (self.members[name] for name in self.working)
        return [m for m in members if m.state == "running" and now - m.heard_at < self._limit(m)]

    def find_silent(self, now: float) -> None:
        """Mark the agents that say nothing, and that their neighbours have given up or cannot speak for."""
        for member in self.members.values():
            if member.state in PRESENT and not member.done and now - member.heard_at > self._limit(member):
                others = (self.members.get(name) for name in member.links)
                witnesses = [o for o in others if o and o.state in PRESENT and o.heard_at > member.heard_at]
                links = [o.links.get(member.name) for o in witnesses if now - o.heard_at < self._limit(o)]
                if not any(link and link.up for link in links) and (links or not self.planned):
                    self.set_state(member, "silent", now)

    @property
    def heard(self) -> bool:
        """Whether any agent has spoken for itself. A last will may be left from an old run."""
        return any(member.status is not None for member in self.members.values())

    @property
    def over(self) -> bool:
        """Whether nobody is left."""
        return all(member.done or member.state not in PRESENT for member in self.members.values())

    def result(self, algorithm: str, seconds: float) -> Result:
        """The run as a listener sees it."""
        statuses = {
            name: m.status.model_copy(
                update={"state": m.state, "round": m.round, "counters": m.counters}
                | ({"verdict": None} if m.state in WORKING else {})
            )
            for name, m in self.members.items()
            if m.status is not None
        }
        result = gather(statuses, algorithm, seconds)
        agents = {name: result.agents.get(name) or AgentResult(m.state) for name, m in self.members.items()}
        return replace(result, agents=agents)
