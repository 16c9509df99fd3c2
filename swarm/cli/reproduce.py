"""`swarm reproduce`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from swarm.cli.options import JsonOption
from swarm.cli.output import print_json
from swarm.errors import InputError
from swarm.studies import charts, experiments
from swarm.text import printable


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EXPERIMENT]...", help=f"By default all: {', '.join(experiments.EXPERIMENTS)}."
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the figures go.")] = Path("figures"),
    max_rounds: Annotated[
        int | None, typer.Option(min=10, help="Cut each run short, for a quick look.")
    ] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Give only the numbers.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run the papers' experiments in the simulator, and draw their figures. Together they take minutes."""
    chosen = dict.fromkeys(map(experiments.experiment_named, names or experiments.EXPERIMENTS))
    if "certified-rates" in chosen and find_spec("cvxpy") is None:
        raise InputError(
            "certified-rates needs cvxpy. Name other experiments, or in a checkout: pip install '.[certify]'"
        )
    if not no_plot:
        _make_room(out, next(iter(chosen)))
    report: dict[str, Any] = {}
    for name in chosen:
        outcome, figure = experiments.reproduce(name, max_rounds), None if no_plot else out / f"{name}.png"
        if figure:
            charts.draw(outcome.charts, figure)
        report[name] = {
            "claim": outcome.claim,
            "findings": outcome.findings,
            "figure": figure and str(figure),
        }
        if not as_json:
            width = max(map(len, outcome.findings))
            lines = [f"  {label:<{width}}  {value:.5g}" for label, value in outcome.findings.items()]
            lines += [f"  The figure is in {figure}."] if figure else []
            print(name, f"  Claim: {outcome.claim}", *map(printable, lines), "", sep="\n", flush=True)
    if as_json:
        print_json(report)


def _make_room(folder: Path, first: str) -> None:
    if not charts.can_draw():
        raise InputError(f"{charts.NEEDS_MATPLOTLIB}, or add --no-plot")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as cause:
        raise InputError(f"--out {folder}: {cause.strerror}. Name a folder that you can write to") from cause
    charts.check_drawable(folder / f"{first}.png")
