"""The speed of tvopt's simulator, with its own costs and network."""

import numpy as np
from tvopt import costs, distributed_solvers, networks

from benchmarks.measuring import BenchmarkError, steady_rate
from benchmarks.peers import ring
from benchmarks.problems import Regression


def nids_rate(problem: Regression, short: int, rounds: int) -> float:
    curvature, slope = problem.quadratics
    task = {
        "f": costs.SeparableCost([costs.Quadratic(*terms) for terms in zip(curvature, slope, strict=True)]),
        "network": networks.Network(ring.adjacency(problem.agents)),
    }
    step = 1 / float(np.linalg.eigvalsh(curvature).max())

    def run(length: int) -> None:
        if not np.isfinite(distributed_solvers.nids(task, step, num_iter=length)).all():
            raise BenchmarkError("tvopt's NIDS diverged")

    return steady_rate(run, problem.agents, short, rounds)
