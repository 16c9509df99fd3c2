"""Who talks to whom. Random graphs use only ``Random.random``, whose stream is the same on every device."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise, product
from random import Random
from typing import ClassVar, Self

from pydantic import Field, model_validator

from swarm.errors import InputError
from swarm.limits import MAX_EDGES
from swarm.protocol.membership.graph import Graph
from swarm.registry import Registry, did_you_mean
from swarm.scenario.fields import FilePath, Name, Pairs
from swarm.scenario.locations import KeyedError
from swarm.settings import Settings

Edge = tuple[str, str]
#: The children of an agent in the tree of `auto`. It is one hop deep for 9 agents, and two for 73.
_BRANCHES = 8


class Topology(Settings, ABC):
    """A topology's settings. Subclass it, and register it in the entry-point group ``swarm.topologies``."""

    kind: ClassVar[str]
    #: What to tell the user if the graph is not connected.
    mend: ClassVar[str] = "Add an edge between them"

    @abstractmethod
    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        """Pairs of neighbours. Every device must get the same ones, so draw only from ``random``."""

    def graph(self, agents: Sequence[str], seed: int = 0) -> Graph:
        """The plan for these agents."""
        return Graph(agents, self.links(agents, Random(seed)), self.mend)


def _check_size(edges: float) -> None:
    if edges > MAX_EDGES:
        raise InputError(
            f"about {edges:.0f} edges are more than the limit of {MAX_EDGES}. Use a sparser graph"
        )


def _unknown(agent: str, agents: Sequence[str]) -> str:
    return f"unknown agent {agent!r}. {did_you_mean(agent, agents)}"


class Auto(Topology):
    """A shallow graph with few links for each agent, which stays connected after the loss of any one.

    It is a tree whose agents are also joined in a ring, in random order. The tree keeps it shallow. The ring
    keeps it connected, and its links are shortcuts between branches, which speeds up the ledger methods.
    """

    kind = "auto"

    def links(self, agents: Sequence[str], random: Random) -> Iterator[Edge]:
        for k, agent in enumerate(agents[1:]):
            yield agents[k // _BRANCHES], agent
        rest = sorted(agents[1:], key=lambda _: random.random())
        yield from pairwise([*rest, rest[0]] if len(rest) > 2 else rest)


class Range(Topology):
    """Agents move, and each links to those that it hears. With tracks, a radio of that range is injected."""

    kind = "range"
    radius: float | None = Field(None, gt=0)
    """How far the injected radio reaches, in the units of the tracks."""
    tracks: FilePath | None = None
    """A table with the columns time, agent, x and y. Agents go straight between rows, then stand still."""

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.radius is None) != (self.tracks is None):
            raise ValueError("radius and tracks go together. Give both, or neither for a real radio")
        return self

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        return ()

    def graph(self, agents: Sequence[str], seed: int = 0) -> Graph:
        return Graph(agents, None)


class Line(Topology):
    """Each agent is joined to the next."""

    kind = "line"

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        return pairwise(agents)


class Ring(Topology):
    """A line whose ends are joined."""

    kind = "ring"

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        return pairwise([*agents, agents[0]] if len(agents) > 2 else agents)


class Star(Topology):
    """One agent is joined to all others."""

    kind = "star"
    hub: Name | None = None
    """By default, the first agent."""

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        hub = self.hub or agents[0]
        if hub not in agents:
            raise KeyedError(_unknown(hub, agents), "hub")
        return ((hub, agent) for agent in agents if agent != hub)


class Complete(Topology):
    """Every agent is joined to every other."""

    kind = "complete"

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        _check_size(math.comb(len(agents), 2))
        return combinations(agents, 2)


class Grid(Topology):
    """Agents fill a grid row by row, as near to a square as they can. The last row may be short."""

    kind = "grid"
    rows: int | None = Field(None, ge=1)
    columns: int | None = Field(None, ge=1)

    def links(self, agents: Sequence[str], random: Random) -> Iterator[Edge]:
        count = len(agents)
        width = self.columns or math.ceil(count / self.rows if self.rows else math.sqrt(count))
        if self.rows and math.ceil(count / width) != self.rows:
            raise InputError(f"{count} agents do not make {self.rows} rows of {width}. Give only `columns`")
        for k, agent in enumerate(agents):
            if k % width:
                yield agents[k - 1], agent
            if k >= width:
                yield agents[k - width], agent


