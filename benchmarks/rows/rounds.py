"""Rounds to 1e-6: our defaults against tvopt's best method at its best setting."""

from benchmarks import problems
from benchmarks.measuring import Options
from benchmarks.peers import tvopt_rounds
from benchmarks.search import best_of
from benchmarks.table import Section, figure
from benchmarks.trials import simulated
from benchmarks.versions import present, versions

_METHOD = (
    "Twenty agents on a ring, with 10 variables. A round is one exchange with the neighbours. Ours are "
    "`Result.rounds` with default settings, so they include the greeting and the stopping check. tvopt has no "
    "such check: an oracle stops it when every agent is within 1e-6 of the optimum. Its figure is the best of "
    "ADMM, NIDS, PG-EXTRA, Prox-ED and Aug-DGM, with steps and penalties searched to 4 %, at six relaxations or "
    "three edge weights. The counts are the same in every run."
)


def measure(options: Options) -> Section:
    ours = {
        "`auto`": present().run(simulated.rounds, "auto"),
        "`admm`": present().run(simulated.rounds, "admm"),
    }
    ours |= {version.label: version.run(simulated.rounds, "auto") for version in versions(options)[1:]}
    section = Section("Rounds to the answer", ["Problem", *ours, "tvopt, tuned", "`auto` ÷ tvopt"], _METHOD)
    for (name, generate), *counts in zip(problems.ROUNDS.items(), *ours.values(), strict=True):
        found = tvopt_rounds.tuned(generate())
        best = best_of(found.values())
        winner = next(method for method, attempt in found.items() if attempt is best)
        theirs = f"{'' if best.reached else 'over '}{best.rounds:,} ({winner})"
        section.lines.append([name, *(f"{n:,}" for n in counts), theirs, figure(counts[0] / best.rounds)])
    return section
