"""Mirror descent on one machine that holds every cost."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from swarm.analysis.constants import positive
from swarm.errors import InputError
from swarm.numerics.mirror import MirrorMap, choose_map
from swarm.problem.cost import Cost
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective, as_objective

Costs = Cost | Objective | Iterable[Cost | Objective] | Mapping[str, Cost | Objective]


def objectives_of(costs: Costs) -> list[Objective]:
    """One objective for each agent, all over the same variables and the same domain."""
    given = costs.values() if isinstance(costs, Mapping) else costs
    objectives = [as_objective(cost) for cost in (given if isinstance(given, Iterable) else [given])]
    if not objectives:
        raise InputError("costs is empty. Give at least one")
    if len({(objective.variables, repr(objective.domain)) for objective in objectives}) > 1:
        raise InputError("the costs differ in their variables or their domain. Give all the same")
    return objectives


def fitting_map(name: str, weights: ArrayLike | None, objective: Objective) -> MirrorMap:
    mirror = choose_map(name, weights, objective)
    if reason := mirror.obstacle(objective):
        raise InputError(f"the mirror map does not fit the cost: {reason}")
    return mirror


def centralised_descent(
    costs: Costs, step: float, steps: int, *, mirror: str = "euclidean", weights: ArrayLike | None = None
) -> Array:
    """The iterates of x ← argmin_X η⟨∇F(x), x⟩ + η g(x) + B_φ(x, x_old), one in each row, the start first.

    F is the sum of ``costs``, g the sum of their non-smooth terms and η the ``step``. The start is the first
    cost's. Sun, Fazlyab and Shahrampour, "On Centralized and Distributed Mirror Descent".

    >>> from swarm import Quadratic
    >>> centralised_descent([Quadratic([1], [-1]), Quadratic([1], [-3])], step=0.25, steps=3).ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """
    objectives, step = objectives_of(costs), positive(step, "step")
    if not isinstance(steps, int | np.integer) or steps < 0:
        raise InputError(f"steps must be a whole number, zero or more, not {steps!r:.40}")
    if any(objective.constraints for objective in objectives):
        raise InputError("centralised mirror descent takes no constraints. Use mirror_flow, or a swarm")
    terms = [objective.term for objective in objectives if objective.term is not None]
    if len(terms) > 1:
        raise InputError("a sum of your own terms has no proximal step. Join them into one, or use a swarm")
    whole = replace(objectives[0], l1=sum(o.l1 for o in objectives), term=terms[0] if terms else None)
    phi = fitting_map(mirror, weights, whole)
    iterates = [phi.inside(whole.first_point())]
    with np.errstate(all="ignore"):
        for k in range(steps):
            gradient = np.sum([objective.cost.gradient(iterates[-1]) for objective in objectives], axis=0)
            iterates.append(phi.step(iterates[-1], gradient, step, whole))
            if not np.isfinite(iterates[-1]).all():
                raise InputError(f"the iterates overflow at step {k + 1}. Lower step from {step:g}")
    return np.array(iterates)
