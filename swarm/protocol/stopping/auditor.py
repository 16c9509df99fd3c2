"""One agent's part in the survey and the audit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from swarm.algorithms.passes import Gathering, Point, Solution
from swarm.arrays import Array
from swarm.errors import CostError
from swarm.problem import linalg
from swarm.problem.objective import Objective
from swarm.protocol.account import CostVersion
from swarm.protocol.config import SwarmConfig
from swarm.protocol.stopping import audit
from swarm.protocol.wire.waves import Answer, Ask


class Position(NamedTuple):
    """Where the method stands at one agent."""

    #: As the user gave it, and over the swarm's variables.
    cost: CostVersion
    objective: Objective
    x: Array | None
    #: The sum of its links' flows.
    flow: Array
    multipliers: Array | None


class Audited(NamedTuple):
    """The last audit that an agent answered. A verdict that names its wave makes it the answer."""

    wave: int
    cost: CostVersion
    solution: Solution


class Auditor(Gathering[Ask, Answer]):
    """Answers the root's asks in one view."""

    def __init__(self, config: SwarmConfig) -> None:
        self._config = config
        self._hessian_of: Objective | None = None
        self.audited: Audited | None = None

    def stand_at(self, position: Position) -> None:
        """Say what the next share is about."""
        self._position = position

    def share(self, question: Ask) -> Answer:
        return Answer(wave=question.wave, **self._examine(question))

    def combine(self, own: Answer, children: Mapping[str, Answer]) -> Answer:
        cost = self._position.cost.objective.cost
        return audit.add_up(own, list(children.values()), cost, self._config.graph.rank)

    def _examine(self, ask: Ask) -> dict[str, Any]:
        cost, objective, estimate, flow, multipliers = self._position
        if ask.want == "variables":
            return {"variables": cost.objective.variables}
        x = objective.first_point() if estimate is None else estimate
        if ask.want == "survey":
            if not np.isfinite(gradient := objective.cost.gradient(x)).all():
                gradient = objective.cost.gradient(x := objective.first_point())
            if not np.isfinite(gradient).all():
                raise CostError("the cost's gradient is NaN or infinite where it starts. Give another start")
            hessian = audit.curvature(objective.cost, x) if ask.hessian else None
            return {"census": audit.census(objective.cost, x, gradient), "hessian": hessian}
        if ask.x is None:
            return {}
        share, hessian = audit.audit(
            objective,
            ask.x if ask.at is None else ask.at,
            spread=linalg.largest(x - ask.x),
            flow=flow,
            multipliers=multipliers,
            tolerance=self._config.stop.tolerance,
            changed=self._hessian_of is not objective,
            hessian=ask.hessian,
        )
        violation = finite_violation(objective, ask.x) if objective.constraints else None
        self.audited = Audited(
            ask.wave, cost, Solution(Point(objective.variables, ask.x), violation=violation)
        )
        if hessian is not None:
            self._hessian_of = objective
        return {"audit": share, "hessian": hessian}


def finite_violation(objective: Objective, x: Array) -> float | None:
    """By how much x breaks the worst private constraint, if that is a number."""
    worst = objective.violation(x)
    return worst if np.isfinite(worst) else None
