"""Rounds a second in the simulator, against tvopt."""

from functools import partial

from benchmarks import problems
from benchmarks.measuring import Options, medians
from benchmarks.peers.tvopt_rate import nids_rate
from benchmarks.table import Table, figure
from benchmarks.trials import simulated
from benchmarks.versions import present, versions

_FAULT = {"delay": 0.001}


def measure(options: Options) -> Table:
    ours = partial(present().run, simulated.rate)
    small = {
        "No fault": partial(ours, 10, 100, 1000, 6000, {}),
        "With a fault": partial(ours, 10, 100, 500, 2500, _FAULT),
        **{
            f"{old.label}, with a fault": partial(old.run, simulated.rate, 10, 100, 500, 2500, _FAULT)
            for old in versions(options)[1:]
        },
        "tvopt": partial(nids_rate, problems.endless(10, 100), 500, 2500),
    }
    large = {
        "No fault": partial(ours, 1000, 10, 1700, 4200, {}),
        "tvopt": partial(nids_rate, problems.endless(1000, 10), 10, 50),
    }
    table = Table("Rounds a second in the simulator", ["Ring", "", "Agent-rounds a second", "÷ tvopt"])
    for ring, runs in (("10 agents, 100 variables", small), ("1,000 agents, 10 variables", large)):
        rates = medians(runs, options.repeats)
        table.lines += [
            [ring, name, figure(rate), figure(rate / rates["tvopt"])] for name, rate in rates.items()
        ]
    return table
