"""The passes of an allocation: collect the totals, search for the optimum and, if there is none, say why."""

from collections.abc import Generator, Mapping
from typing import Literal, TypeVar

import numpy as np
from pydantic import Field

from swarm.algorithms.allocation.totals import Entry, Totals, disagreement, merged, own_entries
from swarm.algorithms.passes import Brief, Conclusion, Point, Solution, Solve
from swarm.numerics.interior.face import ACCURACY
from swarm.numerics.interior.programme import Programme
from swarm.numerics.interior.search import Coordinator, Optimum, Order, Participant, Reply, solve_alone
from swarm.numerics.payload import Floats, Payload
from swarm.problem.allocation import Allocation
from swarm.problem.linalg import largest
from swarm.problem.objective import Objective

#: What a search minimises: the cost, the totals' shortfall, or the cost's slope along a direction with no end.
Goal = Literal["cost", "shortfall", "ray"]

#: How much larger the first iterate of a second attempt is.
_BOLDER = 1e5
#: The most totals that a message lists.
_LISTED = 8


class Plan(Payload):
    """The start of a search."""

    goal: Goal
    totals: tuple[str, ...]
    units: Floats


class Question(Payload):
    """What the root asks. `survey` collects the totals, and `limits` and `ray` look for an agent at fault."""

    topic: Literal["survey", "search", "limits", "ray", "answer"]
    plan: Plan | None = None
    order: Order | None = None


class Suspect(Payload):
    """The agent that has most to do with a failure."""

    agent: str
    weight: float
    #: How its variables move along a ray, in words.
    motion: str = ""


class Share(Payload):
    """A subtree's answer to a Question."""

    entries: dict[str, Entry] = Field(default_factory=dict)
    reply: Reply = Field(default_factory=Reply)
    suspect: Suspect | None = None
    #: The cost's slope along the ray, and the size of the terms in it.
    slope: float = 0.0
    terms: float = 0.0


T = TypeVar("T")
#: A computation at the root that yields each Question, is sent the whole swarm's Share, and returns a T.
Passes = Generator[Question, Share, T]


class AllocationSolve(Solve[Question, Share]):
    """One agent's side of an allocation."""

    question_model = Question
    share_model = Share

    def __init__(self, objective: Objective, brief: Brief) -> None:
        super().__init__(objective, brief)
        assert isinstance(objective.cost, Allocation)
        self._cost = objective.cost
        self._estimate: Point | None = None

    @classmethod
    def obstacle(cls, objective: Objective) -> str | None:
        if objective.constraints or not objective.smooth:
            return "an Allocation holds its own limits. Give them to it, and not to an Objective around it"
        return None

    def open(self) -> Question:
        return Question(topic="survey")

    def share(self, question: Question) -> Share:
        if question.plan is not None:
            self._goal = question.plan.goal
            self._programme = programme = Programme.of(self._cost, question.plan.totals, question.plan.units)
            posed = {"cost": lambda: programme, "shortfall": programme.without_cost, "ray": programme.rays}
            self._participant = Participant(posed[self._goal]())
        if question.order is not None:
            reply, system = self._participant.answer(question.order), self._participant.system
            if self._goal == "cost" and system is not None:
                self._estimate = Point(self._cost.variables, system.point.x * self._programme.units)
            return Share(reply=reply)
        if question.topic == "limits":
            return self._check_own_limits()
        if question.topic == "ray":
            return self._describe_ray()
        return Share(entries=own_entries(self.brief.agent, self._cost))

    def combine(self, own: Share, children: Mapping[str, Share]) -> Share:
        for child in children.values():
            suspects = filter(None, (own.suspect, child.suspect))
            own = Share(
                entries=merged(own.entries, child.entries),
                reply=own.reply.plus(child.reply),
                suspect=max(suspects, key=lambda suspect: suspect.weight, default=None),
                slope=own.slope + child.slope,
                terms=own.terms + child.terms,
            )
        return own

    def decide(self, total: Share) -> Question | Conclusion[Question]:
        try:
            if hasattr(self, "_passes"):
                return self._passes.send(total)
            if reason := disagreement(total.entries):
                return Conclusion("diverged", message=reason)
            self._passes: Passes[Conclusion[Question]] = _Root(Totals(total.entries), self.brief).solve()
            return next(self._passes)
        except StopIteration as end:
            conclusion: Conclusion[Question] = end.value
            return conclusion

    def estimate(self) -> Point | None:
        return self._estimate

    def solution(self, last: Question) -> Solution:
        assert self._participant.face is not None
        x = self._participant.face.x * self._programme.units + 0.0
        self._estimate = Point(self._cost.variables, x)
        return Solution(
            self._estimate, violation=self._cost.violation(x), details={"uses": self._cost.used(x)}
        )

    def _check_own_limits(self) -> Share:
        x = solve_alone(self._programme.least_violation(), self.brief.tolerance)
        if x is None or x[-1] <= ACCURACY * largest(x):
            return Share()
        return Share(suspect=Suspect(agent=self.brief.agent, weight=x[-1]))

    def _describe_ray(self) -> Share:
        assert self._participant.face is not None
        ray, q = self._participant.face.x, self._programme.q
        if not len(ray):
            return Share()
        k = int(np.argmin(q * ray))
        motion = f"{self._cost.variables[k]!r} {'rises' if ray[k] > 0 else 'falls'}"
        suspect = Suspect(agent=self.brief.agent, weight=-q[k] * ray[k], motion=motion)
        return Share(suspect=suspect, slope=q @ ray, terms=np.abs(q) @ (np.abs(ray) + 1e-3 * (ray != 0)))


