"""A broker, a network and a clock in one process: no sockets, no sleeping, the same run for the same seed."""

import gc
import heapq
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from math import inf

import numpy as np

from swarm.errors import SwarmError
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.node import Node
from swarm.protocol.wire import codec
from swarm.protocol.wire.messages import Frame, Message, Status
from swarm.transport.base import deliver
from swarm.transport.faults import Faults, Network

#: Virtual seconds that every message takes through the broker.
LATENCY = 0.001


class Host:
    """One run of one agent."""

    def __init__(self, node: Node, faults: Faults, born: float) -> None:
        self.node, self.faults, self.born = node, faults, born
        #: Its status when it ended.
        self.last: Status | None = None
        #: Virtual seconds that each of its jobs takes.
        self.slowness = 0.0
        #: While it is frozen, what waits for it.
        self.backlog: list[Callable[[], object]] | None = None
        self.wake_at = inf
        self.frame_size = self.plain_frames = 0


class Simulator:
    """Drives each agent's Node as the MQTT service does. Messages are passed as objects, and not encoded."""

    def __init__(self, config: SwarmConfig, network: Network) -> None:
        self._config, self._network, self._clean = config, network, network == Network()
        self._random = random.Random(config.seed)
        self.now = 0.0
        self.hosts: dict[str, Host] = {}
        #: Gets each status and report.
        self.listener: Callable[[Message], None] | None = None
        #: The highest round of any agent.
        self.round = 0
        #: Set when a status changes, or an agent reaches ``watched_round``. ``run`` then returns.
        self.news = False
        self.watched_round: float = inf
        self._broker_up = True
        self._deaf: dict[str, set[str]] = {agent: set() for agent in config.graph.agents}
        self._retained: dict[str, Status] = {}
        self._times: list[float] = []
        #: For each time, a host with its message, or with None to wake it, or with a call to make for it.
        self._agenda: dict[float, list[tuple[Host, Message | Callable[[], object] | None]]] = {}

    def start(self, agent: str, objective: Objective) -> None:
        boot = f"{self._random.getrandbits(48):012x}"
        faults = Faults(self._network, f"{self._config.seed} {boot}")
        faults.deaf_to = self._deaf[agent]
        host = self.hosts[agent] = Host(Node(agent, boot, self._config, objective), faults, self.now)
        if self._broker_up:
            self._connect(host)
        self._pump(host)

    def crash(self, agent: str, *, will: bool = True) -> None:
        host = self.hosts[agent]
        host.last, self.news = host.node.status("crashed"), True
        if will and self._broker_up and host.node.online:
            self._announce(Status(**host.node.reporter.header, state="crashed"))

    def leave(self, agent: str) -> None:
        self._retire(self.hosts[agent], None)

    def set_deaf(self, agent: str, sender: str, deaf: bool) -> None:
        (self._deaf[agent].add if deaf else self._deaf[agent].discard)(sender)

    def set_objective(self, agent: str, objective: Objective) -> None:
        host = self.hosts[agent]
        host.node.set_objective(objective, self.now - host.born)
        self._at(self.now).append((host, None))
        self.news = True

    def freeze(self, agent: str) -> None:
        """Stop an agent as SIGSTOP does: it sends no will, and its messages wait for it."""
        self.hosts[agent].backlog = self.hosts[agent].backlog or []

    def thaw(self, agent: str) -> None:
        host = self.hosts[agent]
        backlog, host.backlog = host.backlog or [], None
        self._at(self.now).extend([(host, None), *((host, call) for call in backlog)])

    def set_broker(self, *, up: bool) -> None:
        """Stop the broker, which loses all that it holds, or start it."""
        self._broker_up = up
        self._retained.clear()
        for host in self.hosts.values():
            call = partial(self._connect, host) if up else host.node.go_offline
            self._at(self.now + up * self._random.uniform(0.05, 1.5)).append((host, call))

    def status(self, agent: str) -> Status | None:
        host = self.hosts.get(agent)
        return None if host is None else host.last or host.node.status()

    @property
    def idle(self) -> bool:
        """Whether no agent is at work."""
        return not any(h.last is None and not h.node.account.resting for h in self.hosts.values())

    def run(self, until: float) -> None:
        """Go on until that time, or until there is news."""
        self.news = False
        times, agenda = self._times, self._agenda
        with np.errstate(all="ignore"), _no_collection():
            while not self.news and times and times[0] <= until:
                now = self.now = heapq.heappop(times)
                touched: dict[Host, None] = {}
                for host, item in agenda.pop(now):
                    if host.last is not None:
                        continue
                    if host.backlog is not None:
                        self._postpone(host, item)
                        continue
                    if item is None:
                        pass
                    elif callable(item):
                        item()
                    elif host.node.online:
                        deliver(host.node, item, now - host.born)
                    touched[host] = None
                for host in touched:
                    self._pump(host)
        if not self.news:
            self.now = max(self.now, until)

    def _postpone(self, host: Host, item: Message | Callable[[], object] | None) -> None:
        assert host.backlog is not None
        if isinstance(item, Message):
            host.backlog.append(lambda: deliver(host.node, item, self.now - host.born))
        elif item is not None:
            host.backlog.append(item)

    def _at(self, time: float) -> list[tuple[Host, Message | Callable[[], object] | None]]:
        items = self._agenda.get(time)
        if items is None:
            items = self._agenda[time] = []
            heapq.heappush(self._times, time)
        return items

    def _connect(self, host: Host) -> None:
        node = host.node
        if self._broker_up and not node.online:
            self._at(self.now + LATENCY).append((host, partial(self._go_online, host)))

    def _go_online(self, host: Host) -> None:
        node = host.node
        if self._broker_up and not node.online:
            node.go_online(self.now - host.born)
            for sender in node.neighbours:
                if sender in self._retained and sender not in host.faults.deaf_to:
                    deliver(node, self._retained[sender], self.now - host.born, stored=True)

    def _confirm(self, host: Host) -> None:
        if host.node.online:
            host.node.confirm(self.now - host.born)

    def _pump(self, host: Host) -> None:
        node, age = host.node, self.now - host.born
        if (job := node.job(age)) is not None:
            try:
                turn = job()
            except SwarmError as error:
                self._retire(host, error)
                return
            if host.slowness:
                node.reporter.count_busy(host.slowness)
                self._at(self.now + host.slowness).append((host, partial(self._finish, host, turn)))
            else:
                node.finish(turn, age)
            if node.round > self.round:
                self.round = node.round
                self.news |= node.round >= self.watched_round
        if node.deadline <= age:
            node.tick(age)
        if node.outbox:
            self._flush(host)
        if node.ready:
            self._at(self.now + 1e-6).append((host, None))
        if node.deadline < host.wake_at - host.born - 1e-6 or host.wake_at <= self.now:
            host.wake_at = max(self.now, host.born + node.deadline) + 1e-9
            if host.wake_at < inf:
                self._at(host.wake_at).append((host, None))

    def _finish(self, host: Host, turn: object) -> None:
        host.node.finish(turn, self.now - host.born)

    def _retire(self, host: Host, error: SwarmError | None) -> None:
        message = str(error or "")
        host.node.leave("failed" if error else "left", self.now - host.born, message)
        self._flush(host)
        self._retained.pop(host.node.agent, None)
        host.last, self.news = host.node.status(message=message), True

    def _flush(self, host: Host) -> None:
        messages, probe = host.node.outbox.take()
        if self._broker_up and host.node.online:
            if probe:
                self._at(self.now + LATENCY).append((host, partial(self._confirm, host)))
            for route, receiver, message, binary in messages:
                if route in codec.PEER_ROUTES:
                    self._carry(host, receiver, message, binary)
                elif isinstance(message, Status):
                    self._announce(message)
                elif self.listener is not None and route == "telemetry":
                    self.listener(message)

    def _carry(self, host: Host, receiver: str | None, message: Message, binary: bool) -> None:
        node, sender = host.node, host.node.agent
        node.reporter.count_sent(self._size(host, message, binary))
        prompt = self._at(self.now + LATENCY)
        for name in node.links.peers if receiver is None else (receiver,):
            other = self.hosts.get(name)
            if other is None:
                continue
            if self._clean and not other.faults.deaf_to:
                prompt.append((other, message))
            else:
                for delay in other.faults.delays(sender):
                    self._at(self.now + LATENCY + delay).append((other, message))

    def _announce(self, status: Status) -> None:
        self._retained[status.sender], self.news = status, True
        if self.listener is not None:
            self.listener(status)
        for name in self._config.graph.neighbours[status.sender]:
            if name in self.hosts and status.sender not in self._deaf[name]:
                self._at(self.now + LATENCY).append((self.hosts[name], status))

    def _size(self, host: Host, message: Message, binary: bool) -> int:
        """The length of the payload. Of the frames that carry only x, one in 64 is measured."""
        if not isinstance(message, Frame) or not message.plain:
            return len(codec.encode(message, binary=binary))
        if not host.plain_frames % 64:
            host.frame_size = len(codec.encode(message, binary=binary))
        host.plain_frames += 1
        return host.frame_size


@contextmanager
def _no_collection() -> Iterator[None]:
    """Messages form no cycles, and with thousands of agents the collector would take a third of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
