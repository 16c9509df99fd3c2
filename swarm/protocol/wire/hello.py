"""The message by which agents that have no link find each other, or learn why they cannot have one."""

from typing import Literal

from pydantic import Field

from swarm.protocol.wire.base import Count, Message, Name, Part


class Stance(Part):
    """An agent's settings, as it states them when somebody has others."""

    terms: dict[Name, str]
    """As in its beacons."""
    lists: dict[Name, tuple[str, ...]] = Field(default_factory=dict)
    """The `agents`, `links` and `variables` that the terms only sum up. Long lists are left out."""
    planned: Count = 0
    """How many agents its plan has."""
    formed: bool = False
    """Its swarm has stopped waiting for agents."""
    age: float = Field(0.0, ge=0)
    """Seconds since it started."""
    asks: bool = False
    """Whoever hears this should answer with a stance."""


class Hello(Message):
    """An agent's call to all who can hear it, or its answer to one. `docs/membership.md` has the rules."""

    type: Literal["hello"]
    says: Literal["call", "offer", "full", "stance"] = "call"
    """An `offer` answers a call, and `full` declines a beacon."""
    open: bool = False
    """The sender has no plan."""
    size: Count = 1
    """How many members the sender's last gathering counted."""
    seeking: bool = False
    """The sender has too few links."""
    stance: Stance | None = None
