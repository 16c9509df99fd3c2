"""A summary from plain sums of gradients and Hessians, which is all that agents of version 1 send."""

from collections.abc import Sequence

import numpy as np

from swarm.arrays import Array, Mask
from swarm.numerics.summary.records import (
    Constraint,
    Region,
    Summary,
    pack,
)
from swarm.problem.objective import Objective


def from_derivatives(
    shared: Objective,
    agents: int,
    gradient: Array,
    magnitude: Array,
    hessian: Array,
    *,
    quadratic: bool,
    opaque: bool,
    convex: bool = False,
    values: Sequence[float] = (),
    normals: Sequence[Array] = (),
    equality: Sequence[bool] | Mask = (),
) -> Summary:
    """The summary of a sum of gradients and whole or diagonal Hessians, as agents of version 1 send it.

    ``shared`` gives the variables, the domain, and the l1 term of each of the ``agents``. The constraints are
    linear, with their curvature inside ``hessian``. Set ``opaque`` unless the Hessian is known to hide no
    curvature in its rounding error.
    """
    spared = np.flatnonzero(shared.cost.penalised == 0)
    return Summary(
        variables=shared.variables,
        gradient=gradient,
        magnitude=magnitude,
        diagonal=hessian if hessian.ndim == 1 else None,
        matrix=pack(hessian) if hessian.ndim == 2 else None,
        l1=agents * shared.l1,
        spared=tuple(shared.variables[k] for k in spared),
        region=None if shared.domain is None else Region.of(shared.domain),
        constraints=tuple(
            Constraint(value=value, normal=normal, equality=bool(equal))
            for value, normal, equal in zip(values, normals, equality, strict=True)
        ),
        quadratic=quadratic,
        opaque=opaque,
        convex=convex,
    )
