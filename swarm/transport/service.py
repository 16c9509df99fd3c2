"""Drives one agent's protocol on the event loop, over an MQTT connection of its own."""

import asyncio
import contextlib
import secrets
import threading
import time
from collections.abc import Callable
from math import inf

import numpy as np

from swarm.errors import BrokerError
from swarm.limits import MAX_MESSAGE_BYTES
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.node import Node
from swarm.protocol.rounds.solver import Turn
from swarm.protocol.wire import codec as wire
from swarm.protocol.wire.messages import Lifecycle, Message
from swarm.transport.faults import Faults, Network
from swarm.transport.mqtt.address import Broker
from swarm.transport.mqtt.client import Delivery
from swarm.transport.mqtt.connection import Connection

#: Jobs that take longer than this many seconds go to a thread, so that the loop stays free for heartbeats.
_QUICK = 0.02


class Service:
    """``on_news`` is called after anything that a waiter may care about: a step, a status or a failure."""

    def __init__(
        self,
        agent: str,
        objective: Objective,
        config: SwarmConfig,
        broker: Broker,
        network: Network,
        on_news: Callable[[], None],
    ) -> None:
        node = self.node = Node(agent, secrets.token_hex(6), config, objective)
        self.faults = Faults(network, f"{config.seed} {agent}")
        #: What ended the agent, if anything has.
        self.failure: Exception | None = None
        self._on_news, self._blocking = on_news, objective.blocking
        self._sources = wire.subscriptions(config.name, agent, config.graph.neighbours[agent])
        self._topics: dict[tuple[str, str | None], str] = {}
        self.connection = Connection(
            broker,
            self._sources,
            self._deliver,
            on_state=self._on_state,
            will=(self._topic("status", None), wire.encode(node.will())),
            keepalive=round(min(2 * config.patience + 5, 600)),
        )
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._slowest, self._stopped, self._called = 0.0, False, False
        self._early: list[Delivery] = []

    async def start(self) -> None:
        """Return once the agent's messages get through. Raises BrokerError or ClashError."""
        self._loop = asyncio.get_running_loop()
        self._born = self._loop.time()
        patience = self.node.config.timing.connect
        await self.connection.open(patience)
        give_up_at = (
            self._loop.time() + min(patience, 2 * self.node.config.patience) + 2 * self.node.config.heartbeat
        )
        while not self.node.presence.online and self.failure is None:
            if self._loop.time() > give_up_at:
                raise BrokerError(
                    f"the broker at {self.connection.broker.url} does not pass on the messages of agent "
                    f"{self.node.agent!r}. Its access list must let this user write {self._topic('#', None)}"
                )
            await asyncio.sleep(0.005 * self.node.config.pace**2)
        if self.failure is not None and not self.node.presence.online:
            raise self.failure

    def halt(self) -> None:
        """Compute and answer no more."""
        self._stopped = True
        if self._timer is not None:
            self._timer.cancel()

    async def stop(self, state: Lifecycle) -> None:
        """Say goodbye and leave nothing retained; or, for the state `crashed`, just vanish."""
        node = self.node
        self.halt()
        if node.presence.online and state != "crashed":
            node.leave(state, self.now, "" if self.failure is None else str(self.failure))
            self._flush()
            self.connection.publish(self._topic("status", None), b"", retain=True)
        await self.connection.close(goodbye=state != "crashed")

    @property
    def now(self) -> float:
        return self._loop.time() - self._born

    def set_objective(self, objective: Objective) -> None:
        self.node.set_objective(objective, self.now)
        self._blocking, self._slowest = objective.blocking, max(self._slowest, 1.5 * _QUICK)
        self._pump()

    def _on_state(self, connected: bool) -> None:
        if connected:
            self.node.connect(self.now)
            early, self._early = self._early, []
            self._deliver(early)
        else:
            self.node.disconnect()
            self._pump()

    def _deliver(self, batch: list[Delivery]) -> None:
        node, now = self.node, self.now
        if not node.presence.connected:
            self._early += batch[: 1000 - len(self._early)]  # They came with the broker's acknowledgement.
            return
        for name, payload, retained in batch:
            address = self._sources.get(name)
            try:
                if address is None:
                    raise wire.RejectedError("sender", "it is from no neighbour")
                if not payload and address.leaf == "status":
                    continue
                message = wire.decode(address, payload)
            except wire.RejectedError as fault:
                node.reporter.reject(fault.reason, name, str(fault), now)
                continue
            if address.leaf in ("round", "to"):
                for delay in self.faults.delays(address.sender):
                    if delay:
                        self._loop.call_later(delay, self._receive_late, message)
                    else:
                        self._receive(message, now, retained)
            elif address.sender not in self.faults.deaf_to:
                self._receive(message, now, retained)
        self._pump()

    def _receive(self, message: Message, now: float, retained: bool) -> None:
        try:
            if not self._stopped and self.failure is None:
                self.node.receive(message, now, retained=retained)
        except Exception as error:
            self._fail(error)

    def _receive_late(self, message: Message) -> None:
        self._receive(message, self.now, False)
        self._pump()

    def _fail(self, error: Exception) -> None:
        self.failure = self.failure or error
        self._flush()
        self._on_news()

    def _wake(self) -> None:
        self._timer, self._timer_at = None, inf
        self._pump()

    def _resume(self) -> None:
        self._called = False
        self._pump()

    def _pump(self) -> None:
        if self._stopped or self.failure is not None:
            return
        node, now = self.node, self.now
        try:
            if (job := node.job(now)) is not None:
                if self._blocking or self._slowest > _QUICK or node.x is None:
                    threading.Thread(target=self._work, args=(job,), name="swarm-job", daemon=True).start()
                else:
                    with np.errstate(all="ignore"):
                        turn = job()
                    before, now = now, self.now
                    self._finish(turn, now, now - before, now - before)
            if node.deadline <= now:
                node.tick(now)
            self._flush()
        except Exception as error:
            self._fail(error)
            return
        if node.deadline < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = node.deadline
            self._timer = self._loop.call_at(self._born + node.deadline, self._wake)
        if node.ready and not self._called:
            self._called = True
            self._loop.call_soon(self._resume)
        self._on_news()

    def _finish(self, turn: Turn, now: float, took: float, computed: float) -> None:
        self._slowest = max(computed, 0.7 * self._slowest)
        self.node.reporter.busy += took
        self.node.finish(turn, now)

    def _work(self, job: Callable[[], Turn]) -> None:
        """Run a job on this thread. It is a daemon, so a cost that never returns cannot hold up the exit."""
        started, cpu = time.perf_counter(), time.thread_time()
        try:
            with np.errstate(all="ignore"):
                outcome: Turn | Exception = job()
        except Exception as error:
            outcome = error
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(
                self._worked, outcome, time.perf_counter() - started, time.thread_time() - cpu
            )

    def _worked(self, outcome: Turn | Exception, took: float, computed: float) -> None:
        if self._stopped or self.failure is not None:
            return
        try:
            if isinstance(outcome, Exception):
                raise outcome
            self._finish(outcome, self.now, took, computed)
        except Exception as error:
            self._fail(error)
        self._pump()

    def _topic(self, leaf: str, receiver: str | None) -> str:
        if (found := self._topics.get((leaf, receiver))) is None:
            found = self._topics[leaf, receiver] = wire.topic(
                self.node.config.name, self.node.agent, leaf, receiver
            )
        return found

    def _flush(self) -> None:
        node = self.node
        last, payload, outgoing = None, b"", node.outbox.copy()
        node.outbox.clear()
        for leaf, receiver, message in outgoing:
            if message is not last:
                last, payload = message, wire.encode(message)
            if leaf in ("round", "to"):
                node.reporter.messages += 1
                node.reporter.bytes += len(payload)
            if len(payload) <= MAX_MESSAGE_BYTES:
                self.connection.publish(self._topic(leaf, receiver), payload, retain=leaf == "status")
            else:
                node.reporter.reject(
                    "oversized", "this agent", f"{len(payload)} bytes are too many", self.now
                )
