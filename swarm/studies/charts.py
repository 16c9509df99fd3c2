"""Line charts as plain data, and the one place that draws them. Drawing needs matplotlib."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from swarm.errors import InputError
from swarm.text import printable

NEEDS_MATPLOTLIB = "drawing needs matplotlib. In a checkout, run: pip install '.[plot]'"
_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True, eq=False)
class Curve:
    label: str
    x: ArrayLike
    y: ArrayLike
    line: Literal["solid", "dashed", "dotted"] = "solid"
    #: A place in the palette, for curves that belong together. By default the curve's own.
    colour: int | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = True


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def check_drawable(path: Path) -> None:
    """Refuse, before any long work, a figure that could not be written."""
    if not can_draw():
        raise InputError(NEEDS_MATPLOTLIB)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    if os.path.isdir(path) or not os.access(path.parent / ".", os.W_OK) or not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{path}: a figure cannot be written there. Name a file in a folder that exists")


def draw(charts: Sequence[Chart], path: Path) -> None:
    """Write the charts side by side."""
    check_drawable(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Labels hold users' names, which are neither formulas nor sure to be in the font.
    style = rc_context({"text.usetex": False, "font.size": 9})
    with style, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", UserWarning)
        figure = Figure(figsize=(max(7.0, 4.2 * len(charts)), 3.8), layout="constrained")
        for axes, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
            lines = []
            for k, curve in enumerate(chart.curves):
                y = np.array(curve.y, dtype=np.float64)
                y[~(np.abs(y) < 1e100) | (chart.log_y & (y <= 0))] = np.nan
                colour = f"C{k if curve.colour is None else curve.colour}"
                marker = "." if np.isfinite(y).sum() == 1 else ""
                lines += axes.plot(
                    curve.x, y, color=colour, linestyle=curve.line, linewidth=1.3, marker=marker
                )
            axes.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
            axes.set(title=_text(chart.title), xlabel=_text(chart.x_label), ylabel=_text(chart.y_label))
            axes.grid(alpha=0.25)
            if named := {
                _text(c.label): line for c, line in zip(chart.curves, lines, strict=True) if c.label
            }:
                axes.legend(list(named.values()), list(named), fontsize=8)
        try:
            figure.savefig(path, dpi=80)
        except OSError as cause:
            raise InputError(f"{path}: the figure cannot be written: {cause.strerror}") from cause


def _text(label: str) -> str:
    return printable(label)[:70].replace("$", r"\$")
