"""Links for strangers that can all hear each other: a few for each agent, chosen at random.

An agent calls, a few of those who hear it offer a link, and it greets some of these. Random links give a
shallow graph that is hard to split. No link that works is ever given up, as each change restarts the solve.
"""

from math import inf
from random import Random

from swarm.protocol.config import pace_for
from swarm.protocol.membership.finder import Caller, Peers, Seeker
from swarm.protocol.wire.beacon import Beacon
from swarm.protocol.wire.hello import Hello

#: An agent seeks links until it has the first number, and accepts them until it has the second. Each link is
#: sought by one end, so the mean degree stays below twice the first, and somebody always has room.
MIN_DEGREE, MAX_DEGREE = 3, 8
#: About how many agents answer a first call, however many hear it.
_OFFERS = 8
#: The links that an agent makes to another group. Two, so that one loss does not part the groups again.
_BRIDGES = 2
#: In heartbeats: for how long offers are collected, and the least and the most between a seeker's calls.
_CHOOSING, _FIRST_GAP, _LAST_GAP = 0.05, 0.5, 2.0


class Overlay(Seeker):
    """Keeps an agent linked to at least MIN_DEGREE others, and joins its group to any that it hears."""

    def __init__(self, caller: Caller) -> None:
        super().__init__(caller)
        self._random = Random(caller.boot)
        self._members = frozenset([caller.agent])
        #: The agents that have called of late, each with how often and when last.
        self._callers: dict[str, tuple[int, float]] = {}
        #: The size of the largest group that has made an offer since this agent's own last count.
        self._largest = 1
        self._offers: list[str] = []
        self._call_at = self._choose_at = inf
        #: The heartbeats until a seeker's next call, and whether the next call was planned while seeking.
        self._gap, self._sought = _FIRST_GAP, False

    @property
    def crowd(self) -> int:
        return max(self.size, self._largest, len(self._callers))

    @property
    def _wanted(self) -> int:
        """How many more links to seek."""
        return MIN_DEGREE - len(self.neighbours)

    @property
    def _seeking(self) -> bool:
        """Whether it has too few links. In a small group, one to each of the others is all there can be."""
        return self._wanted > 0 and (not self.neighbours or self.crowd > len(self.neighbours) + 1)

    @property
    def _counted(self) -> bool:
        """Whether the last count covers its links. Until then, a stranger may well be a member."""
        return self._members.issuperset(self.neighbours)

    def go_online(self, now: float) -> None:
        self._gap = _FIRST_GAP
        self._call_at = min(self._call_at, now) if self._seeking else self._next_call(now)

    def hear(self, message: Hello | Beacon, peers: Peers, now: float) -> None:
        sender, has_room = message.sender, len(self.neighbours) < MAX_DEGREE
        if isinstance(message, Beacon):
            if has_room:
                self._try(sender, now)
            else:
                self._caller.say(sender, says="full")
        elif message.says == "full":
            self.dismiss(sender)
            self._call_soon(now)
        elif sender in self.neighbours:
            return
        elif message.says == "offer":
            self._largest = max(self._largest, message.size)
            self._offers.append(sender)
            self._choose_at = min(self._choose_at, now + _CHOOSING * self._timing.heartbeat)
        elif message.says == "call" and (message.seeking or sender not in self._members):
            calls = self._callers.get(sender, (0, now))[0] + 1
            self._callers[sender] = calls, now
            if self._sought:  # Its own offers may be queued behind such calls, so it waits for a pause.
                pause = _CHOOSING * self._timing.heartbeat * self.pace * self._random.uniform(1.0, 2.0)
                self._call_at = max(self._call_at, now + pause)
            # Few can hear one that has to call again, so each of those must be the readier to answer.
            if has_room and self._random.random() * self.crowd < _OFFERS * calls:
                self._caller.say(sender, says="offer", size=self.size)
        self._set_pace()

    def relink(self, neighbour: str, peers: Peers, now: float) -> None:
        super().relink(neighbour, peers, now)
        self._gap = _FIRST_GAP
        self._call_soon(now)

    def hear_members(self, members: tuple[str, ...], now: float) -> None:
        if len(members) == self.size and self._members.issuperset(members):
            return
        shrunk = not self._members.issubset(members)
        super().hear_members(members, now)
        self._members, self._largest = frozenset(members), 1
        self._callers = {agent: calls for agent, calls in self._callers.items() if agent not in self._members}
        self._set_pace()
        if shrunk or self._seeking:  # Those who are gone may be a group of their own by now.
            self._call_at = min(self._call_at, self._next_call(now))

    def _set_pace(self) -> None:
        self.pace = pace_for(self.crowd * MIN_DEGREE)

    def _call_soon(self, now: float) -> None:
        if self._seeking:
            self._call_at = min(self._call_at, self._next_call(now))

    def _next_call(self, now: float) -> float:
        """A group calls about once a heartbeat, whatever its size. A seeker does not wait its turn."""
        heartbeat = self._timing.heartbeat * self.pace
        if self._seeking:
            return now + heartbeat * self._gap * self._random.uniform(1.0, 1.5)
        return now + heartbeat * self.crowd * self._random.uniform(0.0, 2.0)

    def tick(self, peers: Peers, now: float) -> float:
        trials = len(self._trials)
        super().tick(peers, now)
        if len(self._trials) < trials:
            self._call_soon(now)
        if self._choose_at <= now:
            self._choose(now)
        if self._call_at <= now:
            self._call(now)
        return min(self._call_at, self._choose_at, *self._trials.values())

    def _call(self, now: float) -> None:
        long_ago = now - self._timing.patience * self.pace * max(1, self.size / _OFFERS)
        if self._counted:  # Until then the callers are all that shows the swarm's size.
            self._callers = {agent: calls for agent, calls in self._callers.items() if calls[1] > long_ago}
            self._set_pace()
        # One that has found its links since it planned this call waits its turn instead.
        if self._seeking or (self._counted and not self._sought):
            self._caller.say(None, size=self.size, seeking=self._seeking)
        self._call_at, self._sought = self._next_call(now), self._seeking
        self._gap = min(2 * self._gap, _LAST_GAP)

    def _choose(self, now: float) -> None:
        """Greet some of those that have made an offer, strangers first."""
        offers = [agent for agent in dict.fromkeys(self._offers) if agent not in self.neighbours]
        self._offers, self._choose_at = [], inf
        self._random.shuffle(offers)
        offers.sort(key=self._members.__contains__)
        count = self._wanted
        if self._counted:
            strangers = sum(agent not in self._members for agent in offers)
            count = max(count, min(_BRIDGES, strangers, MAX_DEGREE - len(self.neighbours)))
        for agent in offers[: max(0, count)]:
            self._try(agent, now)
