"""What a summed audit shows about the candidate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swarm.numerics.distance import Distance, Model, distance
from swarm.problem import linalg
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective
from swarm.protocol.wire.waves import Audit


@dataclass(frozen=True)
class Probe:
    """The target of a Newton step, with the Hessian that led there and the step's length."""

    point: Array
    hessian: Array
    length: float


@dataclass(frozen=True)
class Reading:
    """One audit. The derivatives were taken at ``model.x``, which is the candidate or an earlier target."""

    candidate: Array
    audit: Audit
    model: Model
    #: From ``model.x``.
    step: Distance
    earlier: Probe | None

    @cached_property
    def scale(self) -> float:
        """The size of the answer. A variable that could have any value must not loosen the tolerance."""
        return max(1.0, linalg.largest(np.delete(self.candidate, self.step.loose)))

    @cached_property
    def length(self) -> float:
        """The candidate's distance from the optimum."""
        if self.earlier is None:
            return self.step.length
        if self.step.target is None:
            return np.inf
        return linalg.largest(self.candidate - self.step.target) + self.step.length

    @cached_property
    def trusted(self) -> bool:
        """Whether the step can be taken for the distance.

        Where the curvature is high but soon fades, a Newton step is short though the optimum is far. So it
        counts only once a whole earlier step has left the curvature as it was, and has ended much nearer.
        """
        step, earlier = self.step, self.earlier
        if step.evidence != "newton" or step.length <= step.doubt:
            return True
        nearer = earlier is not None and step.length <= max(earlier.length / 1000, 8 * step.doubt)
        return nearer and earlier is not None and not differ(self.model.hessian, earlier.hessian)

    def probe(self) -> Probe | None:
        """Where the next audit should take its derivatives, to confirm this one. None is at its candidate."""
        step, earlier = self.step, self.earlier
        if step.target is None or step.evidence != "newton" or (earlier is not None and step.flat):
            return None
        if earlier is None or (not self.trusted and step.length < 0.9 * earlier.length):
            return Probe(step.target, self.model.hessian, step.length)
        return Probe(step.target, self.model.hessian, earlier.length) if self.trusted else None


def read(
    candidate: Array,
    at: Probe | None,
    audit: Audit,
    hessian: Array,
    shared: Objective,
    agents: int,
) -> Reading:
    limits = audit.limits
    model = Model(
        x=candidate if at is None else at.point,
        agents=agents,
        shared=shared,
        gradient=audit.gradient,
        magnitude=audit.magnitude,
        hessian=hessian,
        whole=audit.whole and not audit.terms,
        quadratic=audit.quadratic,
        convexity=audit.convexity,
        smoothness=audit.smoothness,
        values=np.array([limit.value for limit in limits]),
        normals=np.array([limit.normal for limit in limits]).reshape(len(limits), len(candidate)),
        equality=np.array([limit.equality for limit in limits], dtype=bool),
        multipliers=np.array([limit.multiplier for limit in limits]),
        bends=np.array([limit.bend for limit in limits]),
    )
    return Reading(candidate, audit, model, distance(model), at)


def differ(new: Array, old: Array) -> bool:
    """Whether the curvature in some direction has changed by more than half."""
    both = linalg.diagonal(new) + linalg.diagonal(old)
    floor = np.where(both > 0, 1e-12 * both, 1.0)
    new, old = linalg.add(new, floor), linalg.add(old, floor)
    if new.ndim == old.ndim == 1:
        ratios = new / old
    else:
        scale = np.outer(*[linalg.unit_scale(old)] * 2)
        values, vectors = np.linalg.eigh(linalg.dense(old) * scale)
        root = vectors / np.sqrt(np.maximum(values, 1e-12))
        ratios = np.asarray(np.linalg.eigvalsh(root.T @ (linalg.dense(new) * scale) @ root), dtype=np.float64)
    return not 1 / 1.5 <= ratios.min() <= ratios.max() <= 1.5
