"""Spot checks of costs written by users. They find mistakes, and prove nothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from swarm.errors import CostError, InputError
from swarm.numerics.summary import Request, Review, add, summarise
from swarm.problem import linalg
from swarm.problem.cost import Cost
from swarm.problem.function import call_user
from swarm.problem.linalg import EPSILON, Array
from swarm.problem.objective import Objective

#: Up to this dimension the whole Hessian is examined. Without a formula it takes two gradients a variable.
_HESSIAN_DIMENSION = 32
#: Which variables are undetermined does not depend on the tolerance.
_ANY_TOLERANCE = 1e-6


class _Undefined(Exception):
    """The cost has no finite value here, which a cost such as −log x is allowed."""


def check_objective(objective: Objective) -> None:
    """Refuse a cost or constraint that is not convex, or whose derivatives disagree with its value."""
    parts = [("the cost", objective.cost)]
    parts += [(f"constraint {k}", cost) for k, cost in enumerate(objective.constraints, 1)]
    for what, cost in parts:
        failures: list[Exception] = []
        segments = list(_segments(objective))
        for k, (first, second) in enumerate(segments):
            try:
                with np.errstate(all="ignore"):
                    _check_segment(what, cost, first, second, with_hessian=k == len(failures))
            except (CostError, _Undefined) as cause:
                failures.append(cause)
        if len(failures) == len(segments):
            raise InputError(
                f"{what} could not be evaluated at any trial point: {failures[0]}. "
                "Correct it, or give the Objective a start or a domain where it is defined"
            ) from failures[0]


def _segments(objective: Objective) -> Iterator[tuple[Array, Array]]:
    """Pairs of points of the domain, near the start and further off."""
    start, random = objective.first_point(), np.random.default_rng(0)
    for low, high in ((0.1, 1.0), (-1.0, 1.0), (-0.01, 0.01), (-5.0, 5.0)):
        first, second = start + random.uniform(low, high, (2, len(start)))
        if objective.domain is not None:
            first, second = objective.domain.project(first), objective.domain.project(second)
            first, second = 0.9 * first + 0.1 * start, 0.8 * second + 0.2 * start
        yield first, second


def _at(x: Array) -> str:
    return "x = [" + ", ".join(f"{v:.3g}" for v in x[:4]) + (", …]" if len(x) > 4 else "]")


def _evaluate(cost: Cost, part: str, x: Array, *shapes: tuple[int, ...]) -> Array:
    result = call_user(f"its {part}", getattr(cost, part), x)
    if result.shape not in shapes:
        raise CostError(f"its {part} has shape {result.shape}, where {shapes[0]} is needed")
    if not np.isfinite(result).all():
        raise _Undefined(f"its {part} is not finite at {_at(x)}")
    return result


def _check_segment(what: str, cost: Cost, first: Array, second: Array, *, with_hessian: bool) -> None:
    x, direction = (first + second) / 2, second - first
    gradient = _evaluate(cost, "gradient", x, x.shape)
    slope, size = float(gradient @ direction), float(np.abs(gradient) @ np.abs(direction))
    # Costs from learning frameworks are often computed in single precision.
    single = bool((gradient.astype(np.float32) == gradient).all())
    epsilon, step = (1.2e-7, 1e-2) if single else (EPSILON, 1e-4)
    before, here, after = (float(_evaluate(cost, "value", x + t * direction, ())) for t in (-step, 0, step))
    low, high = sorted([(here - before) / step, (after - here) / step])
    slack = 1e-3 * size + (high - low) + 64 * epsilon * max(abs(here), size) / step
    if not low - slack <= slope <= high + slack:
        raise InputError(
            f"{what} has a gradient that disagrees with its value: at {_at(x)} the value has slope "
            f"{(low + high) / 2:.6g} along a line, but the gradient gives {slope:.6g}. "
            "Correct one of them, or set `check: false` if the gradient is noisy on purpose"
        )
    ends = [_evaluate(cost, "gradient", end, x.shape) for end in (first, second)]
    slack = (1e-5 if single else 1e-9) * float((np.abs(ends[0]) + np.abs(ends[1])) @ np.abs(direction))
    if not ends[0] @ direction - slack <= slope <= ends[1] @ direction + slack:
        raise _not_convex(what, x)
    rise, length = float((ends[1] - ends[0]) @ direction), float(direction @ direction)
    most = np.inf if cost.smoothness is None else cost.smoothness
    if length and not 0.999 * cost.convexity * length - slack <= rise <= 1.001 * most * length + slack:
        raise InputError(
            f"{what} has curvature {rise / length:.4g} near {_at(x)}, outside its stated convexity "
            f"{cost.convexity:.4g} and smoothness {most:.4g}. Correct them, or leave them out"
        )
    if with_hessian and not single and cost.dimension <= _HESSIAN_DIMENSION:
        _check_hessian(what, cost, x, direction, gradient)


def _check_hessian(what: str, cost: Cost, x: Array, direction: Array, gradient: Array) -> None:
    hessian = _evaluate(cost, "hessian", x, x.shape * 2, x.shape)
    step = 1e-5
    ahead, behind = (_evaluate(cost, "gradient", x + t * direction, x.shape) for t in (step, -step))
    measured, noise = (ahead - behind) / (2 * step), 1e-8 * linalg.largest(gradient)
    kink = linalg.largest(ahead - 2 * gradient + behind) / step
    if linalg.largest(linalg.times(hessian, direction) - measured) > (
        1e-2 * linalg.largest(linalg.times(np.abs(hessian), np.abs(direction))) + noise + kink
    ):
        raise InputError(
            f"{what} has a Hessian that disagrees with its gradient at {_at(x)}. Correct it, or leave it out"
        )
    low, high = linalg.eigenvalue_range(hessian)
    if low < -1e-5 * abs(high) - noise:
        raise _not_convex(what, x)


def _not_convex(what: str, x: Array) -> InputError:
    return InputError(
        f"{what} is not convex: it curves downwards near {_at(x)}. "
        "Check its sign, or give a domain on which it is convex"
    )


def is_undetermined(objectives: Sequence[Objective]) -> bool:
    """Whether the costs are known to be flat, together, along some direction that nothing else limits."""
    if not all(
        each.smooth and not each.constraints and not each.blocking and each.cost.has_hessian
        for each in objectives
    ):
        return False
    total = np.zeros(objectives[0].cost.dimension)
    for count, each in enumerate(objectives, 1):
        total = linalg.add(total, each.cost.hessian(np.zeros(each.cost.dimension)))
        if (count.bit_count() == 1 or count == len(objectives)) and linalg.is_definite(total):
            return False
    # A sum of Hessians also looks singular beside Unix time. Summaries have the digits to tell.
    origin = np.zeros(len(total))
    summaries = [summarise(each, origin, request=Request(damping=1.0)) for each in objectives]
    present = [summary for summary in summaries if summary is not None]
    if len(present) < len(summaries):
        return False
    return bool(Review(add(present), origin, _ANY_TOLERANCE).step.undetermined.any())
