"""Assigning tasks, against SciPy with the whole table in one place."""

from benchmarks.measuring import Options
from benchmarks.table import Section, figure
from benchmarks.trials import simulated
from benchmarks.versions import present

_COLUMNS = ["Robots, and tasks", "Seconds", "Rounds", "MB sent", "Peak MB", "SciPy's milliseconds"]
_METHOD = (
    "Robots and tasks are scattered over a square, and any robot may take any task, at the cost of the distance. "
    "The swarm runs in the simulator with `topology: auto`, and its seconds are the processor's, summed over all "
    "robots. Its total must equal that of `scipy.optimize.linear_sum_assignment`, which has the whole table. Each "
    "line is one run."
)


def _line(robots: int) -> list[str]:
    took = present().run(simulated.assign, robots)
    figures = took["seconds"], took["rounds"], took["bytes"] / 1e6, took["peak"], 1e3 * took["peer"]
    return [f"{robots:,}", *map(figure, figures)]


def measure(_: Options) -> Section:
    return Section("Assignment", _COLUMNS, _METHOD, [_line(20), _line(200)])


def measure_large(_: Options) -> Section:
    method = "The problem and the method are those of the smaller [assignments](#assignment)."
    return Section("A large assignment", _COLUMNS, method, [_line(2000)])
