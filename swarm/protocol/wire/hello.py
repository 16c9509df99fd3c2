"""The message by which agents that have no link find each other, or learn why they cannot have one."""

from typing import Literal

from pydantic import Field

from swarm.protocol.wire.base import Count, Message, Name, Part


class Stance(Part):
    """An agent's settings, as it states them when somebody may have others."""

    terms: dict[Name, str]
    """As in its beacons."""
    lists: dict[Name, tuple[str, ...]] = Field(default_factory=dict)
    """What some terms only sum up, such as the `agents` of its plan. Long lists are left out."""
    backers: Count = 1
    """How many agents it knows to have these settings, itself included."""
    firm: bool = False
    """They are a majority of the plan, or at work together."""
    refused: tuple[Name, ...] = ()
    """The agents that have lost to these settings, so that nobody need wait for them."""
    excludes: bool = False
    """It has a plan, and the receiver is not in it."""
    asks: bool = False
    """Those who have the same settings should answer too."""


class Hello(Message):
    """An agent's call to all who can hear it, or its answer to one: see `docs/internals/membership.md`."""

    type: Literal["hello"]
    says: Literal["call", "offer", "full", "query", "reply"] = "call"
    """An `offer` answers a `call`, and `full` declines a beacon. A `query` and its `reply` carry a stance."""
    open: bool = False
    """The sender has no plan."""
    size: Count = 1
    """How many members the sender's last gathering counted."""
    seeking: bool = False
    """The sender has too few links."""
    stance: Stance | None = None
