"""Runs a trial in a process of its own, with this checkout's `swarm` or with the last release's."""

import atexit
import compileall
import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.measuring import ROOT, BenchmarkError, Options, ask_child

RELEASE = "46722fe"
_MOST_SECONDS = 3600


@dataclass(frozen=True)
class Version:
    """A folder that holds the package `swarm`."""

    label: str
    folder: Path

    def run(self, trial: Callable[..., Any], *arguments: Any) -> Any:
        """What a function of `benchmarks.trials` returns. Its arguments and result travel as JSON."""
        task = json.dumps([trial.__module__, trial.__name__, arguments])
        return ask_child([sys.executable, "-m", "benchmarks.trials", task], _MOST_SECONDS, self.folder)


def _compiled(label: str, folder: Path) -> Version:
    compileall.compile_dir(folder / "swarm", quiet=2)  # As an installed package is.
    return Version(label, folder)


@cache
def present() -> Version:
    return _compiled("This version", ROOT)


@cache
def released() -> Version:
    archive = subprocess.run(["git", "archive", RELEASE, "swarm"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise BenchmarkError(f"git cannot give commit {RELEASE}. Use a full clone, or --no-release")
    folder = Path(tempfile.mkdtemp(prefix="swarm-bench-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    return _compiled(f"Commit {RELEASE}", folder)


def versions(options: Options) -> list[Version]:
    """This one, and then the release if it is wanted."""
    return [present(), released()] if options.release else [present()]
