"""What version 2 sends on a link's reliable stream. Each parcel arrives once and in order."""

from typing import Annotated, Any, Literal

from pydantic import Field

from swarm.protocol.wire.arrays import Matrix, Vector
from swarm.protocol.wire.base import Count, Name, Part, View
from swarm.protocol.wire.messages import Frame, Roll, Verdict


class Chained(Part):
    """A parcel that counts as a round."""

    chain: Count
    """The length of the longest chain of messages that ends with this one."""


class PassParcel(Chained):
    """A parcel of the passes of one view."""

    view: View


class Question(PassParcel):
    """A pass on its way down. With a verdict, it is the last of its solve."""

    type: Literal["question"]
    solve: Count
    """Counts the solves of the view."""
    step: Count
    """Counts the passes of the solve."""
    body: Any = None
    """The method's question, which the method's own model validates."""
    roll: Roll | None = None
    """In step 1."""
    verdict: Verdict | None = None


class Share(PassParcel):
    """A pass on its way up: the sum over the sender's subtree."""

    type: Literal["share"]
    solve: Count
    step: Count
    body: Any
    roll: Roll | None = None
    """In step 0."""


class Stale(PassParcel):
    """A cost in the sender's subtree is newer than the one that `solve` took."""

    type: Literal["stale"]
    solve: Count


class Halt(PassParcel):
    """An agent has run out of time or rounds. It is passed on over every link."""

    type: Literal["halt"]
    verdict: Verdict


class Edition(Part):
    """Which of a member's bulletins an agent holds. A larger (number, boot) replaces a smaller one."""

    number: Count
    boot: Name
    silence: float = Field(0.0, ge=0)
    """Seconds since anyone is known to have heard from the member."""


class Inventory(Part):
    """All that the sender holds in a relay. The receiver sends what it lacks."""

    type: Literal["inventory"]
    editions: dict[Name, Edition]
    reply: bool = False
    """Send yours in return."""


class Bulletin(Chained):
    """One member's newest summary, or its goodbye."""

    type: Literal["bulletin"]
    member: Name
    edition: Edition
    exit: Literal["done", "left"] | None = None
    version: Count = 0
    """How often its cost has been replaced."""
    age: float = Field(0.0, ge=0)
    """Seconds since that cost was set."""
    smoothness: float = Field(0.0, ge=0)
    convexity: float = Field(0.0, ge=0)
    summary: Any = None


class Exchange(Part):
    """A ledger method's signal on a link that comes and goes. The end whose id sorts first begins each."""

    type: Literal["exchange"]
    number: Count
    """A reply repeats it."""
    variables: Name
    """A digest of the names of x."""
    x: Vector | None = None
    """Left out in a reply that declines."""
    curvature: Matrix | None = None
    flow: Vector | None = None
    """From the end that begins: its running total before this exchange."""
    degree: Count = 1
    """How many links the sender has up."""
    settled: bool = False


Parcel = Annotated[
    Question | Share | Stale | Halt | Inventory | Bulletin | Exchange | Frame, Field(discriminator="type")
]
