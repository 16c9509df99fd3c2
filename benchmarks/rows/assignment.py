"""Assigning tasks, against SciPy with the whole table in one place."""

from benchmarks.measuring import Options
from benchmarks.table import Table, figure
from benchmarks.trials import simulated
from benchmarks.versions import present

_COLUMNS = ["Robots", "Tasks", "Seconds", "Rounds", "MB sent", "Peak MB", "SciPy's milliseconds"]


def _line(robots: int, tasks: int) -> list[str]:
    took = present().run(simulated.assign, robots, tasks)
    figures = took["seconds"], took["rounds"], took["bytes"] / 1e6, took["peak"], 1e3 * took["peer"]
    return [f"{robots:,}", f"{tasks:,}", *map(figure, figures)]


def measure(_: Options) -> Table:
    return Table("Assignment", _COLUMNS, [_line(20, 20), _line(200, 200)])


def measure_large(_: Options) -> Table:
    return Table("Large assignments", _COLUMNS, [_line(2000, 200), _line(200, 2000)])
