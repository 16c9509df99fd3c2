"""How an agent comes by its neighbours: what a plan, an overlay and a radio have in common."""

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

from swarm.protocol.config import SwarmConfig
from swarm.protocol.links.peer import Peer
from swarm.protocol.outbox import Outbox
from swarm.protocol.wire.base import VERSION
from swarm.protocol.wire.beacon import Beacon
from swarm.protocol.wire.codec import Outgoing
from swarm.protocol.wire.hello import Hello

Peers = Mapping[str, Peer]


class Caller(NamedTuple):
    """One agent, as a sender of hellos."""

    agent: str
    boot: str
    config: SwarmConfig
    outbox: Outbox

    def say(self, receiver: str | None, **fields: Any) -> None:
        """Send a hello with these fields to one agent, or to all who can hear."""
        hello = Hello(
            v=VERSION, type="hello", sender=self.agent, boot=self.boot, open=self.config.open, **fields
        )
        self.outbox.put(Outgoing("hello" if receiver is None else "to", receiver, hello))


class Finder:
    """Chooses the agents to have links with. This one keeps those of a plan, and subclasses look for them.

    The roster passes on to it the calls of the same names.
    """

    def __init__(self, caller: Caller, neighbours: tuple[str, ...] = ()) -> None:
        self._caller, self._timing = caller, caller.config.timing
        #: The tuple is replaced when they change.
        self.neighbours = neighbours
        #: The factor by which the swarm's size stretches the timers.
        self.pace = caller.config.pace
        #: How many members the last gathering counted.
        self.size = 1

    @property
    def crowd(self) -> int:
        """About how many agents hear a call."""
        return self.size

    def go_online(self, now: float) -> None:
        pass

    def hear(self, message: Hello | Beacon, peers: Peers, now: float) -> None:
        pass

    def relink(self, neighbour: str, peers: Peers, now: float) -> None:
        pass

    def hear_members(self, members: tuple[str, ...], now: float) -> None:
        self.size = len(members)

    def dismiss(self, agent: str) -> None:
        """Have no link with this agent, if there is a choice."""

    def tick(self, peers: Peers, now: float) -> float:
        return inf


class Seeker(Finder):
    """A finder whose neighbours come and go. Each is on trial until its link is up."""

    def __init__(self, caller: Caller) -> None:
        super().__init__(caller)
        #: For each neighbour whose link is not up, when to give up on it.
        self._trials: dict[str, float] = {}
        self._awake_at = inf

    def _forgive_freeze(self, now: float) -> None:
        """Give the trials back the time for which this agent did not run. It wakes once a heartbeat."""
        frozen, self._awake_at = now - self._awake_at - self._timing.heartbeat * self.pace, now
        if frozen > 0:
            self._trials = {agent: end + frozen for agent, end in self._trials.items()}

    def _try(self, agent: str, now: float) -> None:
        """Take an agent as a neighbour, for as long as it may take to greet it."""
        self._forgive_freeze(now)
        self._trials[agent] = now + self._timing.patience * self.pace
        if agent not in self.neighbours:
            self.neighbours = tuple(sorted((*self.neighbours, agent)))

    def dismiss(self, agent: str) -> None:
        self._trials.pop(agent, None)
        if agent in self.neighbours:
            self.neighbours = tuple(name for name in self.neighbours if name != agent)

    def relink(self, neighbour: str, peers: Peers, now: float) -> None:
        if neighbour in peers and peers[neighbour].up:
            self._trials.pop(neighbour, None)
        else:
            self.dismiss(neighbour)

    def tick(self, peers: Peers, now: float) -> float:
        self._forgive_freeze(now)
        for agent in [agent for agent, end in self._trials.items() if end <= now]:
            self.dismiss(agent)
        return min(self._trials.values(), default=inf)
