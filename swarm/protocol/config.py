"""What all agents of one swarm are told in advance."""

from dataclasses import dataclass, field, replace
from typing import Literal

from pydantic import Field

from swarm.algorithms.base import Method
from swarm.errors import InputError
from swarm.protocol.membership.graph import Graph, check_name
from swarm.settings import Settings

Mode = Literal["lockstep", "free"]


class Stop(Settings):
    """When the agents stop. Both limits start again whenever a settled swarm wakes."""

    tolerance: float = Field(1e-6, ge=1e-14, lt=1)
    """`converged` promises a relative error of at most ten times this."""
    max_rounds: int = Field(100_000, ge=1)
    timeout: float = Field(600.0, gt=0)
    """Seconds."""


class Timing(Settings):
    """How agents find and lose each other, in seconds."""

    wait: float = Field(60.0, ge=0)
    """How long a starting agent waits for its planned neighbours."""
    connect: float = Field(30.0, gt=0)
    """How long a starting agent keeps trying to reach the broker."""
    heartbeat: float = Field(0.5, ge=0.01)
    """The time between signs of life on an idle link."""
    patience: float = Field(5.0, gt=0)
    """The least silence after which a neighbour is dropped. Slow and lossy links get more."""


class Telemetry(Settings):
    """What agents publish for monitors."""

    interval: float = Field(0.25, gt=0)
    """Seconds between an agent's reports. Large swarms and large problems report less often."""
    every: int | None = Field(None, ge=1)
    """Sample x every so many rounds. By default early rounds are all sampled and later ones are thinned."""


@dataclass(frozen=True)
class SwarmConfig:
    name: str
    graph: Graph
    method: Method
    mode: Mode = "lockstep"
    stop: Stop = field(default_factory=Stop)
    timing: Timing = field(default_factory=Timing)
    telemetry: Telemetry = field(default_factory=Telemetry)
    seed: int = 0
    #: Agents that join later, if at all. Nobody waits for them.
    absent: frozenset[str] = frozenset()
    #: Each agent knows only its own variables, and the swarm agrees on their union and order as it starts.
    discover_variables: bool = False
    #: Give standard errors and the covariance with each answer.
    uncertainty: bool = False
    #: Seconds for which a member that is out of reach stays in the answer. Above zero, summaries are relayed.
    remember: float = 0.0

    def __post_init__(self) -> None:
        check_name(self.name, "the swarm's name")
        for first, second in self.method.named_links:
            if second not in self.graph.neighbours.get(first, ()):
                raise InputError(
                    f"the algorithm's settings name the link [{first}, {second}], which is no edge"
                )

    def with_timing(self, **changes: float) -> "SwarmConfig":
        return replace(self, timing=self.timing.model_copy(update=changes))

    @property
    def pace(self) -> float:
        """All links share one broker, so a large swarm stretches its timers by this factor."""
        return min(max(1.0, len(self.graph.edges) / 100), 20.0)

    @property
    def heartbeat(self) -> float:
        return self.timing.heartbeat * self.pace

    @property
    def patience(self) -> float:
        return self.timing.patience * self.pace
