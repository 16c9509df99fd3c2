"""The Markdown that a run prints."""

import os
import platform
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from swarm.broker.local import find_mosquitto


@dataclass(frozen=True)
class Line:
    measure: str
    work: str
    ours: str
    #: The peer's figure, or our own at a tenth of the size.
    against: str = ""
    #: Ours over the other.
    ratio: float | None = None
    target: str = ""
    #: None for a figure that has no target.
    met: bool | None = None


@dataclass
class Section:
    """What one row of the benchmark found, and how to read it."""

    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def render(sections: Sequence[Section], repeats: int) -> str:
    rows = [["Measure", "Work", "Ours", "Against", "Ratio", "Target", "Verdict"], ["---"] * 7]
    for line in (line for section in sections for line in section.lines):
        ratio = "" if line.ratio is None else figure(line.ratio)
        verdict = "" if line.met is None else "met" if line.met else "**missed**"
        rows.append([line.measure, line.work, line.ours, line.against, ratio, line.target, verdict])
    notes = [
        f"A ratio is ours over the other. Timings are medians of interleaved repeats ({repeats} of each), "
        "with one BLAS thread.",
        *(note for section in sections for note in section.notes),
        f"Machine: {_machine()}.",
    ]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", *(f"- {note}" for note in notes)])


def _machine() -> str:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    parts = [_processor(), f"{cores} cores", f"{memory:.0f} GB", f"{platform.system()} {platform.machine()}"]
    parts.append(f"Python {platform.python_version()}")
    for package in ("swarm-descent", "numpy", "aiomqtt", "uvloop", "disropt", "tvopt"):
        parts += [f"{package} {found.version}" for found in metadata.distributions(name=package)][:1]
    parts += [_first_line(find_mosquitto() or "mosquitto", "-h"), _first_line("mpirun", "--version")]
    return ", ".join(filter(None, parts))


def _processor() -> str:
    path = Path("/proc/cpuinfo")
    lines = path.read_text().splitlines() if path.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def _first_line(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=20).stdout.partition("\n")[0]
    except (OSError, subprocess.TimeoutExpired):
        return ""
