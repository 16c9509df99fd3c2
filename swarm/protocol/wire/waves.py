"""The questions and answers that ride on a ledger method's frames: the survey and the audit."""

from typing import Literal

from pydantic import Field

from swarm.arrays import Array
from swarm.protocol.wire.arrays import Matrix, Vector
from swarm.protocol.wire.base import Count, Name, Part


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

    def arrays(self) -> list[Array | None]:
        """Those that must have one entry or row for each variable."""
        return [self.x, self.at, None if self.findings is None else self.findings.curvature]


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

    def arrays(self) -> list[Array | None]:
        """Those that must have one entry or row for each variable."""
        if (audit := self.audit) is None:
            return [self.hessian]
        return [self.hessian, audit.gradient, audit.magnitude, *(limit.normal for limit in audit.limits)]
