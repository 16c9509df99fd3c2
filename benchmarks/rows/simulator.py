"""Rounds a second in the simulator, against tvopt."""

from functools import partial

from benchmarks import problems
from benchmarks.measuring import Options, medians
from benchmarks.peers.tvopt_rate import nids_rate
from benchmarks.table import Section, figure
from benchmarks.trials import simulated
from benchmarks.versions import present, versions

_METHOD = (
    "`rlc` with a monitor, against tvopt's NIDS on the same quadratics. Each takes one gradient and one exchange "
    "a round. The processor time of a short run is taken from that of a long one, which leaves out start-up. On "
    "the ring of 1,000 that includes the 1,500 rounds in which the agents gather β, so ours is timed from round "
    "2,000 to 6,000. With no fault the simulator [steps all agents at once](algorithms.md#in-the-simulator). Any "
    "fault, here a delay, makes it pass every message, as the release always does."
)


def measure(options: Options) -> Section:
    ours = partial(present().run, simulated.rate)
    small = {
        "No fault": partial(ours, 10, 100, 1000, 6000, {}),
        "With a fault": partial(ours, 10, 100, 500, 2500, {"delay": 0.001}),
        **{
            old.label: partial(old.run, simulated.rate, 10, 100, 500, 2500, {})
            for old in versions(options)[1:]
        },
        "tvopt": partial(nids_rate, problems.endless(10, 100), 500, 2500),
    }
    large = {
        "No fault": partial(ours, 1000, 10, 2000, 6000, {}),
        "tvopt": partial(nids_rate, problems.endless(1000, 10), 10, 50),
    }
    section = Section(
        "Rounds a second in the simulator", ["Ring", "", "Agent-rounds a second", "÷ tvopt"], _METHOD
    )
    for ring, runs in (("10 agents, 100 variables", small), ("1,000 agents, 10 variables", large)):
        rates = medians(runs, options.repeats)
        section.lines += [
            [ring, name, figure(rate), figure(rate / rates["tvopt"])] for name, rate in rates.items()
        ]
    return section
