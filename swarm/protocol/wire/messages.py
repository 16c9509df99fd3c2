"""Every payload. `docs/protocol.md` says when each is sent.

Readers ignore fields that they do not know, so a later release may add some without a new version.
"""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from swarm.limits import MAX_NAME_LENGTH
from swarm.numerics.distance import Evidence
from swarm.protocol.wire.arrays import Matrix, Vector

VERSION: Literal[1] = 1

Name = Annotated[str, Field(max_length=MAX_NAME_LENGTH)]
Count = Annotated[int, Field(ge=0, lt=2**53)]
#: A stretch of time with fixed links: about the round at which it began, and the boot of its root.
#: A larger view replaces a smaller one.
View = tuple[Count, Name]

Lifecycle = Literal["waiting", "running", "settled", "stopped", "done", "left", "failed", "crashed"]
#: The states of an agent that has not exited.
PRESENT = ("waiting", "running", "settled", "stopped")
Ending = Literal["converged", "partitioned", "diverged", "stalled", "max-rounds", "timeout"]


class Part(BaseModel):
    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class Message(Part):
    v: Literal[1]
    """The version of the protocol."""
    sender: Name
    """The agent's id. It must match the topic."""
    boot: Name
    """A random word, new each time the agent starts."""


class Findings(Part):
    """What the root has learned about the costs."""

    agents: Count
    smoothness: float = Field(ge=0)
    """The largest of the agents' bounds on their curvature from above."""
    convexity: float = Field(ge=0)
    """The smallest of their bounds from below."""
    curvature: Matrix | None = None
    """The mean Hessian."""


class Ask(Part):
    """A wave on its way out from the root."""

    wave: Count
    want: Literal["variables", "survey", "audit", "nothing"]
    hessian: bool = False
    """Add your Hessian to the answer."""
    x: Vector | None = None
    """The candidate for the answer."""
    at: Vector | None = None
    """Where to take the derivatives, if not at the candidate."""
    variables: tuple[str, ...] | None = None
    """The swarm's variables, if they had to be gathered."""
    findings: Findings | None = None
    start: Count | None = None
    """Start the method, so that your frames carry x from this seq on."""


class Census(Part):
    """A subtree's answer to `survey`."""

    smoothness: float = Field(ge=0)
    """The largest."""
    convexity: float = Field(ge=0)
    """The smallest."""
    slope: float = Field(0.0, ge=0)
    """The largest entry of a gradient, over the size of x. It stands in for β if every cost is linear."""
    undetermined: Count = 0
    """How many costs are not strongly convex."""


class Limit(Part):
    """A private constraint that is active or nearly so, at the audited point."""

    value: float
    normal: Vector
    equality: bool
    multiplier: float
    bend: float
    """A bound on its curvature from above."""
    convexity: float = Field(0.0, ge=0)
    """A bound from below."""


class Audit(Part):
    """A subtree's answer to `audit`."""

    gradient: Vector
    """The sum of the gradients at the point."""
    magnitude: Vector
    """The sum of their absolute values."""
    spread: float
    """The largest difference between an entry of the candidate and of an agent's own estimate."""
    smoothness: float = Field(ge=0)
    """The sum."""
    convexity: float = Field(ge=0)
    """The sum."""
    quadratic: bool
    """No Hessian depends on x."""
    whole: bool = True
    """The Hessians are whole, and not only their diagonals."""
    faint: bool = False
    """Some cost has a curvature that is too faint for its Hessian to show."""
    changed: bool = False
    """A cost has been replaced since its Hessian was sent."""
    constrained: bool = False
    """Some agent has constraints, listed or not."""
    terms: bool = False
    """Some agent has a non-smooth term of its own, and has added a subgradient of it."""
    limits: tuple[Limit, ...] = ()


class Answer(Part):
    """A wave on its way back: the sum over the sender's subtree."""

    wave: Count
    depth: Count = 0
    """The height of the subtree."""
    members: tuple[Name, ...] = ()
    """Its agents, in wave 0."""
    gone: tuple[Name, ...] = ()
    """Their planned neighbours that have left or crashed."""
    silent: tuple[Name, ...] = ()
    """Their planned neighbours from which nothing is heard."""
    variables: tuple[str, ...] | None = None
    census: Census | None = None
    audit: Audit | None = None
    """Left out if a gradient is not finite at the point."""
    hessian: Matrix | None = None


