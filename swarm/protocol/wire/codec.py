"""From messages to bytes and back: JSON, which all can read, or MessagePack between version 2 agents."""

from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

import msgpack
import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from swarm.limits import MAX_MESSAGE_BYTES
from swarm.protocol.wire.base import Message
from swarm.protocol.wire.beacon import Beacon, Piece
from swarm.protocol.wire.hello import Hello
from swarm.protocol.wire.messages import Estimate, Frame, Report, Status
from swarm.protocol.wire.parcels import Parcel

#: Who a message is for: all neighbours, one agent, all in earshot, or listeners.
Route = Literal["round", "to", "hello", "status", "estimate", "telemetry"]
#: What each route carries.
ROUTES: dict[str, Any] = {
    "round": Frame,
    "to": Annotated[Frame | Beacon | Piece | Hello, Field(discriminator="type")],
    "hello": Hello,
    "status": Status,
    "estimate": Estimate,
    "telemetry": Report,
}
#: The routes between agents. Injected faults act on them, and the counters count them.
PEER_ROUTES = ("round", "to", "hello")
_DTYPES = {1: "<f8", 2: "<i8"}


class Outgoing(NamedTuple):
    """A message that waits to be sent."""

    route: Route
    #: Only for the route `to`.
    receiver: str | None
    message: Message
    binary: bool = False


class RejectedError(Exception):
    """A peer's fault, never the caller's. ``reason`` is the counter that it goes under."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def encode(message: Message, *, binary: bool = False) -> bytes:
    """The payload for a message."""
    return pack(message) if binary else message.__pydantic_serializer__.to_json(message, exclude_none=True)


def _pack_array(array: Any) -> Any:
    if isinstance(array, np.generic):
        return array.item()
    code = 1 if array.dtype.kind == "f" else 2
    return msgpack.ExtType(code, msgpack.packb([array.shape, array.astype(_DTYPES[code]).tobytes()]))


def _unpack_array(code: int, data: bytes) -> Any:
    shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, _DTYPES[code]).reshape(shape).copy()


def pack(record: BaseModel) -> bytes:
    """A record in MessagePack, with its arrays as raw little-endian numbers."""
    packed: bytes = msgpack.packb(record.model_dump(exclude_unset=True), default=_pack_array)
    return packed


@cache
def _adapter(route: str) -> TypeAdapter[Any]:
    return TypeAdapter(Parcel if route == "parcel" else ROUTES[route])


def _read(route: str, payload: bytes) -> Any:
    try:
        if payload and 0x80 <= payload[0] <= 0x8F:
            return _adapter(route).validate_python(msgpack.unpackb(payload, ext_hook=_unpack_array))
        return _adapter(route).validate_json(payload)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
        if any(fault["loc"][-1:] == ("v",) and fault["type"] != "missing" for fault in faults):
            raise RejectedError("version", "it is for another version of the protocol") from None
        place = ".".join(map(str, faults[0]["loc"])) or "payload"
        raise RejectedError("malformed", f"{place:.80}: {faults[0]['msg']:.120}") from None
    except (ValueError, TypeError, KeyError) as error:
        raise RejectedError("malformed", f"payload: {error!s:.120}") from None


def unpack(payload: bytes) -> Parcel:
    """The valid parcel in ``payload``, or RejectedError."""
    parcel: Parcel = _read("parcel", payload)
    return parcel


def decode(route: str, sender: str, payload: bytes) -> Message:
    """The valid message in a payload that came from ``sender``, or RejectedError."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise RejectedError(
            "oversized", f"it has {len(payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}"
        )
    message: Message = _read(route, payload)
    if message.sender != sender:
        raise RejectedError("sender", f"it claims to be from {message.sender!r}")
    return message
