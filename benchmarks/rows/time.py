"""Time to 1e-6 over a real transport: our defaults on Mosquitto against disropt's best method on MPI."""

from math import inf

import swarm
from benchmarks import problems
from benchmarks.measuring import BenchmarkError, Options, medians, progress
from benchmarks.peers import disropt_model, disropt_mpi, ring
from benchmarks.problems import TOLERANCE, Regression, distance
from benchmarks.search import Attempt
from benchmarks.table import Table, figure
from benchmarks.trials.broker import seconds_to_answer

_PROBE = 100
_MOST_ITERATIONS = 200_000


def _pace(
    problem: Regression, method: str, step: float, weight: float, iterations: int, patience: float = 180
) -> float:
    """Seconds an iteration over MPI. The run must end where the model that tuned it says."""
    seconds, estimates = disropt_mpi.run(problem, method, step, weight, iterations, patience)
    expected = disropt_model.iterate(problem, method, step, weight, iterations)
    if (gap := distance(estimates, expected)) > TOLERANCE / 10:
        raise BenchmarkError(f"disropt's {method} is {gap:.2g} from its model after {iterations} iterations")
    return seconds / iterations


def _fastest(problem: Regression) -> tuple[str, Attempt, float]:
    """The method that would end soonest, its best attempt and its seconds an iteration."""
    best, soonest = None, inf
    for method in disropt_model.METHODS:
        pace = _pace(problem, method, disropt_model.first_guess(problem, method), ring.METROPOLIS, _PROBE)
        attempt = disropt_model.tuned(problem, method, int(min(_MOST_ITERATIONS, soonest / pace)))
        progress(f"  disropt {method}: {pace:.3g} s an iteration, {attempt}")
        if attempt.reached and attempt.rounds * pace < soonest:
            best, soonest = (method, attempt, pace), attempt.rounds * pace
    if best is None:
        raise BenchmarkError(f"no method of disropt reached 1e-6 within {_MOST_ITERATIONS:,} iterations")
    return best


def measure(options: Options) -> Table:
    problem = problems.badly_scaled()
    method, best, pace = _fastest(problem)
    timed = min(best.rounds, max(_PROBE, int(options.peer_seconds / pace)))

    def disropt() -> float:
        patience = 180 + 5 * timed * pace
        return best.rounds * _pace(problem, method, best.step, best.variant, timed, patience)

    with swarm.LocalBroker("mosquitto") as broker:
        contenders = {"ours": lambda: seconds_to_answer(problem, broker.url), "disropt": disropt}
        seconds = medians(contenders, options.repeats)
    how = f", projected from {timed:,} of {best.rounds:,} iterations" if timed < best.rounds else ""
    lines = [
        ["`auto` over Mosquitto", figure(seconds["ours"])],
        [f"disropt's {method} over MPI{how}", figure(seconds["disropt"])],
    ]
    return Table("Seconds to the answer over a real transport", ["", "Seconds to 1e-6"], lines)
