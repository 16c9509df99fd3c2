"""The topics of a swarm on a broker, and what each carries."""

from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from pydantic import ValidationError

from swarm.protocol.wire import codec
from swarm.protocol.wire.base import Message
from swarm.protocol.wire.codec import RejectedError as RejectedError
from swarm.transport.mqtt.echo import Echo

#: The last level of a topic, and what it carries. `to` has one more level: the receiver.
LEAVES: dict[str, Any] = {**codec.ROUTES, "echo": Echo}


class Address(NamedTuple):
    """The parts of a topic."""

    swarm: str
    sender: str
    leaf: str
    to: str | None = None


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


def decode(address: Address, payload: bytes) -> Message:
    """The valid message in a payload from that topic, or RejectedError."""
    if address.leaf != "echo":
        return codec.decode(address.leaf, address.sender, payload)
    try:
        return Echo.model_validate_json(payload)
    except ValidationError:
        raise RejectedError("malformed", "it is no echo") from None
