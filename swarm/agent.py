"""One agent, inside the user's own asyncio program or as a blocking call."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Sequence
from typing import Any, Self, TypedDict, TypeVar, Unpack

from swarm.algorithms import ALGORITHMS
from swarm.algorithms.base import Method
from swarm.errors import BrokerError, InputError, SwarmError
from swarm.problem.cost import Cost
from swarm.problem.objective import Objective, as_objective
from swarm.problem.quadratic import Landmarks
from swarm.protocol.config import Mode, Stop, SwarmConfig, Telemetry, Timing
from swarm.protocol.membership.graph import Graph
from swarm.protocol.result import Result, gather
from swarm.protocol.wire.messages import Estimate, Lifecycle, Status
from swarm.transport.faults import Network
from swarm.transport.mqtt.address import Broker, as_broker
from swarm.transport.service import Service

T = TypeVar("T")


class Options(TypedDict, total=False):
    """The settings of a scenario file, as keyword arguments. All agents of a swarm need the same."""

    #: The swarm's name in topics. Swarms with different names can share a broker.
    name: str
    #: Who talks to whom. By default the agents form a ring.
    edges: Iterable[Sequence[str]]
    algorithm: Method | str
    mode: Mode
    stop: Stop
    timing: Timing
    telemetry: Telemetry
    network: Network
    seed: int


def _configure(agents: Sequence[str], objective: Objective, options: Options) -> SwarmConfig:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if isinstance(agents, str | set | frozenset):
        raise InputError("agents is a list of ids in the same order everywhere, such as ['r1', 'r2', 'r3']")
    if (mode := options.get("mode", "lockstep")) not in ("lockstep", "free"):
        raise InputError(f"the mode is 'lockstep' or 'free', not {mode!r:.40}")
    for key, kind in {"stop": Stop, "timing": Timing, "telemetry": Telemetry, "network": Network}.items():
        if key in options and not isinstance(value := options.get(key), kind):
            raise InputError(f"{key} must be a swarm.{kind.__name__}(...), not {value!r:.40}")
    if not isinstance(options.get("algorithm", "auto"), str | Method):
        raise InputError("algorithm must be a kind such as 'zgs', or settings such as swarm.Zgs()")
    ring = [(agents[k - 1], agent) for k, agent in enumerate(agents) if len(agents) > 1]
    method = options.get("algorithm", "auto")
    return SwarmConfig(
        name=options.get("name", "swarm"),
        graph=Graph(agents, options.get("edges", ring)),
        method=ALGORITHMS[method]() if isinstance(method, str) else method,
        mode=mode,
        stop=options.get("stop", Stop()),
        timing=options.get("timing", Timing()),
        telemetry=options.get("telemetry", Telemetry()),
        seed=options.get("seed", 0),
        discover_variables=isinstance(objective.cost, Landmarks) and objective.can_change_variables,
    )


class Agent:
    """A member of a swarm, for as long as the ``async with`` block lasts.

    ``agents`` lists the whole planned swarm, this one included, in the same order everywhere. ``broker`` is
    by default SWARM_BROKER, or loopback. Entering the block connects; a settled agent keeps listening, and
    wakes when a neighbour or a cost changes. It takes no signals, and logs only to the logger `swarm`.
    """

    def __init__(
        self,
        id: str,
        cost: Cost | Objective,
        *,
        agents: Sequence[str],
        broker: Broker | str | None = None,
        **options: Unpack[Options],
    ) -> None:
        objective = as_objective(cost)
        config = _configure(agents, objective, options)
        self._prepare(id, objective, config, as_broker(broker), options.get("network", Network()))

    @classmethod
    def _configured(
        cls, id: str, objective: Objective, config: SwarmConfig, broker: Broker, network: Network
    ) -> Self:
        agent = cls.__new__(cls)
        agent._prepare(id, objective, config, broker, network)
        return agent

    def _prepare(
        self, id: str, objective: Objective, config: SwarmConfig, broker: Broker, network: Network
    ) -> None:
        self.id = id
        self._service = Service(id, objective, config, broker, network, self._notify)
        self._node = self._service.node
        self._waiters: dict[asyncio.Future[None], Callable[[], bool]] = {}
        self._entered = False
        self._closing: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        if self._entered:
            raise SwarmError("an Agent runs once. Make a new one to join again")
        self._entered = True
        try:
            await self._service.start()
        except BaseException:
            await self._close("left")
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._close("done" if self._node.finished else "left")

    async def _close(self, state: Lifecycle) -> None:
        await asyncio.shield(self._begin_closing(state))

    def _begin_closing(self, state: Lifecycle) -> asyncio.Task[None]:
        if self._closing is None:
            self._last = self._node.status()
            self._service.halt()
            self._closing = asyncio.ensure_future(self._service.stop(state))
            self._notify()
        return self._closing

    def _notify(self) -> None:
        if self._service.failure is not None:
            self._begin_closing("failed")
        for future, holds in self._waiters.items():
            if not future.done() and (self._closing is not None or holds()):
                future.set_result(None)

    async def _until(self, holds: Callable[[], bool]) -> None:
        """Wait until ``holds`` or the agent has ended. Raises what ended it, if that was a failure."""
        if not self._entered:
            raise SwarmError("the agent is not running. Use it in an `async with` block")
        while self._closing is None and not holds():
            future = asyncio.get_running_loop().create_future()
            self._waiters[future] = holds
            try:
                await future
            finally:
                del self._waiters[future]
        if self._service.failure is not None:
            raise self._service.failure

    async def _woken(self) -> None:
        view = self._node.links.view
        await self._until(lambda: self._node.links.view != view)

    def _status(self) -> Status:
        return self._node.status() if self._closing is None else self._last

    @property
    def estimate(self) -> Estimate | None:
        """The present estimate, with its variables, round and state. None until the method has started."""
        estimate = self._node.estimate()
        return estimate and estimate.model_copy(update={"x": estimate.x.copy()})

    async def result(self) -> Result:
        """Wait until the swarm has ended, for this agent's present cost. Check the result's status.

        Raises CostError if the cost raised, ClashError if another agent has this id or other settings, and
        BrokerError if time ran out while the broker was away.
        """
        await self._until(lambda: self._node.finished)
        result = gather({self.id: self._status()}, self._node.config.method.name, self._service.now)
        if result.status == "timeout" and not self._node.presence.online and self._closing is None:
            raise BrokerError(
                f"the broker at {self._service.connection.broker.url} was lost: {result.message}"
            )
        return result

    async def estimates(self) -> AsyncIterator[Estimate]:
        """Each new estimate, until the agent ends. A slow reader skips some, and never holds the agent up."""
        node = self._node
        seen: tuple[object, ...] = ()

        def fresh() -> bool:
            return node.x is not None and (node.round, node.state) != seen

        while True:
            await self._until(fresh)
            if self._closing is not None or (estimate := self.estimate) is None:
                return
            seen = (node.round, node.state)
            yield estimate

    def set_cost(self, cost: Cost | Objective) -> None:
        """Replace this agent's cost. The swarm goes on from where it is. Call it on the agent's own loop."""
        if self._service.failure is not None:
            raise self._service.failure
        if not self._entered or self._closing is not None:
            raise SwarmError("the agent is not running. Use it in an `async with` block")
        self._service.set_objective(as_objective(cost))


def run_blocking(main: Coroutine[Any, Any, T]) -> T:
    """Run on a new selector loop. Windows' default loop lacks the calls that aiomqtt needs."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        main.close()
        raise SwarmError("this call blocks, but an event loop is running here. Use the `async with` form")
    with asyncio.Runner(
        loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None
    ) as runner:
        return runner.run(main)


def solve(
    id: str,
    cost: Cost | Objective,
    *,
    agents: Sequence[str],
    broker: Broker | str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Join a swarm, block until it has ended, and leave. The arguments are those of Agent."""

    async def take_part() -> Result:
        async with Agent(id, cost, agents=agents, broker=broker, **options) as agent:
            return await agent.result()

    return run_blocking(take_part())
