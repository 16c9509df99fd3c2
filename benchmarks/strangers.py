"""An open swarm over Mosquitto: what it costs to form it, to keep it, and to take in one more agent.

    python -m benchmarks.strangers 10 50 200

All agents share this process. Every answer is checked against NumPy.
"""

import asyncio
import contextlib
import sys
import time
from collections.abc import AsyncIterator, Sequence

import swarm
from benchmarks import problems
from swarm.broker.local import allow_open_files
from swarm.transport.mqtt.client import Delivery
from swarm.transport.mqtt.transport import MqttTransport

#: Seconds for which a settled swarm is watched.
_IDLE = 10


class _Metered(MqttTransport):
    """Counts the bytes of every payload, in both directions."""

    carried = 0

    def _publish(self, leaf: str, receiver: str | None, payload: bytes, *, urgent: bool = False) -> None:
        self.carried += len(payload)
        super()._publish(leaf, receiver, payload, urgent=urgent)

    def _deliver(self, batch: list[Delivery]) -> None:
        self.carried += sum(len(payload) for _, payload, _ in batch)
        super()._deliver(batch)


@contextlib.asynccontextmanager
async def _stage(name: str, meters: Sequence[_Metered]) -> AsyncIterator[None]:
    for meter in meters:
        meter.carried = 0
    wall, processor = time.perf_counter(), time.process_time()
    yield
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    most = max(meter.carried for meter in meters) / 1e3
    print(f"{name}: {wall:.2f} s, {processor:.2f} s of processor, {most:.0f} kB at the busiest agent")


async def _agree(agents: Sequence["swarm.Agent"], whole: problems.Regression) -> None:
    count = len(agents)
    optimum = problems.Regression(whole.features[:count], whole.targets[:count], whole.ridge).optimum
    for agent in agents:
        result = await anext(r async for r in agent.results() if len(r.members) == count)
        problems.require_answer(result, optimum)


async def measure(count: int, broker: str) -> None:
    """Start so many agents at the same moment, let them rest, and start one more."""
    problem = problems.crowd(count + 1)
    meters = [_Metered(swarm.Broker(broker)) for _ in range(count + 1)]
    *first, late = (
        swarm.Agent(name, cost, transport=meter, name=f"strangers-{count}")
        for (name, cost), meter in zip(problem.costs().items(), meters, strict=True)
    )
    async with contextlib.AsyncExitStack() as stack:
        async with _stage(f"{count} agents form a swarm", meters):
            await asyncio.gather(*map(stack.enter_async_context, first))
            await _agree(first, problem)
        await asyncio.sleep(_IDLE / 2)
        async with _stage("  it rests", meters):
            await asyncio.sleep(_IDLE)
        async with _stage("  a newcomer is in every answer", meters):
            await stack.enter_async_context(late)
            await _agree([*first, late], problem)
        await asyncio.gather(*(agent.leave() for agent in (*first, late)))


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]] or [10]
    allow_open_files(4 * max(sizes) + 100)
    with swarm.LocalBroker("mosquitto") as local:
        for size in sizes:
            asyncio.run(measure(size, local.url))
