"""One agent's side of `newton` where summaries are relayed, and there is no tree."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from swarm.algorithms.newton.local import Local
from swarm.algorithms.newton.root import NO_START
from swarm.algorithms.newton.solve import NewtonSolve
from swarm.algorithms.passes import Brief, Conclusion, Point, Solution
from swarm.algorithms.relayed import Assessment, Relayed
from swarm.algorithms.relayed_passes import Notice, RelayedPasses
from swarm.arrays import Array, Indices
from swarm.errors import CostError
from swarm.numerics.payload import Floats, Payload
from swarm.numerics.summary import Request, Review, Summary, TooLarge, add, moved
from swarm.numerics.summary.adding import find, merged_variables
from swarm.numerics.summary.records import require
from swarm.numerics.summary.summarising import naming
from swarm.problem import linalg
from swarm.problem.objective import Objective

#: After this many renewals of one summary for the same costs, passes take over.
_MOST_RENEWALS = 40
#: A quadratic model is renewed only to gain digits.
_MOST_REFINEMENTS = 8


class Posted(Payload):
    """An agent's summary, and the point at which it was taken."""

    summary: Summary
    x: Floats
    rank: int = 0
    stamp: str = ""
    """Of the agent's cost."""
    steady: bool = False
    """The last renewal was a whole step, and left the curvature as it was."""
    passes_for: dict[str, str] | None = None
    """The stamps of the costs for which passes have taken over. ``notice`` is this agent's part in them."""
    notice: Notice | None = None
    allowed: Floats | None = None
    """From the root of those passes, with their answer: how far from it each variable may lie."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        require(len(self.x) == len(self.summary.variables) and self.summary.probed is None, "the point")
        return self


class _Passes(RelayedPasses):
    """`newton` by passes, with the safeguards that need the summed cost at one point."""

    def start_at(self, start: Point | None) -> None:
        """Say where the next solve starts, unless an earlier one has left an answer."""
        self._memory = start

    @property
    def allowed(self) -> Array | None:
        """At the root, once there is an answer: how far from it each variable may lie."""
        review = self._solve.review if isinstance(self._solve, NewtonSolve) else None
        return None if review is None else review.allowed


class NewtonRelay(Relayed[Posted]):
    """Minimises the sum of the members' quadratic models, each taken at its own point.

    For quadratic costs that is the optimum. For others each agent renews its summary nearer to the estimate,
    and the answer stands once all were taken within the promise of it. Where that does not settle, or cannot
    prove the answer, as with a cost of the user's own, passes over the relay take over.
    """

    summary_model = Posted

    def __init__(self, objective: Objective, brief: Brief) -> None:
        super().__init__(objective, brief)
        self._local = Local(objective, brief.agent)
        #: The members' costs, and how often this agent has renewed its summary for them.
        self._stamps: dict[str, str] = {}
        self._renewals = 0
        #: The last move of this agent's point, and how far the next may go in each variable.
        self._move = np.zeros(objective.cost.dimension)
        self._radius = np.full(objective.cost.dimension, np.inf)
        self._damping = 1.0
        self._passes = _Passes(objective, brief)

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
        return Posted(summary=summary, x=x, rank=self.brief.rank, stamp=self.brief.stamp)

    def assess(self, summaries: Mapping[str, Posted]) -> Assessment[Posted]:
        stamps = {member: post.stamp for member, post in summaries.items()}
        if stamps != self._stamps:
            self._stamps, self._renewals = stamps, 0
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
        posted, summary = summaries[self.brief.agent], review.summary
        settled = not stale and review.sound and (summary.quadratic or not review.step.undetermined.any())
        if any(post.passes_for == stamps for post in posts):
            return self._by_passes(summaries, review, found, settled=settled)
        if settled and not summary.opaque:
            return replace(self._converged(found, review, x, own), excess=partial(_excess, review))
        failure = review.failure if review.step.outcome in ("infeasible", "unbounded") else None
        if summary.quadratic and failure is not None:
            return replace(found, conclusion=Conclusion(failure.status, message=failure.message))
        if stale and not any(post is posted for post in stale):
            return found
        may_renew = stale and self._renewals < (_MOST_REFINEMENTS if summary.quadratic else _MOST_RENEWALS)
        if may_renew and (renewal := self._renewed(posted, x[own], review.allowed[own])) is not None:
            return replace(found, renewal=renewal)
        return self._by_passes(summaries, review, found, settled=settled)

    def _by_passes(
        self, summaries: Mapping[str, Posted], review: Review, found: Assessment[Posted], *, settled: bool
    ) -> Assessment[Posted]:
        """Take this agent's next step in the passes. They begin at the estimate if that has ``settled``."""
        posted, variables = summaries[self.brief.agent], review.summary.variables
        self._passes.start_at(found.estimate if settled else None)
        passed = self._passes.assess({m: p.notice or Notice(stamp=p.stamp) for m, p in summaries.items()})
        if passed.renewal is not None or posted.passes_for != self._stamps:
            changes = {"passes_for": self._stamps, "notice": passed.renewal or posted.notice}
            changes |= {"allowed": self._passes.allowed, **self._at_answer(passed.solution)}
            found = replace(found, renewal=posted.model_copy(update=changes))
        if passed.estimate is not None and passed.estimate.variables == variables:
            found = replace(found, estimate=passed.estimate)
        found = replace(found, conclusion=passed.conclusion, solution=passed.solution)
        allowed = (
            self._passes.allowed if min(summaries) == self.brief.agent else summaries[min(summaries)].allowed
        )
        if passed.solution is None or allowed is None or len(allowed) != len(passed.solution.point.x):
            return found
        answer = passed.solution.point.x
        # Of many optima, another counts too if summaries that were taken at this one show it.
        flat = review.step.undetermined.any() and not review.summary.opaque and review.excess(answer) <= 1

        def excess(x: Array) -> float:
            plain = linalg.largest((x - answer) / allowed)
            return min(plain, _excess(review, x)) if flat else plain

        return replace(found, allowed=allowed, excess=excess)

    def _at_answer(self, solution: Solution | None) -> dict[str, Any]:
        """The fields of a summary that is taken at the answer of the passes, once there is one."""
        if solution is None:
            return {}
        x, _ = self._local.take(solution.point, np.zeros(self.objective.cost.dimension))
        summary = self._local.summary(x, Request())
        return {} if summary is None else {"summary": summary, "x": x}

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
        for _ in range(40):
            x = goal if share == 1 else posted.x + share * move
            new = self._local.summary(x, request)
            if new is not None and (
                old.quadratic or old.robust or near or _is_foreseen(old, posted.x, new, x)
            ):
                break
            share /= 2
        else:
            return None
        self._move = x - posted.x
        change = 0.0 if old.quadratic else _curvature_change(old, posted.x, new, x)
        return posted.model_copy(update={"summary": new, "x": x, "steady": share == 1 and abs(change) < 0.3})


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
