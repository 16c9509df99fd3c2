"""An agent's standing with the broker: whether its messages get through, and whether its id is its own."""

from math import inf

from swarm.errors import ClashError
from swarm.protocol.wire.messages import VERSION, Echo


class Presence:
    """After each connect the agent keeps still until its echo returns, or longer if its id seems taken."""

    def __init__(self, agent: str, boot: str, heartbeat: float) -> None:
        self._agent, self._boot, self._heartbeat = agent, boot, heartbeat
        self.connected = self.online = False
        self._hold_until = -inf
        self._sent_at = -inf

    def connect(self) -> None:
        self.connected, self.online, self._sent_at = True, False, -inf

    def disconnect(self) -> None:
        self.connected = self.online = False

    @property
    def next_echo(self) -> float:
        return self._sent_at + self._heartbeat / 4

    def echo(self, now: float) -> Echo:
        self._sent_at = now
        return Echo(v=VERSION, sender=self._agent, boot=self._boot, age=now)

    def hear_own(self, now: float) -> bool:
        """Returns whether the agent has just come online."""
        was, self.online = self.online, self.connected and (self.online or now >= self._hold_until)
        return self.online and not was

    def hold(self, now: float) -> None:
        """The retained status says that another agent has this id. Give it time to object."""
        self._hold_until = now + 2 * self._heartbeat

    def hear_rival(self, echo: Echo, now: float) -> None:
        """Of two agents with one id, the younger gives way."""
        if (echo.age, echo.boot) > (now, self._boot):
            raise ClashError(
                f"another agent with the id {self._agent!r} has been running for {echo.age:.0f} s. "
                "Stop it, or give this one another id or swarm name"
            )
