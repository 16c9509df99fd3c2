"""The step to the minimiser of a model, under its l1 term, domain and constraints."""

from dataclasses import replace

import numpy as np

from swarm.arrays import Array
from swarm.numerics.summary import conic
from swarm.numerics.summary.conic import Guess
from swarm.numerics.summary.model import Model, Outcome, Step
from swarm.numerics.summary.separable import by_block, by_variable
from swarm.numerics.summary.working_set import WorkingSet

#: Up to this many variables, finding the pinned ones one at a time is quicker than loading Clarabel.
_FEW = 64


def newton_step(model: Model, reach: Array) -> Step:
    """``reach`` is how far each variable may go along a direction in which the model never stops falling."""
    if not model.summary.coupled or not model.size:
        blocks = model.summary.blocks
        return by_variable(model, reach) if blocks is None else by_block(model, blocks, reach)
    step = _coupled_step(model, reach)
    if step.outcome == "unresolved":
        # A model with little curvature may have no minimiser that can be found. One held near x has.
        slopes = np.abs(model.gradient + model.pull * model.origin) + model.l1
        diagonal = (float(slopes @ reach) or 1.0) / reach**2
        diagonal = diagonal if model.summary.diagonal is None else diagonal + model.summary.diagonal
        held = Model(model.summary.model_copy(update={"diagonal": diagonal}), model.x, model.probes)
        if (near := _coupled_step(held, reach)).outcome == "solved":
            return replace(step, move=near.move, multipliers=near.multipliers)
    return step


def _coupled_step(model: Model, reach: Array) -> Step:
    limits, size = model.limits, model.size
    plain = Guess(model.project(model.x) - model.x, np.zeros(size, bool), limits.equality, 0 * limits.values)
    simple = not model.summary.constraints
    if simple and (step := WorkingSet(model, plain, reach).run(10 * size + 50 if size <= _FEW else 8)):
        return step
    for by_curvature in (True, False):
        if (guess := conic.guess(model, limits, by_curvature=by_curvature)) is not None:
            if step := WorkingSet(model, guess, reach).run():
                return step
            if step := WorkingSet(model, plain._replace(move=guess.move), reach).run():
                return step
    nearest = conic.Nearest(plain.move, 0.0) if simple else conic.least_violation(model, limits)
    if nearest is not None and nearest.share:
        outcome: Outcome = "infeasible" if _is_infeasible(model, nearest.share) else "restoring"
        return Step.without_curvature(outcome, nearest.move)
    if nearest is not None and (step := WorkingSet(model, plain._replace(move=nearest.move), reach).run()):
        return step
    return Step.without_curvature("unresolved", plain.move if nearest is None else nearest.move)


def _is_infeasible(model: Model, share: float) -> bool:
    """Whether the constraints themselves leave no point, given that their models leave ``share`` broken."""
    limits, constraints = model.limits, model.summary.constraints
    exact = {k: root for k, root in limits.roots.items() if k >= len(constraints) or constraints[k].exact}
    if len(exact) == len(limits.roots) or (share > 0.9999 and model.is_inside):
        return True
    # A convex constraint holds only behind its tangent plane.
    enclosing = conic.least_violation(model, limits._replace(roots=exact))
    return enclosing is not None and enclosing.share > 0
