"""The Markdown that a run prints."""

import os
import platform
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from swarm.broker.local import find_mosquitto


@dataclass
class Table:
    """What one row of the benchmark found."""

    title: str
    columns: Sequence[str]
    lines: list[Sequence[str]] = field(default_factory=list)

    def render(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.lines]
        return f"## {self.title}\n\n" + "".join(f"| {' | '.join(cells)} |\n" for cells in lines)

    def put_into(self, page: str) -> str:
        """The page with this table in place of the one that follows its title, or else at the end."""
        old = re.search(rf"^## {re.escape(self.title)}\n\n(\|.*\n)+", page, re.MULTILINE)
        if old is None:
            return f"{page}\n{self.render()}"
        return page[: old.start()] + self.render() + page[old.end() :]


def figure(value: float) -> str:
    """To three digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def machine() -> Table:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
    hardware = f"{_processor()}, {cores} cores, {memory:.0f} GB, {platform.system()} {platform.machine()}"
    parts = [f"Python {platform.python_version()}"]
    for package in ("numpy", "scipy", "gtsam", "paho-mqtt", "disropt", "tvopt"):
        parts += [f"{package} {found.version}" for found in metadata.distributions(name=package)][:1]
    parts += [_first_line(find_mosquitto() or "mosquitto", "-h"), _first_line("mpirun", "--version")]
    return Table("Machine", ["Hardware", "Software"], [[hardware, ", ".join(filter(None, parts))]])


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
