"""The ROS topics of a swarm, and the envelope in which a packet travels on them."""

import hashlib
import re
from functools import cache
from typing import Literal, NamedTuple

import msgpack
from pydantic import TypeAdapter

from swarm.protocol.wire.base import Name
from swarm.protocol.wire.codec import RejectedError

_TOKEN = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
#: A topic has at most 247 characters, and may hold two tokens.
_LONGEST_TOKEN, _LONGEST_STEM = 64, 40


def token(name: str) -> str:
    """``name`` as one level of a ROS name. One that ROS does not allow gets a digest, to keep it distinct.

    >>> token("r_1"), token("r-1"), token("7")
    ('r_1', 'r_1_a5fa777a', 'n7_7902699b')
    """
    if len(name) <= _LONGEST_TOKEN and _TOKEN.fullmatch(name):
        return name
    stem = "_".join(re.findall("[A-Za-z0-9]+", name[:_LONGEST_STEM]))
    return f"{stem if stem[:1].isalpha() else f'n{stem}'}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


# A level that begins with an underscore hides a topic, so `ros2 bag record --all` does not record it.


def common_topic(swarm: str) -> str:
    """The topic that every agent reads."""
    return f"/swarm/{token(swarm)}/_all"


def inbox_topic(swarm: str, agent: str) -> str:
    """The topic that only this agent reads."""
    return f"/swarm/{token(swarm)}/{token(agent)}/_inbox"


def bulletin_topic(swarm: str, agent: str, route: str) -> str:
    """The topic of an agent's `status`, `estimate` or `telemetry`, for listeners."""
    return f"/swarm/{token(swarm)}/{token(agent)}/{route}"


class Envelope(NamedTuple):
    """A payload with the addresses that its topic does not tell. It travels as a MessagePack array."""

    route: Literal["round", "to", "hello", "status", "echo"]
    sender: Name
    #: None for all who hear it.
    receiver: Name | None
    payload: bytes

    def pack(self) -> bytes:
        packed: bytes = msgpack.packb(self)
        return packed


@cache
def _adapter() -> TypeAdapter[Envelope]:
    return TypeAdapter(Envelope)


def unpack(data: bytes) -> Envelope:
    """The envelope in those bytes, or RejectedError. A later release may append fields."""
    try:
        return _adapter().validate_python(msgpack.unpackb(data)[: len(Envelope._fields)])
    except (ValueError, TypeError, KeyError):
        raise RejectedError("malformed", "it is no envelope of an agent") from None
