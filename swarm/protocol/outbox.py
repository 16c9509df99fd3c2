"""What an agent has to send."""

from swarm.protocol.wire.codec import Outgoing


class Outbox:
    """Messages on their way to the transport, and whether the transport should prove that it works."""

    __slots__ = ("_probe", "messages")

    def __init__(self) -> None:
        self.messages: list[Outgoing] = []
        self._probe = False

    def __bool__(self) -> bool:
        return self._probe or bool(self.messages)

    def put(self, outgoing: Outgoing) -> None:
        self.messages.append(outgoing)

    def request_probe(self) -> None:
        self._probe = True

    def take(self) -> tuple[list[Outgoing], bool]:
        """Empty it. Returns the messages, and whether a probe is wanted."""
        taken, self.messages, self._probe = (self.messages, self._probe), [], False
        return taken
