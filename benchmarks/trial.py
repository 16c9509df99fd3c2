"""One large run in a process of its own, so that the peak memory is its alone."""

import json
import resource
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import swarm
from benchmarks import problems
from benchmarks.measuring import ask_child
from benchmarks.ours import error_of
from swarm.broker.local import allow_open_files

_MOST_SECONDS = 420
_PROBLEMS = {
    "crowd": (problems.crowd, problems.CROWD_TOPOLOGY),
    "map": (problems.landmark_map, problems.RING),
    "wide": (problems.wide, problems.RING),
}


@dataclass(frozen=True)
class Trial:
    status: str
    error: float
    agents: int
    rounds: int
    seconds: float
    bytes: int
    #: Megabytes: the process's peak, and how far that is above the peak of a run with two agents.
    peak: float
    growth: float

    @property
    def correct(self) -> bool:
        return self.status == "converged" and self.error <= 10 * problems.TOLERANCE


def isolated(problem: str, size: int, transport: str) -> Trial:
    """``transport`` is `mqtt` or `simulator`."""
    command = [sys.executable, "-m", "benchmarks.trial", problem, str(size), transport]
    return Trial(**ask_child(command, _MOST_SECONDS))


def _peak_megabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux starts a child's ru_maxrss at its parent's.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _measure(name: str, size: int, broker: str | None) -> Trial:
    runner, place = (swarm.simulate, {}) if broker is None else (swarm.run, {"broker": broker})
    runner(problems.crowd(2).costs(), name="warm-up", **place)
    baseline = _peak_megabytes()
    generate, topology = _PROBLEMS[name]
    problem = generate(size)
    costs = problem.costs()
    started = time.perf_counter()
    result = runner(costs, topology=topology, stop={"max_rounds": 10_000}, **place)
    seconds, peak = time.perf_counter() - started, _peak_megabytes()
    error = error_of(result, problem.optimum)
    return Trial(
        result.status, error, len(costs), result.rounds, seconds, result.bytes, peak, peak - baseline
    )


def _main(name: str, size: str, transport: str) -> Trial:
    if transport == "simulator":
        return _measure(name, int(size), None)
    allow_open_files(256 + 2 * int(size))  # The broker inherits the limit.
    with swarm.LocalBroker("mosquitto") as broker:
        return _measure(name, int(size), broker.url)


if __name__ == "__main__":
    print(json.dumps(asdict(_main(*sys.argv[1:]))))
