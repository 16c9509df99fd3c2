"""The rounds that tvopt's methods need, each at its best setting.

The solvers are tvopt's own. The cost and the network that they are handed let an oracle see every iterate and
count every exchange.
`dpgm` and `prox_aac` are left out, since with a fixed step they settle beside the optimum. So is
`dual_ascent`, which takes two exchanges for a step on the squared Laplacian and needs strongly convex costs.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from tvopt import costs, distributed_solvers, networks, sets

from benchmarks.measuring import progress
from benchmarks.peers import ring, tvopt_admm
from benchmarks.problems import TOLERANCE, Regression, distance
from benchmarks.search import DIVERGED, Attempt, Ended, tune

MOST_ROUNDS = 20_000
_GRADIENT_METHODS = {"NIDS": "nids", "PG-EXTRA": "pg_extra", "Prox-ED": "prox_ed", "Aug-DGM": "aug_dgm"}


@dataclass
class _Oracle:
    optimum: np.ndarray
    limit: int
    exchanges: int = 0

    def see(self, estimates: np.ndarray) -> None:
        error = distance(estimates, self.optimum)
        if not TOLERANCE < error < DIVERGED or self.exchanges >= self.limit:
            raise Ended(self.exchanges, error)


class _Network(networks.Network):
    """Counts the exchanges. An average is one matrix product here, which only makes the search quicker."""

    def __init__(self, agents: int, weight: float, oracle: _Oracle) -> None:
        super().__init__(ring.adjacency(agents), ring.mixing(agents, weight))
        self.oracle = oracle

    def consensus(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        self.oracle.exchanges += 1
        return x @ (self.weights if weights is None else weights).T


class _Costs(costs.Cost):
    """All agents' costs, with a column of x for each. It shows the oracle the iterates that pass through."""

    def __init__(self, problem: Regression, oracle: _Oracle) -> None:
        super().__init__(sets.R(problem.variables, problem.agents))
        self._problem, self._oracle = problem, oracle

    def gradient(self, x: np.ndarray) -> np.ndarray:
        self._oracle.see(x.T)
        return self._problem.gradients(x.T).T


def _attempt(problem: Regression, solver: str, step: float, weight: float, limit: int) -> Attempt:
    oracle = _Oracle(problem.optimum, limit)
    task = {"f": _Costs(problem, oracle), "network": _Network(problem.agents, weight, oracle)}
    try:
        getattr(distributed_solvers, solver)(task, step, num_iter=limit + 2)
    except Ended as ended:
        return Attempt(step, weight, *ended.args)
    raise RuntimeError(f"the oracle did not see the iterates of tvopt's {solver}")


def tuned(problem: Regression) -> dict[str, Attempt]:
    """Each method's best attempt. One is given up after twice the rounds of the best method before it."""
    hessians = problem.hessians(problem.optimum)
    step, weights = 0.5 / float(np.linalg.eigvalsh(hessians).max()), ring.edge_weights(problem.agents)
    found = {"ADMM": tvopt_admm.tuned(problem, MOST_ROUNDS)}
    progress(f"  tvopt ADMM: {found['ADMM']}")
    for name, solver in _GRADIENT_METHODS.items():
        limit = min([MOST_ROUNDS, *(2 * a.rounds for a in found.values() if a.reached)])
        found[name] = tune(partial(_attempt, problem, solver), step, weights, limit)
        progress(f"  tvopt {name}: {found[name]}")
    return found
