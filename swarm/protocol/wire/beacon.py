"""The messages that keep one link going."""

from typing import Literal

from pydantic import Field

from swarm.protocol.wire.base import Count, Message, Name, View
from swarm.protocol.wire.messages import Verdict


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
    speaks: Count = 1
    """The newest version of the protocol that the sender knows."""
    formed: bool = False
    """The sender's swarm has stopped waiting for agents."""
    view: View | None = None
    sent: Count = 0
    """How many frames the sender has sent on this link in the view."""
    want: Count | None = None
    """The seq that it is waiting for."""
    verdict: Verdict | None = None


class Piece(Message):
    """A numbered part of the reliable stream to one neighbour, and an acknowledgement of its stream."""

    type: Literal["piece"]
    first: Count = 0
    """The lowest seq that the sender still offers."""
    seq: Count | None = None
    data: bytes = b""
    you: Name = ""
    """The receiver's boot."""
    ack: Count = 0
    """The seq that the sender expects next."""
