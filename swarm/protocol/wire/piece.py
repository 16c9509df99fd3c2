"""The message that carries the reliable stream between two agents of version 2."""

from typing import Literal

from pydantic import Field

from swarm.protocol.wire.base import Count, Message, Name

#: The most bytes of data in a piece. With its other fields it stays under 64 KiB.
LARGEST_PIECE = 60 * 2**10
#: An acknowledgement tells of so many serials before the newest.
REPORTED = 512


class Piece(Message):
    """Some bytes of the stream to one neighbour, an acknowledgement of its stream, or both."""

    type: Literal["piece"]
    you: Name
    """The receiver's boot."""
    serial: Count = 0
    """Counts from 1 the pieces that want an acknowledgement. What is sent again gets a new one."""
    offset: Count = 0
    """Where in the stream the data belongs."""
    data: bytes = Field(b"", max_length=LARGEST_PIECE, strict=True)
    more: bool = False
    """The parcel goes on after this data."""
    first: Count = 0
    """The sender has given up all before this offset. A parcel begins there."""
    ack: Count = 0
    """The sender has all of the receiver's stream before this offset."""
    newest: Count = 0
    """The highest serial that it has had."""
    missing: bytes = Field(b"", max_length=REPORTED // 8, strict=True)
    """A little-endian mask. Bit k is set if it has not had the serial `newest` − 1 − k."""
