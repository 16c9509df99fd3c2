"""Rounds a second over Mosquitto, against disropt on MPI."""

from functools import partial

import swarm
from benchmarks import problems
from benchmarks.measuring import Options, medians
from benchmarks.peers import disropt_model, disropt_mpi, ring
from benchmarks.table import Table, figure
from benchmarks.trials import broker as trials
from benchmarks.versions import versions

_AGENTS, _VARIABLES, _ROUNDS = 10, 100, 2400
_TRACKING = "gradient tracking"


def measure(options: Options) -> Table:
    problem = problems.endless(_AGENTS, _VARIABLES)
    step = disropt_model.first_guess(problem, _TRACKING)

    def disropt() -> float:
        seconds, _ = disropt_mpi.run(problem, _TRACKING, step, ring.METROPOLIS, _ROUNDS // 4)
        return _AGENTS * (_ROUNDS // 4) / seconds

    with swarm.LocalBroker("mosquitto") as broker:
        task = trials.rate, _AGENTS, _VARIABLES, _ROUNDS, broker.url
        runs = {version.label: partial(version.run, *task) for version in versions(options)}
        rates = medians(runs | {"disropt": disropt}, options.repeats)
    lines = [[name, figure(rate), figure(rate / rates["disropt"])] for name, rate in rates.items()]
    return Table("Rounds a second over Mosquitto", ["", "Agent-rounds a second", "÷ disropt"], lines)
