"""Which centralised solution applies, as agents come and go, links are cut and costs are replaced."""

import logging
import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import isfinite

import numpy as np

from swarm.monitor.reference import Reference, solve
from swarm.monitor.reference.total import Budget
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective
from swarm.protocol.membership.graph import Graph

log = logging.getLogger("swarm")

#: After a solve that took this much work, the others wait for the end of the run.
_QUICK = 2e8
#: How many seconds the end of a run waits for solves that call a user's code.
_PATIENCE = 3.0
_MOST_CACHED = 64

Share = tuple[Objective, ...]


@dataclass(eq=False)
class Epoch:
    """A stretch of the run with fixed members, links and costs."""

    #: For each connected part, its agents' places and their objectives.
    parts: list[tuple[list[int], Share]]
    #: One for each part; or empty, if some part has none; or None, if they have not been sought.
    references: list[Reference] | None = None
    #: Whether to leave out the gap, which would call a user's code for every row.
    blocking: bool = False

    @property
    def optimum(self) -> Array | None:
        return self.references[0].x if self.references and len(self.references) == 1 else None

    def score(self, estimates: Array) -> tuple[float | None, float | None]:
        """The error and the objective gap. Rows of NaN do not count."""
        errors, gap = [], np.nan if self.blocking else 0.0
        for (places, _), reference in zip(self.parts, self.references or (), strict=False):
            x = estimates if len(places) == len(estimates) else estimates[places]
            if x.shape[1] == len(reference.x) and len(x := x[~np.isnan(x[:, 0])]):
                errors.append(reference.error(x))
                gap += 0.0 if self.blocking else reference.gap(x.mean(axis=0))
        return (finite(max(errors)), finite(gap)) if errors else (None, None)


def finite(value: float) -> float | None:
    return float(value) if isfinite(value) else None


class Yardstick:
    """Never calls a user's code while the agents may be in it, and never holds them up for long."""

    def __init__(self, graph: Graph, objectives: Mapping[str, Objective]) -> None:
        self._graph, self.objectives = graph, dict(objectives)
        self._cache: dict[Share, Reference | None] = {}
        self._slow = self._hopeless = False

    def epoch(self, present: Collection[str], cuts: Collection[tuple[str, str]]) -> Epoch:
        """Its references are left for ``resolve``, unless they are quick to find."""
        parts = self._graph.parts(present, lambda a, b: (a, b) not in cuts and (b, a) not in cuts)
        rank, objectives = self._graph.rank, self.objectives
        epoch = Epoch([([rank[a] for a in part], tuple(objectives[a] for a in part)) for part in parts])
        epoch.blocking = any(objectives[agent].blocking for agent in present)
        if all(share in self._cache for _, share in epoch.parts) or not (self._slow or epoch.blocking):
            self._solve(epoch)
        return epoch

    def resolve(self, epochs: list[Epoch]) -> None:
        """Find the missing references, in this order. A cost that never returns is left on its thread."""
        epochs, late = [epoch for epoch in epochs if epoch.references is None], threading.Event()

        def work() -> None:
            for epoch in epochs:
                if not late.is_set():
                    self._solve(epoch)

        if any(epoch.blocking for epoch in epochs):
            thread = threading.Thread(target=work, name="swarm-reference", daemon=True)
            thread.start()
            thread.join(_PATIENCE)
            late.set()
            self._hopeless |= thread.is_alive()
        else:
            work()

    def _solve(self, epoch: Epoch) -> None:
        found: list[Reference] = []
        budget = Budget()
        for _, share in epoch.parts:
            if (reference := self._reference(share, budget)) is None:
                found = []
                break
            found.append(reference)
        self._slow |= budget.spent > _QUICK
        self._hopeless |= budget.spent > budget.limit
        epoch.references = found

    def _reference(self, share: Share, budget: Budget) -> Reference | None:
        if share in self._cache or self._hopeless:
            return self._cache.get(share)
        try:
            reference = solve(share, budget)
        except (
            Exception
        ) as error:  # A user's cost may raise anything, and the run's answer stands without this.
            log.info("no centralised solution: %s", error)
            reference = None
        if len(self._cache) >= _MOST_CACHED:
            del self._cache[next(iter(self._cache))]
        self._cache[share] = reference
        return reference