class RandomGraph(Topology):
    """A ring in random order with random chords or, with `p`, each possible edge by chance."""

    kind = "random"
    mend = "Raise p, or give degree instead"
    p: float | None = Field(None, gt=0, le=1)
    """The probability of each edge. The graph may then fall apart."""
    degree: float | None = Field(None, ge=2)
    """The mean number of neighbours, by default 4. The graph is always connected."""

    @model_validator(mode="after")
    def _one_density(self) -> Self:
        if self.p and self.degree:
            raise ValueError("p and degree both set the density. Keep one")
        return self

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        count, possible = len(agents), math.comb(len(agents), 2)
        if self.p:
            _check_size(self.p * possible)
            return _each_by_chance(agents, self.p, random)
        wanted = round(min(possible, (self.degree or 4) * count / 2))
        _check_size(wanted)
        if wanted == possible:
            return combinations(agents, 2)
        order = sorted(range(count), key=lambda _: random.random())
        edges = {(min(pair), max(pair)) for pair in pairwise([*order, order[0]])}
        while len(edges) < wanted:
            first, second = sorted(int(count * random.random()) for _ in range(2))
            if first != second:
                edges.add((first, second))
        return ((agents[first], agents[second]) for first, second in edges)


def _each_by_chance(agents: Sequence[str], p: float, random: Random) -> Iterator[Edge]:
    """Jumps over the absent edges, so the time is linear in the present ones."""
    first, second = 1, -1
    while first < len(agents):
        gap = math.log1p(-random.random()) / math.log1p(-p) if p < 1 else 0
        second += 1 + int(min(gap, len(agents) ** 2))
        while second >= first and first < len(agents):
            first, second = first + 1, second - first
        if first < len(agents):
            yield agents[first], agents[second]


class Geometric(Topology):
    """Agents lie at random in the unit square, and are joined to those in range."""

    kind = "geometric"
    mend = "Raise radius, or leave it out"
    radius: float | None = Field(None, gt=0)
    """The range. By default it grows until the graph is connected."""

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        count = len(agents)
        points = {agent: (random.random(), random.random()) for agent in agents}
        radius = min(2.0, self.radius or math.sqrt(math.log(count + 1) / (math.pi * count)))
        _check_size(min(1.0, math.pi * radius**2) * math.comb(count, 2))
        edges = _in_range(points, radius)
        while not (self.radius or _joins_all(agents, edges)):
            radius *= 1.1
            edges = _in_range(points, radius)
        return edges


def _in_range(points: Mapping[str, tuple[float, float]], radius: float) -> list[Edge]:
    """Each point is compared only with the earlier ones in the nine squares around it."""
    squares: dict[tuple[int, int], list[tuple[str, float, float]]] = {}
    side, edges = max(radius, 1e-9), []
    for agent, (x, y) in points.items():
        column, row = int(x / side), int(y / side)
        for near in product(range(column - 1, column + 2), range(row - 1, row + 2)):
            for other, u, v in squares.get(near, ()):
                if (x - u) * (x - u) + (y - v) * (y - v) <= radius * radius:
                    edges.append((other, agent))
        squares.setdefault((column, row), []).append((agent, x, y))
    return edges


def _joins_all(agents: Sequence[str], edges: Iterable[Edge]) -> bool:
    try:
        Graph(agents, edges)
    except InputError:
        return False
    return True


class Edges(Topology):
    """The listed edges."""

    kind = "edges"
    edges: Pairs
    """Pairs of agents. Each edge carries messages both ways."""

    def links(self, agents: Sequence[str], random: Random) -> Iterable[Edge]:
        _check_size(len(self.edges))
        known = set(agents)
        for k, edge in enumerate(self.edges):
            for end in edge:
                if end not in known:
                    raise KeyedError(_unknown(end, agents), "edges", k)
            if edge[0] == edge[1]:
                raise KeyedError(f"the edge joins {edge[0]!r} to itself. Remove it", "edges", k)
        return self.edges


TOPOLOGIES: Registry[Topology] = Registry(
    "swarm.topologies",
    "topology",
    Topology,
    {
        model.kind: f"{__name__}:{model.__name__}"
        for model in (Ring, Auto, Range, Line, Star, Complete, Grid, RandomGraph, Geometric, Edges)
    },
)
