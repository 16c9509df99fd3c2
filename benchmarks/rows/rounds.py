"""Rounds to 1e-6: our defaults against tvopt's best method at its best setting."""

from benchmarks import problems
from benchmarks.measuring import Options
from benchmarks.peers import tvopt_rounds
from benchmarks.search import best_of
from benchmarks.table import Table, figure
from benchmarks.trials import simulated
from benchmarks.versions import present, versions


def measure(options: Options) -> Table:
    ours = {
        "`auto`": present().run(simulated.rounds, "auto"),
        "`admm`": present().run(simulated.rounds, "admm"),
    }
    ours |= {version.label: version.run(simulated.rounds, "auto") for version in versions(options)[1:]}
    table = Table("Rounds to the answer", ["Problem", *ours, "tvopt, tuned", "`auto` ÷ tvopt"])
    for (name, generate), *counts in zip(problems.ROUNDS.items(), *ours.values(), strict=True):
        found = tvopt_rounds.tuned(generate())
        best = best_of(found.values())
        winner = next(method for method, attempt in found.items() if attempt is best)
        theirs = f"{'' if best.reached else 'over '}{best.rounds:,} ({winner})"
        table.lines.append([name, *(f"{n:,}" for n in counts), theirs, figure(counts[0] / best.rounds)])
    return table
