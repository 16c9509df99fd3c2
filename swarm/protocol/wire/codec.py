"""Topics and payloads: from messages to bytes on a broker, and back."""

from functools import cache
from typing import Annotated, Any, NamedTuple
from urllib.parse import quote, unquote

from pydantic import Field, TypeAdapter, ValidationError

from swarm.limits import MAX_MESSAGE_BYTES
from swarm.protocol.wire.messages import Beacon, Echo, Estimate, Frame, Message, Report, Status

#: The last level of a topic, and what it carries. `to` has one more level: the receiver.
LEAVES: dict[str, Any] = {
    "round": Frame,
    "to": Annotated[Frame | Beacon, Field(discriminator="type")],
    "echo": Echo,
    "status": Status,
    "estimate": Estimate,
    "telemetry": Report,
}


class Address(NamedTuple):
    swarm: str
    sender: str
    leaf: str
    to: str | None = None


class RejectedError(Exception):
    """A peer's fault, never the caller's. ``reason`` is the counter that it goes under."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def escape(name: str) -> str:
    """``name`` as one topic level: UTF-8, with all but letters, digits and ``_.-~`` percent-encoded.

    >>> escape("r/1 #")
    'r%2F1%20%23'
    """
    return quote(name, safe="")


def topic(swarm: str, sender: str, leaf: str, to: str | None = None) -> str:
    start = f"swarm/{escape(swarm)}/{escape(sender)}/{leaf}"
    return start if to is None else f"{start}/{escape(to)}"


def parse_topic(text: str) -> Address:
    levels = text.split("/")
    if len(levels) < 4 or levels[0] != "swarm" or levels[3] not in LEAVES:
        raise RejectedError("topic", "it is no topic of a swarm")
    if len(levels) != (5 if levels[3] == "to" else 4):
        raise RejectedError("topic", "it has the wrong number of levels")
    return Address(*map(unquote, levels[1:]))


def subscriptions(swarm: str, agent: str, neighbours: tuple[str, ...]) -> dict[str, Address]:
    """All that one agent listens to."""
    addresses = [Address(swarm, agent, "status"), Address(swarm, agent, "echo")]
    for other in neighbours:
        addresses += [Address(swarm, other, "status"), Address(swarm, other, "round")]
        addresses.append(Address(swarm, other, "to", agent))
    return {topic(*address): address for address in addresses}


def encode(message: Message) -> bytes:
    return message.__pydantic_serializer__.to_json(message, exclude_none=True)


@cache
def adapter(leaf: str) -> TypeAdapter[Any]:
    return TypeAdapter(LEAVES[leaf])


def decode(address: Address, payload: bytes) -> Message:
    """The valid message in ``payload``, or RejectedError."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise RejectedError(
            "oversized", f"it has {len(payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}"
        )
    try:
        message: Message = adapter(address.leaf).validate_json(payload)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
        if any(fault["loc"][-1:] == ("v",) and fault["type"] != "missing" for fault in faults):
            raise RejectedError("version", "it is for another version of the protocol") from None
        place = ".".join(map(str, faults[0]["loc"])) or "payload"
        raise RejectedError("malformed", f"{place:.80}: {faults[0]['msg']:.120}") from None
    if message.sender != address.sender:
        raise RejectedError("sender", f"it claims to be from {message.sender!r}")
    return message
