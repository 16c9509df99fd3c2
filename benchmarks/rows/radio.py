"""Seconds and bytes to the answer on a thin link."""

import swarm
from benchmarks import problems
from benchmarks.measuring import Options, progress
from benchmarks.table import Section, figure
from benchmarks.trials import broker as trials
from benchmarks.versions import present, versions
from swarm.scenario.topologies import Auto, Ring

_BANDWIDTH, _DELAY = 250_000, 0.02
_METHOD = (
    "`auto` on least squares with 10 agents and 30 variables, over Mosquitto. A relay in front of the broker "
    f"gives each agent {_BANDWIDTH // 1000} kbit/s each way, and adds {_DELAY * 1000:.0f} ms from agent to agent. "
    "The agents are not told. The time runs from before they connect until all have the answer. `All sent` is "
    "what the relay has carried to the broker by then, with statuses, telemetry and MQTT's own bytes. The "
    "release has no `topology: auto`, so it gets those edges as a list. Each line is one run."
)


def measure(options: Options) -> Section:
    agents = list(problems.radio().costs())
    columns = ["", "Topology", "Seconds", "Rounds", "kB to neighbours", "All sent, kB"]
    section = Section("A thin link", columns, _METHOD)
    for version in versions(options):
        for topology in [Auto(), Ring()] if version is present() else [Auto()]:
            with swarm.LocalBroker("mosquitto") as broker:
                took = version.run(
                    trials.over_radio, topology.graph(agents).edges, broker.port, _BANDWIDTH, _DELAY
                )
            progress(f"  {version.label}, {topology.kind}: {took}")
            figures = took["seconds"], took["rounds"], took["bytes"] / 1e3, took["sent"] / 1e3
            section.lines.append([version.label, f"`{topology.kind}`", *map(figure, figures)])
    return section
