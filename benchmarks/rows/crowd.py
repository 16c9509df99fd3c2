"""Many agents, in the simulator and over Mosquitto."""

from typing import Any

import swarm
from benchmarks.measuring import Options, progress
from benchmarks.problems import CROWD_TOPOLOGY
from benchmarks.table import Table, figure
from benchmarks.trials import broker as over_mqtt
from benchmarks.trials import simulated
from benchmarks.versions import Version, present, versions
from swarm.broker.local import allow_open_files

_COLUMNS = ["Agents", "", "Seconds", "Rounds", "MB sent", "Peak MB"]


def _line(where: str, version: Version, took: dict[str, Any]) -> list[str]:
    progress(f"  {where}, {version.label}: {took}")
    return [
        where,
        version.label,
        *map(figure, (took["seconds"], took["rounds"], took["bytes"] / 1e6, took["peak"])),
    ]


def _simulated(agents: int, options: Options) -> list[list[str]]:
    where, task = f"{agents:,} in the simulator", (simulated.solve, "crowd", agents, CROWD_TOPOLOGY)
    return [_line(where, version, version.run(*task)) for version in versions(options)]


def measure(options: Options) -> Table:
    lines = _simulated(1000, options)
    allow_open_files(2000)  # The broker and the trial inherit the limit.
    with swarm.LocalBroker("mosquitto") as broker:
        lines.append(_line("500 over Mosquitto", present(), present().run(over_mqtt.crowd, 500, broker.url)))
    return Table("Many agents", _COLUMNS, lines)


def measure_large(options: Options) -> Table:
    return Table("Ten thousand agents", _COLUMNS, _simulated(10_000, options))
