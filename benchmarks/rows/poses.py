"""Pose graphs, against GTSAM with the whole graph in one place."""

import tempfile
from pathlib import Path

from benchmarks import pose_graphs
from benchmarks.measuring import Options, progress
from benchmarks.table import Table, figure
from benchmarks.trials import poses
from benchmarks.versions import present

#: Each graph's generator, number of poses and dimension.
_GRAPHS = {"manhattan": (pose_graphs.manhattan, 3500, 2), "sphere": (pose_graphs.sphere, 2500, 3)}
_COLUMNS = ["Graph", "", "Seconds", "Cost", "Peak MB", "Rounds", "MB sent"]


def _lines(data: Path | None, scale: int) -> list[list[str]]:
    lines = []
    for name, (generate, count, space) in _GRAPHS.items():
        with tempfile.TemporaryDirectory(prefix="swarm-bench-") as folder:
            path, label = Path(data or folder, f"{name}.g2o").resolve(), name
            if data is None:
                generate(path, scale * count)
                label = f"Like {name}, {scale * count:,} poses"
            for who, trial in (("The swarm", poses.by_swarm), ("GTSAM", poses.by_gtsam)):
                took = present().run(trial, str(path), space)
                progress(f"  {label}, {who}: {took}")
                traffic = (
                    [figure(took["rounds"]), figure(took["bytes"] / 1e6)] if "rounds" in took else ["", ""]
                )
                lines.append(
                    [
                        label,
                        who,
                        figure(took["seconds"]),
                        f"{took['cost']:.6g}",
                        figure(took["peak"]),
                        *traffic,
                    ]
                )
    return lines


def measure(options: Options) -> Table:
    return Table("Pose graphs", _COLUMNS, _lines(options.data, 1))


def measure_large(_: Options) -> Table:
    return Table("Large pose graphs", _COLUMNS, _lines(None, 10))
