"""`swarm report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from swarm.errors import InputError
from swarm.monitor import load_record
from swarm.monitor.export.figures import save_figures
from swarm.monitor.live.page import page
from swarm.text import printable


class Picture(StrEnum):
    PNG = "png"
    SVG = "svg"


def report(
    record: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out wrote.")],
    figures: Annotated[Picture | None, typer.Option(help="Also write the plots as image files.")] = None,
) -> None:
    """Write DIR/report.html: one file that shows the run, and works offline."""
    trace, folder = load_record(record), record if record.is_dir() else record.parent
    html, paths = page(trace), [folder / "report.html"]
    try:
        paths[0].write_text(html, encoding="utf-8")
        paths += [] if figures is None else save_figures(trace, folder, figures.value)
    except OSError as cause:
        raise InputError(
            f"the report cannot be written in {folder}: {cause.strerror}. Copy the record to another folder"
        ) from None
    print("\n".join(printable(str(path)) for path in paths))
