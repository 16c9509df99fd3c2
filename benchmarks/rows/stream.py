"""How far the estimates are behind a moving optimum."""

import numpy as np

import swarm
from benchmarks.measuring import Options
from benchmarks.table import Section
from benchmarks.trials import broker as trials
from benchmarks.versions import present, versions
from swarm.scenario.topologies import Auto

_DELAY, _HERTZ = 0.02, 10
_METHOD = (
    f"Embedded agents in one process, over Mosquitto, with the edges of `topology: auto` and {_DELAY * 1000:.0f} ms "
    f"of delay. Each replaces its sighting of a landmark {_HERTZ} times a second, and has an offset of its own, so "
    "none can find the optimum alone. The optimum moves at 1 m/s, so the worst agent's error in metres is its lag "
    "in seconds. It is read every 30 ms for 5 s, after 2 s of warm-up."
)


def measure(options: Options) -> Section:
    section = Section("The lag of a stream", ["Agents", "", "Median lag, s", "95th percentile, s"], _METHOD)
    runs = [(present(), "auto"), (present(), "admm"), *((old, "auto") for old in versions(options)[1:])]
    for count in (5, 50):
        edges = Auto().graph([f"a{k}" for k in range(count)]).edges
        for version, algorithm in runs:
            with swarm.LocalBroker("mosquitto") as broker:
                lags = version.run(trials.lags, count, edges, algorithm, broker.url, _DELAY, _HERTZ)
            label = f"`{algorithm}`" if version is present() else version.label
            section.lines.append(
                [str(count), label, *(f"{lag:.2f}" for lag in np.percentile(lags, [50, 95]))]
            )
    return section
