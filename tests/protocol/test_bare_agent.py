"""examples/bare_agent.py, written from docs/internals/protocol.md alone, solves beside our agents."""

import asyncio
import json
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import numpy as np
import paho.mqtt.client as mqtt
import pytest

import swarm

SCRIPT = Path(__file__).parents[2] / "examples" / "bare_agent.py"
OURS = ["b", "c", "d"]
BEFORE, AFTER = "a", "z/é"  # The script's id, beside its neighbour "b". The second needs escaping.
HUNG = 120  # Seconds. Only a hang takes so long.


class Path4:
    """The script and three of our agents, on the path leaf - b - c - d."""

    def __init__(self, broker, name, leaf):
        self.broker, self.name, self.leaf = broker, name, leaf
        self.edges = [(leaf, "b"), ("b", "c"), ("c", "d")]
        self.costs = {
            id: (np.array([[2.0 + k, 0.5], [0.5, 3.0]]), np.array([1.0 + k, 3.0 - 4 * k]))
            for k, id in enumerate([leaf, *OURS])
        }
        self.agents = {}

    @asynccontextmanager
    async def ours(self, **options):
        async with asyncio.timeout(HUNG), AsyncExitStack() as stack:
            for id in OURS:
                agent = swarm.Agent(
                    id,
                    swarm.Quadratic(*self.costs[id]),
                    agents=list(self.costs),
                    edges=self.edges,
                    algorithm="rlc",
                    broker=self.broker.url,
                    name=self.name,
                    **options,
                )
                self.agents[id] = await stack.enter_async_context(agent)
            yield

    @asynccontextmanager
    async def script(self):
        p, q = self.costs[self.leaf]
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, SCRIPT, str(self.broker.port), self.name, self.leaf, "b"),
            *map(json.dumps, (p.tolist(), q.tolist(), self.edges)),
            stdout=asyncio.subprocess.PIPE,
        )
        try:
            yield process
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()

    async def results(self, missing):
        """Our agents' results, once they have replaced those of any earlier view."""
        while True:
            results = [await agent.result() for agent in self.agents.values()]
            if all(list(result.missing) == missing for result in results):
                return results
            await asyncio.sleep(0.01)

    async def check(self, process):
        p, q = (sum(parts) for parts in zip(*self.costs.values(), strict=True))
        optimum = np.linalg.solve(p, -q)
        # Collect ours as they come: some seconds after the script exits, they solve without it.
        results = asyncio.create_task(self.results(missing=[]))
        output, _ = await process.communicate()
        assert process.returncode == 0
        printed = json.loads(output)
        assert printed["status"] == "converged"
        np.testing.assert_allclose(printed["x"], optimum, rtol=0, atol=1e-5)
        for result in await results:
            assert result.status == "converged"
            np.testing.assert_allclose(result.x, optimum, rtol=0, atol=1e-5)


@pytest.fixture
def path(swarm_broker, request, leaf):
    return Path4(swarm_broker, f"{request.node.originalname}-{leaf}", leaf)


@pytest.mark.parametrize("leaf", [AFTER])
def test_the_script_solves_with_our_agents(path):
    async def main():
        async with path.ours(timing=swarm.Timing(wait=HUNG)), path.script() as process:
            await path.check(process)

    asyncio.run(main())


@pytest.mark.parametrize("leaf", [BEFORE])
def test_the_script_survives_loss(path):
    async def main():
        options = {"network": swarm.Network(loss=0.2), "timing": swarm.Timing(wait=HUNG)}
        async with path.ours(**options), path.script() as process:
            await path.check(process)

    asyncio.run(main())


@pytest.mark.parametrize("leaf", [AFTER])
def test_the_script_joins_late(path):
    async def main():
        async with path.ours(timing=swarm.Timing(wait=0.3)):
            await path.results(missing=[path.leaf])
            async with path.script() as process:
                await path.check(process)

    asyncio.run(main())


@pytest.mark.parametrize("leaf", [BEFORE])
def test_the_script_follows_a_cost_replaced_mid_run(path):
    frames = []
    watcher = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    watcher.on_message = lambda _, __, message: frames.append(json.loads(message.payload))
    watcher.connect("127.0.0.1", path.broker.port)
    watcher.subscribe(f"swarm/{path.name}/{path.leaf}/to/b")

    async def main():
        async with path.ours(timing=swarm.Timing(wait=HUNG)), path.script() as process:
            # The watcher shares our agents' event loop, so load cannot let them finish unseen.
            while process.returncode is None and not any(f.get("seq", 0) >= 15 for f in frames):
                seen = len(frames)
                watcher.loop(0)
                if len(frames) == seen:
                    await asyncio.sleep(0.001)
            path.costs["c"] = (6 * np.eye(2), np.array([-7.0, 2.0]))
            path.agents["c"].set_cost(swarm.Quadratic(*path.costs["c"]))
            await path.check(process)

    try:
        asyncio.run(main())
    finally:
        watcher.disconnect()
