"""Seconds and bytes to the answer on a thin link."""

import swarm
from benchmarks import problems
from benchmarks.measuring import Options, progress
from benchmarks.table import Table, figure
from benchmarks.trials import broker as trials
from benchmarks.versions import present, versions
from swarm.scenario.topologies import Auto, Ring

_BANDWIDTH, _DELAY = 250_000, 0.02


def measure(options: Options) -> Table:
    agents = list(problems.radio().costs())
    columns = ["", "Topology", "Seconds", "Rounds", "kB to neighbours", "All sent, kB"]
    table = Table("A thin link", columns)
    for version in versions(options):
        for topology in [Auto(), Ring()] if version is present() else [Auto()]:
            with swarm.LocalBroker("mosquitto") as broker:
                took = version.run(
                    trials.over_radio, topology.graph(agents).edges, broker.port, _BANDWIDTH, _DELAY
                )
            progress(f"  {version.label}, {topology.kind}: {took}")
            figures = took["seconds"], took["rounds"], took["bytes"] / 1e3, took["sent"] / 1e3
            table.lines.append([version.label, f"`{topology.kind}`", *map(figure, figures)])
    return table
