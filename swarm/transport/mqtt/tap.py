"""Looking at a broker from outside: its messages, and the agents that have a status there."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterable

from swarm.errors import InputError
from swarm.protocol.config import Timing
from swarm.protocol.wire.messages import PRESENT, Estimate, Status
from swarm.transport.mqtt import topics
from swarm.transport.mqtt.address import Broker
from swarm.transport.mqtt.client import Delivery
from swarm.transport.mqtt.connection import Connection

#: Seconds to keep trying the broker. A person is waiting.
_CONNECT = 5.0
#: An agent is stale after this many heartbeats of silence, or at most after the seconds that follow.
_STALE_AFTER, _LONGEST_WAIT = 4, 30.0


def topic_filter(text: str) -> str:
    """An MQTT filter, from one as typed or from a ROS-like name.

    >>> topic_filter("/survey/+/estimate"), topic_filter("swarm/survey/#")
    ('swarm/survey/+/estimate', 'swarm/survey/#')
    """
    name = f"swarm{text}" if text.startswith("/") else text
    levels = name.split("/")
    stray = "#" in levels[:-1] or any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
    if stray or not name.isprintable() or not 0 < len(name) <= 10_000:
        raise InputError(
            f"{text!r:.80} is no topic. Write one such as swarm/survey/r1/estimate, "
            "with + for any one level or a last # for the rest"
        )
    return name


@contextlib.asynccontextmanager
async def tap(
    broker: Broker, filters: Iterable[str], hear: Callable[[Delivery], None]
) -> AsyncIterator[Connection]:
    """Call ``hear`` with each message, for as long as the block lasts."""

    def deliver(batch: list[Delivery]) -> None:
        for delivery in batch:
            hear(delivery)

    connection = Connection(broker, filters, deliver)
    await connection.open(_CONNECT)
    try:
        yield connection
    finally:
        await connection.close()


class Roll:
    """The agents and topics that were heard of."""

    def __init__(self) -> None:
        #: By swarm and id.
        self.statuses: dict[tuple[str, str], Status] = {}
        self._heard: set[topics.Address] = set()
        #: Those from which a message has come that the broker had not retained.
        self._alive: set[tuple[str, str]] = set()

    def hear(self, delivery: Delivery) -> None:
        topic, payload, retained = delivery
        with contextlib.suppress(topics.RejectedError):
            address = topics.parse_topic(topic)
            key = address.swarm, address.sender
            self._heard.add(address)
            if not retained and address.leaf != "status":  # A bridge replays old statuses as if new.
                self._alive.add(key)
            if address.leaf == "status" and not payload:
                self.statuses.pop(key, None)
                self._alive.discard(key)
            elif address.leaf in ("status", "estimate"):
                message, known = topics.decode(address, payload), self.statuses.get(key)
                if isinstance(message, Status):
                    self.statuses[key] = message
                elif isinstance(message, Estimate) and known is not None and known.boot == message.boot:
                    # A status is sent only when the state changes.
                    news = {"round": message.round, "variables": message.variables, "x": message.x}
                    self.statuses[key] = known.model_copy(update=news)

    def is_stale(self, key: tuple[str, str]) -> bool:
        """Whether its status says that it is there, though it has not been heard."""
        return self.statuses[key].state in PRESENT and key not in self._alive

    @property
    def patience(self) -> float:
        """For how many seconds to listen on, so that each live agent is heard and has given its status."""
        beats = [status.heartbeat for key, status in self.statuses.items() if self.is_stale(key)]
        beats += [None] * len(self._alive - self.statuses.keys())
        longest = max((beat or Timing().heartbeat for beat in beats), default=0.0)
        return min(_STALE_AFTER * longest, _LONGEST_WAIT)

    def addresses(self) -> list[topics.Address]:
        """Those that were heard, and those that a live agent would use if it were not quiet."""
        found = set(self._heard)
        for (swarm, agent), status in self.statuses.items():
            if status.state != "crashed" and not self.is_stale((swarm, agent)):
                found.update(topics.Address(swarm, agent, leaf) for leaf in topics.LEAVES if leaf != "to")
                found.update(topics.Address(swarm, agent, "to", other) for other in status.neighbours)
        return sorted(found, key=lambda address: topics.topic(*address))


async def call_roll(broker: Broker, swarm: str | None, leaves: Iterable[str], seconds: float) -> Roll:
    """Listen to these last levels of one swarm's topics, or of every swarm's.

    If some agent is then in doubt, listen on to all topics until it is heard or stale.
    """
    roll, level, clock = (
        Roll(),
        "+" if swarm is None else topics.escape(swarm),
        asyncio.get_running_loop().time,
    )
    async with tap(broker, [f"swarm/{level}/+/{leaf}" for leaf in leaves], roll.hear) as connection:
        await asyncio.sleep(seconds)
        began = clock()
        if roll.patience:
            connection.listen([f"swarm/{level}/+/#"])
        while clock() < began + roll.patience:
            await asyncio.sleep(0.05)
    return roll
