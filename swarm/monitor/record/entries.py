"""What a monitor writes down. Each entry is one line of a record, as `docs/records.md` describes."""

from typing import Annotated, Literal

from pydantic import Field

from swarm.protocol.wire.arrays import Vector
from swarm.protocol.wire.messages import Count, LinkHealth, Part

FORMAT, VERSION = "swarm-trace", 1


class Header(Part):
    type: Literal["header"] = "header"
    format: str = FORMAT
    version: int = VERSION
    started: float = Field(ge=0, lt=2**32)
    """Seconds since 1970."""


class Plan(Part):
    """Who is in the swarm. A monitor that attaches learns this bit by bit, and writes it again."""

    type: Literal["swarm"] = "swarm"
    name: str = ""
    algorithm: str = ""
    mode: str = ""
    agents: tuple[str, ...] = ()
    """New ones are added at the end."""
    edges: tuple[tuple[str, str], ...] = ()
    variables: tuple[str, ...] = ()
    tolerance: float | None = None


class Row(Part):
    """The swarm at one sampled round."""

    type: Literal["row"] = "row"
    round: Count
    seconds: float = Field(ge=0)
    members: Count
    error: float | None = None
    gap: float | None = None
    disagreement: float | None = None
    step: float | None = None
    violation: float | None = None
    messages: Count = 0
    bytes: Count = 0
    resends: Count = 0
    rejected: Count = 0
    x: dict[str, Vector] = Field(default_factory=dict)
    """The estimates that are new since the last row."""
    dropped: tuple[str, ...] = ()
    """The agents whose estimates no longer count."""


class Score(Part):
    """The error and the gap of an earlier row, whose reference was found only at the end."""

    type: Literal["score"] = "score"
    row: Count
    error: float | None = None
    gap: float | None = None


class Optimum(Part):
    """The centralised solution from now on. It has no x if there is none, or one for each part."""

    type: Literal["reference"] = "reference"
    x: Vector | None = None


class Event(Part):
    type: Literal["event"] = "event"
    round: Count
    """That of the last row before it."""
    seconds: float = Field(ge=0)
    kind: str
    """crash, leave, fail, silent, back, start, cut, heal, cost, restart, or how the agents ended."""
    agents: tuple[str, ...] = ()
    """For cut and heal, the two ends."""


class AgentView(Part):
    """The latest that is known of one agent."""

    state: str
    round: Count = 0
    verdict: str | None = None
    message: str = ""
    busy: float = 0.0
    """Seconds spent computing."""
    messages: Count = 0
    bytes: Count = 0
    resends: Count = 0
    rejected: Count = 0
    links: dict[str, LinkHealth] = Field(default_factory=dict)


class Agents(Part):
    """The agents of which there is news."""

    type: Literal["agents"] = "agents"
    agents: dict[str, AgentView]


Entry = Annotated[Header | Plan | Row | Score | Optimum | Event | Agents, Field(discriminator="type")]
