"""An agent's messages to itself, which show that the broker works and that the agent's id is its own."""

from swarm.protocol.wire.base import Message


class Echo(Message):
    """An agent's message to itself. It proves that the broker works, and uncovers a second such agent."""

    age: float
    """Seconds since the sender started."""
