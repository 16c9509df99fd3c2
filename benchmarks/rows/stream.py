"""How far the estimates are behind a moving optimum."""

import numpy as np

import swarm
from benchmarks.measuring import Options
from benchmarks.table import Table
from benchmarks.trials import broker as trials
from benchmarks.versions import present, versions
from swarm.scenario.topologies import Auto

_DELAY, _HERTZ = 0.02, 10


def measure(options: Options) -> Table:
    table = Table("The lag of a stream", ["Agents", "", "Median lag, s", "95th percentile, s"])
    ours = [(present(), "auto"), (present(), "admm")]
    for count, runs in ((5, [*ours, *((old, "auto") for old in versions(options)[1:])]), (50, ours)):
        edges = Auto().graph([f"a{k}" for k in range(count)]).edges
        for version, algorithm in runs:
            with swarm.LocalBroker("mosquitto") as broker:
                lags = version.run(trials.lags, count, edges, algorithm, broker.url, _DELAY, _HERTZ)
            label = f"`{algorithm}`" if version is present() else version.label
            table.lines.append([str(count), label, *(f"{lag:.2f}" for lag in np.percentile(lags, [50, 95]))])
    return table
