"""One agent's side of `newton` where summaries are relayed, and there is no tree."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from swarm.algorithms.newton.local import Local
from swarm.algorithms.newton.root import NO_START
from swarm.algorithms.newton.search import STUCK
from swarm.algorithms.passes import Brief, Conclusion, Point, Solution
from swarm.algorithms.relayed import Assessment, Relayed
from swarm.arrays import Array, Indices
from swarm.errors import CostError
from swarm.numerics.payload import Floats, Payload
from swarm.numerics.summary import Failure, Request, Review, Summary, TooLarge, add, moved
from swarm.numerics.summary.adding import find, merged_variables
from swarm.numerics.summary.judging import FADED, ILL_CONDITIONED
from swarm.numerics.summary.records import require
from swarm.numerics.summary.summarising import naming
from swarm.problem.objective import Objective

#: The most renewals of one summary among the same members.
_MOST_RENEWALS = 500
#: A cost whose curvature has fallen by this factor, step by step, may have no minimum.
_FADING = 1e-10


class Posted(Payload):
    """An agent's summary, and the point at which it was taken."""

    summary: Summary
    x: Floats
    rank: int = 0
    steady: bool = False
    """The last renewal was a whole step, and left the curvature as it was."""
    fading: bool = False
    """The curvature has all but gone in some direction, a little with each renewal."""
    renewals: Annotated[int, Field(ge=0)] = 0
    """How many there have been since the members last changed."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        require(len(self.x) == len(self.summary.variables) and self.summary.probed is None, "the point")
        return self


class NewtonRelay(Relayed[Posted]):
    """Minimises the sum of the members' quadratic models, each taken at its own point.

    For quadratic costs that is the optimum. For others each agent renews its summary nearer to the estimate,
    and the answer stands once all were taken within the promise of it.
    """

    summary_model = Posted

    def __init__(self, objective: Objective, brief: Brief) -> None:
        super().__init__(objective, brief)
        self._local = Local(objective, brief.agent)
        self._members: tuple[str, ...] = ()
        self._renewals = 0
        #: The last move of this agent's point, and how far the next may go in each variable.
        self._move = np.zeros(objective.cost.dimension)
        self._radius = np.full(objective.cost.dimension, np.inf)
        self._damping = 1.0
        self._fade = _Fade()

    def summarise(self, near: Point | None) -> Posted:
        objective, x = self.objective, self.objective.first_point()
        damping = np.ones(len(x))
        if near is not None:
            x, damping = self._local.take(near, x)
        if (blocks := objective.cost.blocks(x)) is not None and objective.smooth:
            # A landmark with no estimate starts among its own sightings.
            weights = np.where(blocks.majorants > 0, blocks.majorants, 1.0)[:, None]
            x = x - damping * (blocks.gradients / weights).ravel()
        self._damping = float(damping.max(initial=0.0))
        summary = self._local.summary(x, Request(damping=damping))
        if summary is None and (defined := self._local.defined_point(0)) is not None:
            x, summary = defined, self._local.summary(defined, Request(damping=1.0))
        if summary is None:
            raise CostError(NO_START.message)
        return Posted(summary=summary, x=x, rank=self.brief.rank)

    def assess(self, summaries: Mapping[str, Posted]) -> Assessment[Posted]:
        if tuple(summaries) != self._members:
            self._members, self._renewals, self._fade = tuple(summaries), 0, _Fade()
        posts = sorted(summaries.values(), key=lambda post: post.rank)
        variables, kind = merged_variables([post.summary for post in posts])
        cost = self.objective.cost
        if cost.dimension and naming(cost) == "columns" and len(variables) != cost.dimension:
            cost.over(variables)
        places = [find(post.summary.variables, variables, loosely=kind == "columns") for post in posts]
        try:
            review = _solve(posts, places, variables, self.brief.tolerance)
        except TooLarge as reason:
            return Assessment(None, conclusion=Conclusion("unfit", message=str(reason)))
        x, own = review.model.project(review.target), self._local.places(variables)
        found: Assessment[Posted] = Assessment(Point(variables, x), curvature=review.hessian() / len(posts))
        stale = [post for post, where in zip(posts, places, strict=True) if _is_stale(post, where, review)]
        if (failure := _failure(review, posts, stale)) is not None:
            return replace(found, conclusion=Conclusion(failure.status, message=failure.message))
        if not stale:
            return replace(self._converged(found, review, x, own), excess=partial(_excess, review))
        posted = summaries[self.brief.agent]
        if not any(post is posted for post in stale):
            return found
        return replace(found, renewal=self._renewed(posted, x[own], review.allowed[own]))

    def _converged(
        self, found: Assessment[Posted], review: Review, x: Array, own: Indices
    ) -> Assessment[Posted]:
        solution, notes = Solution(Point(review.summary.variables, x)), review.notes(x)
        if self.objective.constraints:
            pairs = zip(review.step.multipliers.tolist(), review.summary.constraints, strict=True)
            mine = [multiplier for multiplier, constraint in pairs if constraint.owner == self.brief.agent]
            solution = replace(
                solution, outputs={"multipliers": mine}, violation=self.objective.violation(x[own])
            )
        if self.brief.uncertainty:
            errors, covariance, more = review.uncertainty()
            solution, notes = replace(solution, standard_errors=errors, covariance=covariance), notes + more
        conclusion: Conclusion[Payload] = Conclusion(
            "converged", notes=notes, evidence=review.evidence, error=review.error(x)
        )
        return replace(found, conclusion=conclusion, solution=solution, allowed=review.allowed)

    def _renewed(self, posted: Posted, goal: Array, allowed: Array) -> Posted | None:
        """A summary nearer to the goal. No summed value is at hand, so the cost's own model sets the pace."""
        old, move = posted.summary, goal - posted.x
        near = bool((np.abs(move) <= allowed).all())
        self._renewals += 1
        turned = move * self._move < -0.5 * self._move**2
        if old.robust:
            overshot = turned.mean() > 0.3 and not near
            self._damping = min(1.0, max(4 * self._damping, 0.02)) if overshot else self._damping / 2
            self._damping *= self._damping > 1e-3 and not near
        self._radius = np.where(turned, np.abs(self._move) / 2, 2 * self._radius)
        share = (
            1.0
            if old.quadratic or near
            else float(np.min(np.maximum(self._radius, allowed) / np.abs(move), initial=1.0))
        )
        request = Request(damping=self._damping if old.robust else 0.0)
        for _ in range(60):
            x = goal if share == 1 else posted.x + share * move
            new = self._local.summary(x, request)
            if new is not None and (
                old.quadratic or old.robust or near or _is_foreseen(old, posted.x, new, x)
            ):
                break
            share /= 2
        else:
            return posted.model_copy(update={"renewals": self._renewals})
        self._move = x - posted.x
        change = 0.0 if old.quadratic else _curvature_change(old, posted.x, new, x)
        return Posted(
            summary=new,
            x=x,
            rank=self.brief.rank,
            steady=share == 1 and abs(change) < 0.3,
            fading=self._fade.after(change),
            renewals=self._renewals,
        )