class _Root:
    """The order of the searches, and what the user is told of them."""

    def __init__(self, totals: Totals, brief: Brief) -> None:
        self._totals, self._tolerance = totals, brief.tolerance

    def solve(self) -> Passes[Conclusion[Question]]:
        optimum = yield from self._search("cost")
        if optimum is None:
            if reason := (yield from self._why_none()):
                return Conclusion("diverged", message=reason)
            optimum = yield from self._search("cost", _BOLDER)
        if optimum is None:
            return Conclusion(
                "stalled",
                message="no point passed the final check. Rounding error may hide the optimum, or the limits "
                "may leave next to no room. Choose units that bring the numbers nearer to 1, or loosen a limit",
            )
        return self._converged(optimum)

    def _search(self, goal: Goal, boldness: float = 1.0) -> Passes[Optimum | None]:
        totals = self._totals
        own = totals.slacks(with_shortfalls=goal == "shortfall")
        amounts = totals.amounts * (goal != "ray")
        dialogue = Coordinator(own, amounts, self._tolerance, boldness).search()
        plan = Plan(goal=goal, totals=totals.names, units=totals.units)
        share = yield Question(topic="search", plan=plan, order=next(dialogue))
        while True:
            try:
                order = dialogue.send(share.reply)
            except StopIteration as end:
                optimum: Optimum | None = end.value
                return optimum
            share = yield Question(topic="search", order=order)

    def _why_none(self) -> Passes[str | None]:
        """Why the problem has no optimum, if it can be shown to have none."""
        if suspect := (yield Question(topic="limits")).suspect:
            return (
                f"the limits of agent {suspect.agent!r} cannot all hold, whatever the others do. Loosen one"
            )
        nearest = (yield from self._search("shortfall")) or (yield from self._search("shortfall", _BOLDER))
        if nearest is None:
            return None
        if missed := self._missed(nearest):
            more = f"; and {len(missed) - _LISTED} more" if len(missed) > _LISTED else ""
            return f"the totals cannot be met within the members' limits. At best, {'; '.join(missed[:_LISTED])}{more}"
        if (yield from self._search("ray")):
            ray = yield Question(topic="ray")
            if ray.suspect and ray.slope < -ACCURACY * ray.terms:
                return (
                    f"the cost has no minimum: it falls without end as {ray.suspect.motion} at agent "
                    f"{ray.suspect.agent!r}. Give that variable a limit"
                )
        return None

    def _missed(self, nearest: Optimum) -> list[str]:
        """Each total that is not met at the point of least shortfall, in words."""
        totals = self._totals
        added, taken = nearest.own[len(nearest.own) - 2 * len(totals.names) :].reshape(2, -1)
        shortfalls = np.where(np.abs(added - taken) > ACCURACY * nearest.terms, added - taken, 0.0)
        return [
            f"{name!r} ({total}) is {'short' if shortfall > 0 else 'over'} by {abs(shortfall):.6g}"
            for name, total, shortfall in zip(
                totals.names, totals.stated, shortfalls * totals.units, strict=True
            )
            if shortfall
        ]

    def _converged(self, optimum: Optimum) -> Conclusion[Question]:
        totals, notes = self._totals, []
        spare = totals.slacks().uses @ optimum.own
        # What is left in a price that must be zero, or of the wrong sign, is rounding error.
        prices = (
            np.where((spare != 0) | (optimum.prices * totals.signs > 0), 0.0, optimum.prices) / totals.units
        )
        if optimum.many_optima:
            notes.append("several allocations have the least cost, and this is one of them")
        if names := [
            repr(name) for name, loose in zip(totals.names, optimum.open_prices, strict=True) if loose
        ]:
            notes.append(
                f"more than one price fits {', '.join(names[:_LISTED])}{' and more' * (len(names) > _LISTED)}. "
                "The one given lies between what a unit less would save and what a unit more would cost"
            )
        used = optimum.used * totals.units
        findings = {
            "prices": dict(zip(totals.names, (prices + 0.0).tolist(), strict=True)),
            "totals": {
                name: {"used": amount, total.sense: total.amount}
                for name, total, amount in zip(totals.names, totals.stated, used.tolist(), strict=True)
            },
        }
        last = Question(topic="answer")
        return Conclusion(
            "converged", last, notes=tuple(notes), evidence="exact", error=optimum.error, findings=findings
        )
