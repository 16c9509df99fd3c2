"""The message by which agents that have no link find each other."""

from typing import Literal

from swarm.protocol.wire.base import Message


class Hello(Message):
    """An agent's call to all who can hear it, or to one."""

    type: Literal["hello"]
