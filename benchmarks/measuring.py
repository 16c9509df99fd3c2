"""Repeats, steady rates and child processes. The last release's trials import this too."""

import gc
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

T = TypeVar("T")
ROOT = Path(__file__).resolve().parent.parent


class BenchmarkError(Exception):
    """A measurement could not be made, or would mislead."""


@dataclass(frozen=True)
class Options:
    repeats: int
    #: The longest that one timed run of a peer may take. The rest of a longer one is projected.
    peer_seconds: float
    #: The folder with the public pose graphs, if the user has them.
    data: Path | None
    #: Whether to run the last release too.
    release: bool


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def interleave(
    contenders: Mapping[str, Callable[[], T]], repeats: int, budget: float = inf
) -> dict[str, list[T]]:
    """Run them in turn, so that a change in the machine's load falls on all alike.

    No further repeat starts once ``budget`` seconds have passed.
    """
    last_start = time.monotonic() + budget
    results: dict[str, list[T]] = {name: [] for name in contenders}
    for repeat in range(repeats):
        for name, measure in contenders.items():
            gc.collect()
            results[name].append(measure())
            progress(f"  {name}, {repeat + 1} of {repeats}: {results[name][-1]}")
        if time.monotonic() > last_start:
            break
    return results


def medians(contenders: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, float]:
    return {name: median(values) for name, values in interleave(contenders, repeats).items()}


def steady_rate(run: Callable[[int], object], agents: int, short: int, rounds: int) -> float:
    """Agent-rounds a CPU second. A short run's time is taken from a long one's, to cancel the start-up."""
    run(3)  # Imports and caches.
    seconds = []
    for length in (short, rounds):
        gc.collect()
        started = time.process_time()
        run(length)
        seconds.append(time.process_time() - started)
    if seconds[1] <= seconds[0]:
        raise BenchmarkError("a long run took less time than a short one, so the machine is too busy")
    return agents * (rounds - short) / (seconds[1] - seconds[0])


def peak_megabytes(process: int | str = "self") -> float:
    """The peak resident memory of a process, from Linux's /proc."""
    return int(Path(f"/proc/{process}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def child_environment() -> dict[str, str]:
    """A child finds `swarm` in its working folder, and `benchmarks` here. The user's settings stay out."""
    clean = {key: value for key, value in os.environ.items() if not key.startswith("SWARM_")}
    return clean | {"PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), clean.get("PYTHONPATH")]))}


def ask_child(command: Sequence[str], seconds: float, folder: Path = ROOT) -> Any:
    """Run a command whose last line of output is JSON. Raise TimeoutError if it outlasts ``seconds``."""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, env=child_environment(), **streams) as child:
        try:
            output, errors = child.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"a child process did not end within {seconds:.0f} s") from None
        finally:
            end(child)
    if child.returncode or not output:
        said = errors.decode(errors="replace").strip()[-1500:]
        raise BenchmarkError(f"a child process ended with code {child.returncode}: {said}")
    return json.loads(output.splitlines()[-1])


def end(child: subprocess.Popen[bytes]) -> None:
    child.terminate()  # This lets mpirun take its ranks with it.
    try:
        child.wait(10)
    except subprocess.TimeoutExpired:
        child.kill()
