"""The Transport over one MQTT connection."""

import asyncio
from collections.abc import Sequence
from math import inf
from typing import cast

from swarm.errors import BrokerError, ClashError
from swarm.protocol.wire import codec
from swarm.protocol.wire.base import VERSION
from swarm.protocol.wire.codec import RejectedError, Route
from swarm.protocol.wire.messages import PRESENT, Status
from swarm.transport.base import Identity, Packet, Receiver, Transport
from swarm.transport.mqtt import topics
from swarm.transport.mqtt.address import Broker
from swarm.transport.mqtt.client import Delivery, Will
from swarm.transport.mqtt.connection import Connection
from swarm.transport.mqtt.echo import Echo


class MqttTransport(Transport):
    """After each connect it keeps still until its echo returns, or longer if its id seems taken."""

    def __init__(self, broker: Broker) -> None:
        broker.check_login()
        broker.tls()
        self._broker = broker
        self._connection: Connection | None = None
        self._connected = self._online = self._opened = False
        self._hold_until = -inf
        self._early: list[Delivery] = []
        self._status = b""
        self._sources: dict[str, topics.Address] = {}
        self._failure: Exception | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._topics: dict[tuple[str, str | None], str] = {}

    @property
    def description(self) -> str:
        return f"the broker at {self._broker.url}"

    async def open(self, identity: Identity, neighbours: Sequence[str], receiver: Receiver) -> None:
        config, loop = identity.config, asyncio.get_running_loop()
        self._identity, self._receiver, self._loop, self._born = identity, receiver, loop, loop.time()
        filters, *fallbacks = self._choose_filters(neighbours)
        self._connection = Connection(
            self._broker,
            filters,
            self._deliver,
            fallbacks=fallbacks,
            agent=identity.agent,
            on_state=self._on_state,
            will=Will(self._topic("status", None), identity.last_words),
            keepalive=round(min(2 * config.patience + 5, 600)),
        )
        await self._connection.open(config.timing.connect)
        give_up_at = loop.time() + min(config.timing.connect, 2 * config.patience) + 2 * config.heartbeat
        while not self._opened:
            if self._failure is not None:
                raise self._failure
            if loop.time() > give_up_at:
                raise BrokerError(
                    f"{self.description} does not pass on the messages of agent {identity.agent!r}. "
                    f"Its access list must let this user write {self._topic('#', None)}"
                )
            await asyncio.sleep(0.005 * config.pace**2)

    def listen(self, neighbours: Sequence[str]) -> None:
        assert self._connection is not None
        filters, *fallbacks = self._choose_filters(neighbours)
        self._connection.listen(filters, fallbacks)

    def _choose_filters(self, neighbours: Sequence[str]) -> list[list[str]]:
        """Each list of filters that would do, the best first."""
        agent, config = self._identity.agent, self._identity.config
        discovers = getattr(config, "discovers", False)
        self._neighbours, self._sources = frozenset(neighbours), {}
        B = topics.Breadth
        order = [B.USUAL, B.WIDE] if discovers else [B.USUAL, B.EXACT, B.WIDE]
        return [topics.subscriptions(config.name, agent, neighbours, b, discovers=discovers) for b in order]

    def send(self, route: Route, receiver: str | None, payload: bytes) -> None:
        if route == "status":
            self._status = payload
        self._publish(route, receiver, payload)

    def _publish(self, leaf: str, receiver: str | None, payload: bytes) -> None:
        assert self._connection is not None
        self._connection.publish(self._topic(leaf, receiver), payload, retain=leaf == "status")

    def probe(self) -> None:
        identity = self._identity
        echo = Echo(v=VERSION, sender=identity.agent, boot=identity.boot, age=self._loop.time() - self._born)
        self._publish("echo", None, codec.encode(echo))

    async def close(self, *, goodbye: bool) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self._connection is not None:
            if self._online and goodbye:
                self._publish("status", None, b"")
            self._connected = self._online = False
            await self._connection.close(goodbye=goodbye)

    def _topic(self, leaf: str, receiver: str | None) -> str:
        if (found := self._topics.get((leaf, receiver))) is None:
            found = topics.topic(self._identity.config.name, self._identity.agent, leaf, receiver)
            self._topics[leaf, receiver] = found
        return found

    def _on_state(self, connected: bool) -> None:
        self._connected, self._online, early, self._early = connected, False, self._early, []
        if connected:
            self._deliver(early)
            self._probe_until_online()
        else:
            self._receiver.on_state(False)

    def _probe_until_online(self) -> None:
        if self._connected and not self._online:
            self.probe()
            self._timer = self._loop.call_later(self._identity.config.heartbeat / 4, self._probe_until_online)

    def _deliver(self, batch: list[Delivery]) -> None:
        if not self._connected:
            self._early += batch[: 1000 - len(self._early)]  # They came with the broker's acknowledgement.
            return
        packets = []
        for name, payload, retained in batch:
            try:
                address = self._sources.get(name) or topics.parse_topic(name)
            except RejectedError:
                continue
            if address.sender in self._neighbours:
                self._sources[name] = address
            if not payload and address.leaf == "status":
                continue
            if address.sender == self._identity.agent:
                if address.leaf in ("status", "echo"):
                    self._hear_own(address, payload, retained=retained)
            elif address.leaf in ("to", "hello") or address.sender in self._neighbours:
                packets.append(Packet(address.sender, cast("Route", address.leaf), payload, retained))
        if packets:
            self._receiver.on_packets(packets)

    def _hear_own(self, address: topics.Address, payload: bytes, *, retained: bool) -> None:
        identity, age = self._identity, self._loop.time() - self._born
        try:
            message = topics.decode(address, payload)
        except RejectedError as fault:
            self._receiver.on_rejected(fault.reason, topics.topic(*address), str(fault))
            return
        foreign = message.boot != identity.boot
        if isinstance(message, Status):
            if self._online and (foreign or message.state == "crashed"):
                self._publish("status", None, self._status)  # A will of the past has overwritten it.
            elif foreign and message.state in PRESENT:
                # Another agent seems to have this id. Give it time to object.
                self._hold_until = age + 2 * identity.config.heartbeat
        elif not isinstance(message, Echo) or retained:
            return
        elif foreign and (message.age, message.boot) > (age, identity.boot):
            self._failure = ClashError(
                f"another agent with the id {identity.agent!r} has been running for {message.age:.0f} s. "
                "Stop it, or give this one another id or swarm name"
            )
            self._receiver.on_failure(self._failure)
        elif foreign:
            self.probe()  # Of two agents with one id, the younger gives way when it hears the older.
        elif self._online:
            self._receiver.on_confirmed()
        elif age >= self._hold_until and self._failure is None:
            self._online = self._opened = True
            self._receiver.on_state(True)