class _Fade:
    """The running loss of curvature along an agent's own moves."""

    def __init__(self) -> None:
        self._total = 0.0

    def after(self, change: float) -> bool:
        """Take in the logarithm of a change, and say whether the curvature has faded."""
        self._total = min(0.0, self._total + float(np.clip(change, -5, 5)))
        return bool(self._total < np.log(_FADING))


def _bend(summary: Summary, x: Array, to: Array) -> float:
    """The model's curvature along the way from x to another point, times the way's length squared."""
    level = summary.model_copy(update={"gradient": 0 * x, "value": 0.0, "constraints": ()})
    if summary.table is not None:
        level = level.model_copy(update={"table": summary.table.model_copy(update={"pull": 0.0})})
    return 2 * moved(level, x, to).value


def _curvature_change(old: Summary, x: Array, new: Summary, to: Array) -> float:
    before, after = abs(_bend(old, x, to)), abs(_bend(new, x, to))
    return float(np.log((after + 1e-300) / (before + 1e-300)))


def _is_foreseen(old: Summary, x: Array, new: Summary, to: Array) -> bool:
    """Whether the old model still gave the cost fairly well at the end of a move."""
    foreseen, bend = moved(old, x, to).value, abs(_bend(old, x, to))
    slope = abs(foreseen - old.value - bend / 2)
    noise = 1e-6 if old.single else 1e-12
    return abs(new.value - foreseen) <= 0.15 * bend + 0.25 * slope + noise * (abs(old.value) + abs(new.value))


def _solve(
    posts: list[Posted], places: list[Indices], variables: tuple[str, ...], tolerance: float
) -> Review:
    """The review of the summed models at their minimiser, which is found twice to gain the last digits."""
    x = np.zeros(len(variables))
    for post, where in zip(posts[::-1], places[::-1], strict=True):
        x[where] = post.x
    for _ in range(2):
        parts = [moved(post.summary, post.x, x[where]) for post, where in zip(posts, places, strict=True)]
        review = Review(add(parts, variables), x, tolerance)
        if review.step.outcome != "solved":
            break
        x = review.target
    return review


def _excess(review: Review, x: Array) -> float:
    """How far x is from the nearest minimiser, as a multiple of what the promise allows."""
    fixed = ~review.step.undetermined
    excess = float(np.max((np.abs(x - review.target) / review.allowed)[fixed], initial=0.0))
    if fixed.all() or excess > 1:
        return excess
    again = Review(moved(review.summary, review.x, x), x, review.tolerance)
    return max(excess, again.excess(x)) if again.sound else np.inf


def _is_stale(post: Posted, places: Indices, review: Review) -> bool:
    """Whether a member must renew its summary before the estimate can stand."""
    summary, gaps = post.summary, np.abs(review.target[places] - post.x)
    near = bool((gaps <= review.allowed[places]).all())
    if not summary.quadratic:
        return (
            summary.damped or not near or not (post.steady or (gaps <= 1e-6 * review.allowed[places]).all())
        )
    if near or (not review.summary.quadratic and review.step.outcome != "solved"):
        return False
    # A quadratic model holds anywhere, but its rounding error grows with the distance.
    return not review.sound or bool((review.rounding > 0.3 * review.promise.bound).any())


def _failure(review: Review, posts: list[Posted], stale: list[Posted]) -> Failure | None:
    summary, step = review.summary, review.step
    if step.outcome in ("infeasible", "unbounded") and review.failure is not None:
        return review.failure
    fades = not summary.convex and not summary.robust and not review.model.ridge.all()
    moving = [post for post in posts if len(post.x) and not post.summary.quadratic]
    if fades and moving and all(post.fading for post in moving) and not review.model.diagonal.all():
        return FADED
    if any(post.renewals > (8 if summary.quadratic else _MOST_RENEWALS) for post in posts):
        return ILL_CONDITIONED if summary.quadratic else STUCK
    return None if stale or review.sound else review.failure or ILL_CONDITIONED
