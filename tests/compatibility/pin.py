"""Pins a release: `python tests/compatibility/pin.py COMMIT`, then commit the new folder in `releases/`.

The release itself writes that folder: its surface, and for each file in `scenarios/` a record of a run with
its CSV exports. The tests beside this file hold every folder in `releases/` against the working tree.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
RELEASES = HERE / "releases"
TABLES = ("estimates", "metrics", "events")


def unpack(commit, folder):
    """Put a commit's files in ``folder``. Raises if there is no git, or its history lacks the commit."""
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)


def python(source, *arguments):
    """Start this interpreter with the package `swarm` of the folder ``source``."""
    clean = {key: value for key, value in os.environ.items() if not key.startswith("SWARM_")}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=source,
        env=clean | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    try:
        printed, errors = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == 0, printed + errors
    return printed


def pin(commit):
    (release := RELEASES.resolve() / commit).mkdir(parents=True)
    with tempfile.TemporaryDirectory() as source:
        unpack(commit, source)
        (release / "surface.json").write_text(output(python(source, HERE.resolve() / "surface.py")))
        for scenario in sorted(HERE.resolve().glob("scenarios/*.yaml")):
            record = release / scenario.stem
            output(python(source, "-m", "swarm", "run", scenario, "--sim", "--out", record))
            for table in TABLES:
                options = ("--table", table, "--out", record / f"{table}.csv")
                output(python(source, "-m", "swarm", "export", record, *options))


if __name__ == "__main__":
    pin(sys.argv[1])
