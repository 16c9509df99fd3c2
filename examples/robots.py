"""Four simulated robots drive round a hall and sight landmarks. Their shared map grows and improves.

Run `python examples/robots.py`. Each robot has its own agent, connection and sightings. On real robots each
would be a program of its own; here one loop drives all four, and prints how far the map is from the truth.
"""

import asyncio
from collections.abc import Iterator
from contextlib import AsyncExitStack

import numpy as np

from swarm import Agent, Broker, Landmarks, LocalBroker

HALL = {
    "charger": (9.0, 1.0),
    "dock": (0.0, 9.5),
    "gate": (-9.0, -1.0),
    "lift": (0.5, -9.0),
    "pillar": (7.0, 7.0),
    "shelf": (-7.0, -7.0),
}
ROBOTS = ["r1", "r2", "r3", "r4"]
RANGE = 4.5
STOPS, STEPS_BETWEEN = 10, 10


class Robot:
    """It knows where it is, and sees the landmarks in range with noise that grows with the distance."""

    def __init__(self, number: int) -> None:
        self.angle = 2 * np.pi * number / len(ROBOTS)
        self.random = np.random.default_rng(number)

    def drive(self, steps: int) -> Iterator[tuple[str, np.ndarray, float]]:
        """Drive on. Yields each sighting: the landmark, where it seemed to be, and the inverse variance."""
        for _ in range(steps):
            self.angle += 0.02
            position = 7 * np.array([np.cos(self.angle), np.sin(self.angle)])
            for name, place in HALL.items():
                if (distance := float(np.linalg.norm(position - place))) < RANGE:
                    noise = 0.1 + 0.15 * distance
                    yield name, self.random.normal(place, noise), noise**-2


async def main(broker: Broker) -> None:
    robots, sightings = [Robot(number) for number in range(len(ROBOTS))], 0
    async with AsyncExitStack() as stack:
        agents = [
            await stack.enter_async_context(Agent(name, None, agents=ROBOTS, broker=broker))
            for name in ROBOTS
        ]
        print("sightings  landmarks  error in metres")
        for _ in range(STOPS):
            for agent, robot in zip(agents, robots, strict=True):
                for name, point, weight in robot.drive(STEPS_BETWEEN):
                    agent.add(Landmarks([name], [point], [weight]))
                    sightings += 1
            result, *_ = await asyncio.gather(*(agent.result() for agent in agents))
            if not result.converged or result.x is None:
                raise SystemExit(f"{result.status}: {result.message}")
            truth = [HALL[name.removesuffix(".x")] for name in result.variables[::2]]
            error = np.linalg.norm(result.x.reshape(-1, 2) - truth, axis=1).mean()
            print(f"{sightings:9}  {len(truth):9}  {error:15.3f}")


if __name__ == "__main__":
    # Windows' default loop cannot watch an MQTT socket.
    with LocalBroker() as local, asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main(Broker(local.url)))
