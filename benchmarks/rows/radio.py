"""Seconds and bytes to the answer on a thin link."""

import swarm
from benchmarks import problems
from benchmarks.measuring import Options, progress
from benchmarks.table import Table, figure
from benchmarks.trials import broker as trials
from benchmarks.versions import present, versions
from swarm.scenario.topologies import Auto, Ring

_BANDWIDTH, _DELAY, _PATIENCE = 250_000, 0.02, 60


def measure(options: Options) -> Table:
    agents = list(problems.radio().costs())
    columns = ["", "Topology", "Seconds", "Rounds", "kB to neighbours", "All sent, kB"]
    table = Table("A thin link", columns)
    for topology, version in [*((Auto(), each) for each in versions(options)), (Ring(), present())]:
        edges = topology.graph(agents).edges
        with swarm.LocalBroker("mosquitto") as broker:
            took = version.run(trials.over_radio, edges, broker.port, _BANDWIDTH, _DELAY, _PATIENCE)
        progress(f"  {version.label}, {topology.kind}: {took}")
        cells = [f"No answer in {_PATIENCE}", "", ""]
        if "seconds" in took:
            cells = [figure(took["seconds"]), figure(took["rounds"]), figure(took["bytes"] / 1e3)]
        table.lines.append([version.label, f"`{topology.kind}`", *cells, figure(took["sent"] / 1e3)])
    return table
