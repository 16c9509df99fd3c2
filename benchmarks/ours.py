"""Measurements of swarm-descent, through its public API."""

import asyncio
import time
from collections import defaultdict
from typing import Any

import numpy as np

import swarm
from benchmarks.measuring import BenchmarkError, steady_rate
from benchmarks.problems import RING, TOLERANCE, Regression, distance
from swarm.agent import run_blocking
from swarm.protocol.wire.messages import Message, Report


class _Listener(swarm.Monitor):
    """An ordinary monitor, which also shows each report to ``look``."""

    def hear(self, message: Message, now: float) -> None:
        if isinstance(message, Report):
            self.look(message)
        super().hear(message, now)

    def look(self, report: Report) -> None:
        raise NotImplementedError


class _Oracle(_Listener):
    def __init__(self, optimum: np.ndarray) -> None:
        super().__init__()
        self._optimum = optimum
        #: For each round, the agents that were within the tolerance.
        self.near: defaultdict[int, set[str]] = defaultdict(set)

    def look(self, report: Report) -> None:
        for sample in report.samples:
            if distance(sample.x, self._optimum) <= TOLERANCE:
                self.near[sample.round].add(report.sender)


class _Stopwatch(_Listener):
    def __init__(self, warm_up: int) -> None:
        super().__init__()
        self._warm_up = warm_up
        #: For each agent, its round and its own clock at each report after the warm-up.
        self.laps: defaultdict[str, list[tuple[int, float]]] = defaultdict(list)

    def look(self, report: Report) -> None:
        if report.round >= self._warm_up:
            self.laps[report.sender].append((report.round, report.age))


def error_of(result: "swarm.Result", optimum: np.ndarray) -> float:
    """The distance of the worst agent, which is infinite if one has no answer."""
    estimates = [agent.x for agent in result.agents.values()]
    return np.inf if any(x is None for x in estimates) else distance(np.array(estimates), optimum)


def _require_answer(result: "swarm.Result", optimum: np.ndarray) -> None:
    error = error_of(result, optimum)
    if not (result.converged and error <= 10 * TOLERANCE):
        raise BenchmarkError(f"our run ended {result.status}, with an error of {error:.2g}. {result.message}")


def rounds(problem: Regression) -> tuple[int | None, int]:
    """With default settings: the first round at which all agents were near, and the round of the verdict."""
    oracle = _Oracle(problem.optimum)
    result = swarm.simulate(problem.costs(), topology=RING, monitor=oracle, telemetry={"every": 1})
    _require_answer(result, problem.optimum)
    first = min((k for k, near in oracle.near.items() if len(near) == problem.agents), default=None)
    return first, result.rounds


def seconds_to_answer(problem: Regression, broker: str) -> float:
    """From before the agents connect until they have all settled, with default settings and a monitor."""

    async def conduct() -> float:
        agents = swarm.Swarm(problem.costs(), topology=RING, broker=broker, monitor=swarm.Monitor())
        started = time.perf_counter()
        async with asyncio.timeout(120), agents:
            result = await agents.result()
            seconds = time.perf_counter() - started
        _require_answer(result, problem.optimum)
        return seconds

    return run_blocking(conduct())


def _run_rlc(runner: Any, problem: Regression, length: int, **settings: Any) -> "swarm.Result":
    """Exactly ``length`` rounds, on the same quadratics that the peers get."""
    costs = {
        f"a{i}": swarm.Quadratic(*terms) for i, terms in enumerate(zip(*problem.quadratics, strict=True))
    }
    stop = {"max_rounds": length, "timeout": 120}
    result = runner(costs, topology=RING, algorithm="rlc", stop=stop, **settings)
    if result.status != "max-rounds":
        raise BenchmarkError(f"a run of {length} rounds ended {result.status} after {result.rounds}")
    return result


def simulator_rate(problem: Regression, length: int) -> float:
    def run(length: int) -> None:
        _run_rlc(swarm.simulate, problem, length, monitor=swarm.Monitor())

    return steady_rate(run, problem.agents, length)


def mqtt_rate(problem: Regression, length: int, broker: str) -> float:
    """Agent-rounds a second by the agents' own reports, leaving out the first sixth of the run."""
    watch = _Stopwatch(length // 6)
    _run_rlc(swarm.run, problem, length, broker=broker, monitor=watch)
    spans = [np.subtract(laps[-1], laps[0]) for laps in watch.laps.values()]
    if len(spans) < problem.agents or any(done < length / 4 for done, _ in spans):
        raise BenchmarkError(f"{length} rounds are too few for the agents' reports to show a steady rate")
    return float(sum(done / seconds for done, seconds in spans))


def payload_size(problem: Regression) -> int:
    """The mean bytes of a message between neighbours under `rlc`."""
    short, long = (_run_rlc(swarm.simulate, problem, length) for length in (100, 600))
    return round((long.bytes - short.bytes) / (long.messages - short.messages))
