"""The report's plots as image files, for papers and slides."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swarm.monitor.extras import require
from swarm.monitor.live.view import view
from swarm.monitor.record.trace import Trace
from swarm.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATES = {"running": "C0", "settled": "C2", "stopped": "C1", "crashed": "C3", "failed": "C3", "silent": "C4"}
_LINKS = {"up": ("0.6", "-"), "lossy": ("C1", "-"), "stalled": ("C1", "--"), "down": ("C3", "--")}


def save_figures(trace: Trace, folder: Path, suffix: str) -> list[Path]:
    """Write `convergence`, `network` and `map` with this suffix, as far as the run has them."""
    require("drawing figures", "plot", "matplotlib")
    import matplotlib
    from matplotlib.figure import Figure

    data, paths = view(trace), []
    drawings: dict[str, Callable[[Axes, dict[str, Any]], None]] = {"convergence": _convergence}
    drawings |= {"network": _network} if data["graph"] else {}
    drawings |= {"map": _map} if data["map"] else {}
    # A dollar sign in a name must not start a formula.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        for name, draw in drawings.items():
            figure = Figure(figsize=(6.4, 4.2), layout="constrained")
            axes = figure.add_subplot(title=printable(f"{trace.name}: {trace.algorithm}"))
            draw(axes, data)
            paths.append(folder / f"{name}.{suffix}")
            figure.savefig(paths[-1], dpi=200)
    return paths


def _convergence(axes: "Axes", data: dict[str, Any]) -> None:
    series = data["series"]
    for name in ("error", "disagreement", "step", "violation"):
        values = np.array(series[name], dtype=np.float64)
        if (values > 0).any():
            shown = np.where(values > 0, values, np.nan)
            axes.semilogy(series["rounds"], shown, label=name, linewidth=2 if name == "error" else 1)
    if axes.lines:
        axes.legend(loc="upper right")
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.tick_params(which="minor", labelleft=False)
    labelled, gap = -np.inf, data["round"] / 45
    for event in (event for event in data["events"] if event["mark"]):
        axes.axvline(event["round"], color="0.5", linestyle=":", linewidth=1)
        if event["round"] >= labelled + gap:
            labelled = event["round"]
            axes.annotate(
                printable(event["text"])[:30],
                (labelled, 0),
                (2, 4),
                xycoords=axes.get_xaxis_transform(),
                textcoords="offset points",
                rotation=90,
                fontsize=7,
            )
    axes.set_xlabel("round")
    axes.grid(alpha=0.25)


def _network(axes: "Axes", data: dict[str, Any]) -> None:
    points = np.array(data["graph"]["positions"]).reshape(-1, 2)
    few = len(points) <= 30
    for link in data["graph"]["links"]:
        colour, style = _LINKS.get(link["health"], ("0.8", ":"))
        axes.plot(*points[list(link["ends"])].T, color=colour, linestyle=style, linewidth=1.5 if few else 0.5)
    for state in data["counts"]:
        x, y = points[[agent["place"] for agent in data["agents"] if agent["state"] == state]].T
        axes.scatter(x, y, 160 if few else 20, _STATES.get(state, "0.6"), label=printable(state), zorder=3)
    for agent in data["agents"] if few else ():
        name, point = printable(agent["name"])[:20], points[agent["place"]]
        axes.annotate(name, point, (0, 10), textcoords="offset points", ha="center")
    if len(points):
        axes.figure.legend(loc="outside right upper")
    axes.margins(0.1)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()


def _map(axes: "Axes", data: dict[str, Any]) -> None:
    plan = data["map"]
    x = np.array(plan["x"], dtype=np.float64)
    for k in range(x.shape[1]):
        axes.plot(x[:, k, :, 0], x[:, k, :, 1], color=f"C{k % 10}", linewidth=0.6, alpha=0.3)
        axes.scatter(x[-1, k, :, 0], x[-1, k, :, 1], 14, f"C{k % 10}", zorder=3)
    for name, point in zip(plan["points"], plan["reference"] or (), strict=False):
        axes.scatter(point[0], point[1], 110, facecolor="none", edgecolor="black", zorder=4)
        axes.annotate(
            printable(name)[:20], point, (0, 8), textcoords="offset points", ha="center", fontsize=8
        )
    axes.set(xlabel=printable(plan["axes"][0]), ylabel=printable(plan["axes"][1]))
    axes.margins(0.08)
    axes.set_aspect("equal", "datalim")
