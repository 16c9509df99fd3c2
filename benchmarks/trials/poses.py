"""A pose graph, solved from its file by a swarm or by GTSAM alone. Seconds are the processor's."""

import time
from typing import Any

import gtsam

from benchmarks.measuring import BenchmarkError, peak_megabytes
from benchmarks.trials.simulated import timed

ROBOTS = 5


def by_swarm(path: str, space: int) -> dict[str, Any]:
    agents = [f"r{k}" for k in range(ROBOTS)]
    result, took = timed(
        {"agents": agents, "topology": "auto", "problem": {"kind": "pose-graph", "data": path}}
    )
    if not result.converged:
        raise BenchmarkError(f"the pose graph ended {result.status}. {result.message}")
    return took | {"cost": gtsam.readG2o(path, space == 3)[0].error(result.values)}


def by_gtsam(path: str, space: int) -> dict[str, Any]:
    """GTSAM's own linear start, and then Gauss-Newton until a step gains less than the swarm's tolerance."""
    started = time.process_time()
    graph, _ = gtsam.readG2o(path, space == 3)
    if space == 3:
        graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), gtsam.noiseModel.Isotropic.Sigma(6, 1e-3)))
        start = gtsam.InitializePose3.initialize(graph)
    else:
        graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), gtsam.noiseModel.Isotropic.Sigma(3, 1e-3)))
        start = gtsam.lago.initialize(graph, False)
    settings = gtsam.GaussNewtonParams()
    settings.setRelativeErrorTol(0)
    settings.setAbsoluteErrorTol(1e-6)
    values = gtsam.GaussNewtonOptimizer(graph, start, settings).optimize()
    return {"seconds": time.process_time() - started, "peak": peak_megabytes(), "cost": graph.error(values)}
