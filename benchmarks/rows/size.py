"""Many variables."""

from benchmarks.measuring import Options
from benchmarks.problems import RING
from benchmarks.table import Section, figure
from benchmarks.trials import simulated
from benchmarks.versions import versions

_WORKS = {"landmark_map": "A map of 5,000 landmarks", "wide": "Least squares with 200 rows and a ridge"}
_METHOD = (
    "`auto` with 10,000 variables, on a ring of 10 in the simulator, with no monitor. Each line is one run in a "
    "process of its own, checked against NumPy. Seconds are the processor's, and memory includes the data."
)


def measure(options: Options) -> Section:
    section = Section(
        "Many variables", ["Problem", "", "Ran", "Seconds", "Rounds", "MB sent", "Peak MB"], _METHOD
    )
    for generator, work in _WORKS.items():
        for version in versions(options):
            took = version.run(simulated.solve, generator, 10_000, RING)
            figures = took["seconds"], took["rounds"], took["bytes"] / 1e6, took["peak"]
            section.lines.append([work, version.label, f"`{took['algorithm']}`", *map(figure, figures)])
    return section
