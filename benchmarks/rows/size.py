"""Many variables."""

from benchmarks.measuring import Options
from benchmarks.problems import RING
from benchmarks.table import Table, figure
from benchmarks.trials import simulated
from benchmarks.versions import versions

_WORKS = {"landmark_map": "A map of 5,000 landmarks", "wide": "Least squares with 200 rows and a ridge"}


def measure(options: Options) -> Table:
    table = Table("Many variables", ["Problem", "", "Ran", "Seconds", "Rounds", "MB sent", "Peak MB"])
    for generator, work in _WORKS.items():
        for version in versions(options):
            took = version.run(simulated.solve, generator, 10_000, RING)
            figures = took["seconds"], took["rounds"], took["bytes"] / 1e6, took["peak"]
            table.lines.append([work, version.label, f"`{took['algorithm']}`", *map(figure, figures)])
    return table
