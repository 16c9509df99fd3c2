"""Pose graphs, against GTSAM with the whole graph in one place."""

import tempfile
from pathlib import Path

from benchmarks import pose_graphs
from benchmarks.measuring import Options, progress
from benchmarks.table import Section, figure
from benchmarks.trials import poses
from benchmarks.versions import present

#: Each graph's generator, number of poses and dimension.
_GRAPHS = {"manhattan": (pose_graphs.manhattan, 3500, 2), "sphere": (pose_graphs.sphere, 2500, 3)}
_COLUMNS = ["Graph", "", "Seconds", "Cost", "Peak MB", "Rounds", "MB sent"]
_METHOD = (
    f"The file is dealt out to {poses.ROBOTS} robots in the simulator, with `topology: auto`. GTSAM has it whole: it "
    "starts from LAGO in 2D or the chordal relaxation in 3D, and takes Gauss-Newton steps until one gains less "
    "than 1e-6. Seconds are the processor's in one run, with reading the file; ours are the sum over all robots. "
    "GTSAM evaluates both costs. `--data` names a folder with the public `manhattan.g2o` (M3500) and `sphere.g2o` "
    "(sphere2500). Without it, graphs of their shape are generated."
)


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


def measure(options: Options) -> Section:
    return Section("Pose graphs", _COLUMNS, _METHOD, _lines(options.data, 1))


def measure_large(_: Options) -> Section:
    method = "Generated graphs of ten times the size, measured as the other [pose graphs](#pose-graphs) are."
    return Section("Large pose graphs", _COLUMNS, method, _lines(None, 10))