class Frame(Message):
    """One exchange on a link. Frame seq + 1 is sent only after the neighbour's frame seq has arrived."""

    type: Literal["frame"]
    view: View
    seq: Count
    x: Vector | None = None
    """The method's signal, once it has started."""
    curvature: Matrix | None = None
    flow: Vector | None = None
    """The link's running total before this exchange, from the end whose id sorts first."""
    ask: Ask | None = None
    answer: Answer | None = None
    again: bool = False
    """This copy is a resend."""

    @property
    def plain(self) -> bool:
        """Whether it has only x and the six required fields, as nearly every frame does."""
        return len(self.__pydantic_fields_set__) == 7 and self.x is not None

    def fits(self, dimension: int) -> bool:
        """Whether every array in it is for this many variables."""
        if self.plain:
            return len(self.x) == dimension  # type: ignore[arg-type]
        arrays = [self.x, self.curvature, self.flow]
        if (ask := self.ask) is not None:
            arrays += [ask.x, ask.at, None if ask.findings is None else ask.findings.curvature]
        if (answer := self.answer) is not None:
            arrays.append(answer.hessian)
            if (audit := answer.audit) is not None:
                arrays += [audit.gradient, audit.magnitude, *(limit.normal for limit in audit.limits)]
        return all(array is None or len(array) == dimension for array in arrays)


class Verdict(Part):
    """How a view ended."""

    status: Ending
    wave: Count | None = None
    """The audit whose point is the answer, if there is an answer."""
    message: str = ""
    notes: tuple[str, ...] = ()
    missing: tuple[Name, ...] = ()
    """The planned agents whose costs are not in the answer."""
    error: float | None = None
    """The answer's relative distance from the optimum, as the audit found it."""
    evidence: Evidence | None = None

    @model_validator(mode="after")
    def _an_answer_was_audited(self) -> Self:
        if (self.wave is not None) != (self.status in ("converged", "partitioned")):
            raise ValueError("a verdict names a wave if, and only if, it has an answer")
        return self


class Beacon(Message):
    """Greeting, heartbeat, request for a resend and bearer of the verdict, for one neighbour."""

    type: Literal["beacon"]
    ping: float
    """The sender's clock, in seconds."""
    you: Name | None = None
    """The receiver's boot, from the last beacon heard."""
    pong: float | None = None
    """That beacon's ping."""
    held: float = Field(0.0, ge=0)
    """Seconds since that beacon arrived."""
    urgent: bool = False
    """Reply at once."""
    terms: dict[Name, str] = Field(default_factory=dict)
    """Settings that neighbours must share. Those that both name are compared."""
    formed: bool = False
    """The sender's swarm has stopped waiting for agents."""
    view: View | None = None
    sent: Count = 0
    """How many frames the sender has sent on this link in the view."""
    want: Count | None = None
    """The seq that it is waiting for."""
    verdict: Verdict | None = None


class Echo(Message):
    """An agent's message to itself. It proves that the broker works, and uncovers a second such agent."""

    age: float
    """Seconds since the sender started."""


class Counters(BaseModel):
    """Totals since the agent started. Messages and bytes are those sent to neighbours."""

    messages: Count = 0
    bytes: Count = 0
    resends: Count = 0
    gradient_calls: Count = 0
    rejected: dict[Name, Count] = Field(default_factory=dict)


class Status(Message):
    """Where an agent is in its life. It is retained, and its last will is the state `crashed`."""

    state: Lifecycle
    algorithm: Name = ""
    mode: Name = ""
    neighbours: tuple[Name, ...] = ()
    """As planned."""
    round: Count = 0
    view: View | None = None
    variables: tuple[str, ...] = ()
    x: Vector | None = None
    outputs: dict[str, list[float]] = Field(default_factory=dict)
    """What the method gives beside x, such as multipliers."""
    violation: float | None = None
    """By how much x breaks the worst of the agent's constraints."""
    verdict: Verdict | None = None
    message: str = ""
    """Why it failed."""
    counters: Counters = Field(default_factory=Counters)


class Estimate(Message):
    """An agent's present estimate, for any consumer."""

    state: Lifecycle
    round: Count
    variables: tuple[str, ...]
    x: Vector


class Sample(Part):
    round: Count
    age: float
    """Seconds since the agent started."""
    x: Vector
    step: float
    """The largest change of an entry of x in that round."""
    violation: float | None = None


class LinkHealth(Part):
    up: bool
    rtt: float | None = None
    """Seconds there and back."""
    waiting: float = 0.0
    """For how many seconds the agent has been waiting for this neighbour's next frame."""
    waited: float = 0.0
    """The sum of all such waits."""
    resends: Count = 0


class Report(Message):
    """Telemetry for monitors: what has happened since the last report."""

    state: Lifecycle
    round: Count
    age: float
    busy: float = 0.0
    """Seconds spent computing since the agent started."""
    samples: tuple[Sample, ...] = ()
    links: dict[Name, LinkHealth] = Field(default_factory=dict)
    counters: Counters = Field(default_factory=Counters)
