"""What the rest of the protocol may ask about who belongs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from swarm.errors import ClashError, InputError
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.membership.finder import Caller, Finder
from swarm.protocol.membership.finder import Peers as Peers
from swarm.protocol.membership.graph import list_names
from swarm.protocol.membership.terms import clash, terms
from swarm.protocol.outbox import Outbox
from swarm.protocol.reporter import Reporter
from swarm.protocol.wire.beacon import Beacon
from swarm.protocol.wire.hello import Hello
from swarm.protocol.wire.messages import Roll


class Shape(NamedTuple):
    """The graph's constants, from which ledger methods take their steps. Neighbours must use the same."""

    max_degree: int
    lambda_2: float
    lambda_n: float

    @classmethod
    def bound(cls, max_degree: int) -> "Shape":
        """For any graph of that degree. Steps are safe with these upper bounds, and lambda_2 only tunes."""
        return cls(max_degree, 1.0, 2.0 * max(1, max_degree))


class Place(NamedTuple):
    """An agent's place in a spanning tree."""

    parent: str | None
    children: tuple[str, ...]


class Standing(NamedTuple):
    """What an answer from some set of members is worth."""

    #: The members, in the form that goes down the tree.
    roll: Roll
    #: Why they are too few for any answer, if they are.
    shortfall: str = ""
    #: Why their answer is only that of a part, if it is.
    partition: str = ""


class Roster(ABC):
    """One agent's knowledge of the swarm: whom to link to, whom to admit, and whose answer counts.

    ``shape``, ``standing`` and ``members`` may be called from a computing thread, and change nothing.
    """

    #: The agents and their links are listed in advance.
    planned = False

    def __init__(
        self,
        agent: str,
        boot: str,
        config: SwarmConfig,
        objective: Objective,
        outbox: Outbox,
        reporter: Reporter,
    ) -> None:
        self._agent, self._boot, self._config = agent, boot, config
        self._outbox, self._reporter = outbox, reporter
        self._terms = terms(config, objective)
        self._finder = self._make_finder(Caller(agent, boot, config, outbox))
        #: Some swarm that this agent has met has stopped waiting for agents.
        self.formed = False

    @abstractmethod
    def _make_finder(self, caller: Caller) -> Finder: ...

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The agents to have links with. The tuple is replaced when they change."""
        return self._finder.neighbours

    @property
    def pace(self) -> float:
        """The factor by which the swarm's present size stretches the timers."""
        return self._finder.pace

    def terms_for(self, neighbour: str) -> Mapping[str, str]:
        """The settings that a beacon to this neighbour states."""
        return self._terms

    def check_new_cost(self, objective: Objective) -> None:
        """Raise InputError if the cost differs in what all agents must share."""
        for key, value in terms(self._config, objective).items():
            if value != self._terms.get(key, value):
                raise InputError(
                    f"a new cost must keep what the agents share: {key} is {value!r} now "
                    f"but was {self._terms[key]!r}"
                )

    def admit(self, beacon: Beacon, now: float) -> bool:
        """Whether a link may come up. Raises ClashError if this agent is the one that must go."""
        if (difference := clash(self._terms, beacon.terms)) is None:
            return True
        if not self.formed:
            raise ClashError(
                f"agent {self._agent!r} and its neighbour {beacon.sender!r} were started with different "
                f"settings: {difference}. Give both the same scenario and options"
            )
        self._reporter.reject("clash", beacon.sender, difference, now)
        return False

    def note_formed(self, now: float) -> None:
        """The swarm is at work, as a gathering or a neighbour has shown."""
        self.formed = True

    def go_online(self, now: float) -> None:
        """The transport works, for the first time or again."""
        self._finder.go_online(now)

    def hear(self, message: Hello | Beacon, peers: Peers, now: float) -> None:
        """Take a hello, or a beacon from an agent that is not in ``neighbours``."""
        if not self.planned or message.sender in self._config.graph.rank:
            self._finder.hear(message, peers, now)

    def relink(self, neighbour: str, peers: Peers, now: float) -> None:
        """A link has come up or gone down."""
        self._finder.relink(neighbour, peers, now)

    def hear_members(self, members: tuple[str, ...], now: float) -> None:
        """A gathering has counted these members."""
        self._finder.hear_members(members, now)

    def tick(self, peers: Peers, now: float) -> float:
        """Send what is due. Returns when to be called again."""
        return self._finder.tick(peers, now)

    @abstractmethod
    def may_start(self, peers: Peers, now: float) -> bool:
        """Whether to stop waiting for neighbours."""

    def lacks_neighbours(self, peers: Peers) -> bool:
        """Whether an agent that was expected from the start has no link."""
        return False

    def place(self, peers: Peers) -> Place | None:
        """This agent's place in the tree that all can work out, if there is one and its links are all up."""
        return None

    def roll(self, peers: Peers, now: float) -> Roll:
        """This agent's own entry for the way up: itself, and the planned neighbours that it lacks."""
        return Roll(members=(self._agent,))

    @abstractmethod
    def standing(self, roll: Roll) -> Standing:
        """Judge the roll of a whole connected part. With no ``members``, the whole plan took part."""

    def _shortfall(self, members: tuple[str, ...]) -> str:
        """Why these members are too few for an answer, if they are."""
        fewest = self._config.at_least or 1
        if len(members) >= fewest:
            return ""
        return (
            f"an answer needs at least {fewest} members, and the swarm {self._config.name!r} has only "
            f"{list_names(members)}. Start more agents, or lower membership.at_least"
        )

    @abstractmethod
    def members(self, roll: Roll) -> tuple[str, ...]:
        """The members that a roll from ``standing`` names."""

    def awaited(self, known: Mapping[str, object], now: float) -> tuple[str, ...]:
        """In a relay: the agents without which there is no answer yet, given those ever heard of."""
        return ()

    @property
    @abstractmethod
    def shape(self) -> Shape: ...
