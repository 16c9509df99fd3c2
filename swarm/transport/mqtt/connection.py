"""A connection to a broker that comes back by itself."""

import asyncio
import logging
import random
import secrets
from collections.abc import Callable, Iterable

from swarm.errors import BrokerError, SwarmError
from swarm.transport.mqtt.address import Broker
from swarm.transport.mqtt.client import Client, Delivery, LinkError

log = logging.getLogger("swarm")

#: The longest pause between tries. It is well under the patience of neighbours that are back already.
_LONGEST_PAUSE = 1.5


class Connection:
    """Connects, subscribes, and does both again after every loss. All traffic is QoS 0.

    ``deliver`` gets what has arrived, and ``on_state`` each gain and loss of the broker.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Iterable[str],
        deliver: Callable[[list[Delivery]], None],
        *,
        on_state: Callable[[bool], None] = lambda _: None,
        will: tuple[str, bytes] | None = None,
        keepalive: int = 10,
    ) -> None:
        broker.check_login()
        self.broker, self._topics, self._tls = broker, list(topics), broker.tls()
        self._deliver, self._on_state, self._will, self._keepalive = deliver, on_state, will, keepalive
        # A reconnect takes the place of its own half-open connection, and never of another process's.
        self._identifier = f"swarm-{secrets.token_hex(8)}"
        self._client: Client | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._random = random.Random()

    async def open(self, patience: float) -> None:
        """Make the first connection. Raises BrokerError if it is refused, or not made within ``patience``."""
        loop = asyncio.get_running_loop()
        if isinstance(loop, getattr(asyncio, "ProactorEventLoop", ())):
            raise SwarmError(
                "Windows' default event loop cannot watch an MQTT socket. Run your program with "
                "asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)"
            )
        await self._connect(loop.time() + patience)
        self._keeper = loop.create_task(self._keep())

    async def _connect(self, give_up_at: float | None) -> None:
        pause, told, failure = 0.05, False, LinkError("it does not answer")
        while True:
            client = Client(
                self.broker, self._tls, self._identifier, self._keepalive, self._will, self._deliver
            )
            try:
                async with asyncio.timeout_at(give_up_at):
                    try:
                        await client.open(self._topics)
                        break
                    except LinkError as error:
                        client.sever()
                        failure = error
                    if failure.final and give_up_at is not None:
                        raise BrokerError(f"the broker at {self.broker.url} refuses us: {failure}")
                    if not told and pause >= _LONGEST_PAUSE:
                        told = True
                        log.warning("no broker at %s yet (%s). Still trying", self.broker.url, failure)
                    await asyncio.sleep(pause * self._random.uniform(0.5, 1.0))
            except BaseException as error:
                client.sever()
                if isinstance(error, TimeoutError):
                    raise BrokerError(
                        f"the broker at {self.broker.url} cannot be reached: {failure}"
                    ) from None
                raise
            pause = min(2 * pause, _LONGEST_PAUSE)
        self._client = client
        self._on_state(True)

    async def _keep(self) -> None:
        while self._client is not None:
            await self._client.lost()
            self._client.sever()
            self._client = None
            self._on_state(False)
            log.info("lost the broker at %s", self.broker.url)
            await asyncio.sleep(self._random.uniform(0.02, 0.1))
            await self._connect(None)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Send now, or not at all if the broker is away."""
        if self._client is not None:
            self._client.send(topic, payload, retain=retain)

    async def close(self, *, goodbye: bool = True) -> None:
        """End the connection. With no goodbye the broker publishes the will."""
        client, keeper, self._client, self._keeper = self._client, self._keeper, None, None
        try:
            if keeper is not None:
                keeper.cancel()
            if client is not None and goodbye:
                await client.close(self._topics)
        finally:
            if client is not None:
                client.sever()
            if keeper is not None:
                await asyncio.wait([keeper])
