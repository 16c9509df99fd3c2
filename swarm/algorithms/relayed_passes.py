"""Passes over a relay, for problems that one summary from each agent cannot solve."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, Literal

from pydantic import Field

from swarm.algorithms.passes import Brief, Conclusion, Point, Solution, Solve, solve_class
from swarm.algorithms.relayed import Assessment, Relayed
from swarm.numerics.payload import Payload
from swarm.numerics.promise import Evidence
from swarm.problem.objective import Objective


class Ending(Payload):
    """A Conclusion, as it travels."""

    status: Literal["converged", "diverged", "stalled", "unfit"]
    message: str
    notes: tuple[str, ...]
    evidence: Evidence | None
    error: float | None
    findings: dict[str, Any]


class Notice(Payload):
    """What one agent posts: the root its questions, and any other its share."""

    stamp: str
    """Of the agent's cost."""
    solve: dict[str, str] = Field(default_factory=dict)
    """The stamp of each cost in the solve."""
    attempt: int = 0
    """Counts the solves that the root has opened."""
    step: int = -1
    share: Any = None
    questions: dict[str, Any] = Field(default_factory=dict)
    ending: Ending | None = None


class RelayedPasses(Relayed[Notice]):
    """Runs a method of passes on a star. The member whose id sorts first is the root.

    Each pass needs word to travel from the root to every member and back. A new cost or member opens a new
    solve, which starts warm from the last.
    """

    summary_model = Notice

    def __init__(self, objective: Objective, brief: Brief) -> None:
        super().__init__(objective, brief)
        self._notice = Notice(stamp=brief.stamp)
        self._solve: Solve[Any, Any] | None = None
        self._memory = brief.memory
        self._question: Any = None
        self._end: tuple[Conclusion[Any], Solution | None] | None = None

    def summarise(self, near: Point | None) -> Notice:
        return self._notice

    def memory(self) -> Any:
        return (self._solve and self._solve.memory()) or self._memory

    def assess(self, summaries: Mapping[str, Notice]) -> Assessment[Notice]:
        stamps, posted = {member: notice.stamp for member, notice in summaries.items()}, self._notice
        if (root := min(summaries)) == self.brief.agent:
            self._lead(summaries, stamps)
        elif summaries[root].solve == stamps and self.brief.agent in summaries[root].questions:
            self._answer(summaries[root])
        renewal = None if self._notice is posted else self._notice
        estimate = None if self._solve is None else self._solve.estimate()
        if self._end is None or self._notice.solve != stamps:
            return Assessment(estimate, renewal)
        return Assessment(estimate, renewal, *self._end)

    def _open(self, stamps: dict[str, str], attempt: int) -> Solve[Any, Any]:
        self._memory, self._end = self.memory(), None
        self._notice = Notice(stamp=self.brief.stamp, solve=stamps, attempt=attempt)
        self._solve = solve_class(self.objective)(self.objective, replace(self.brief, memory=self._memory))
        return self._solve

    def _lead(self, summaries: Mapping[str, Notice], stamps: dict[str, str]) -> None:
        solve, own = self._solve, self._notice
        others = {member: notice for member, notice in summaries.items() if member != self.brief.agent}
        # A member that has meanwhile taken part in another solve has lost its place in this one.
        strayed = own.step > 0 and any(notice.solve != stamps for notice in others.values())
        if solve is None or own.solve != stamps or strayed:
            solve = self._open(stamps, own.attempt + 1)
            self._ask(solve, solve.open(), None)
        elif self._end is None and all(_place(notice) == _place(own) for notice in others.values()):
            shares = {m: solve.share_model.model_validate(notice.share) for m, notice in others.items()}
            decision = solve.decide(solve.combine(solve.share(self._question), shares))
            if isinstance(decision, Conclusion):
                self._ask(solve, decision.last, Ending(**asdict(replace(decision, last=None))))
            else:
                self._ask(solve, decision, None)

    def _ask(self, solve: Solve[Any, Any], question: Any, ending: Ending | None) -> None:
        step = self._notice.step + 1
        self._take(solve, question)
        others = (member for member in self._notice.solve if member != self.brief.agent)
        questions = {
            m: solve.split(question, m) if step and question is not None else question for m in others
        }
        self._notice = self._notice.model_copy(
            update={"step": step, "questions": questions, "ending": ending}
        )
        self._finish(solve, ending)

    def _answer(self, root: Notice) -> None:
        solve, own = self._solve, self._notice
        same = (own.solve, own.attempt) == (root.solve, root.attempt)
        if root.step == 0 and not same:
            solve = self._open(root.solve, root.attempt)
        elif solve is None or not same or root.step != own.step + 1:
            return
        body = root.questions[self.brief.agent]
        question = None if body is None else solve.question_model.model_validate(body)
        self._take(solve, question)
        share = solve.combine(solve.share(question), {}) if root.ending is None else None
        self._notice = self._notice.model_copy(update={"step": root.step, "share": share})
        self._finish(solve, root.ending)

    def _take(self, solve: Solve[Any, Any], question: Any) -> None:
        self._question = question
        if question is not None:
            solve.receive(question)

    def _finish(self, solve: Solve[Any, Any], ending: Ending | None) -> None:
        if ending is not None:
            solution = solve.solution(self._question) if ending.status == "converged" else None
            self._end = Conclusion(**dict(ending)), solution


def _place(notice: Notice) -> tuple[dict[str, str], int, int]:
    return notice.solve, notice.attempt, notice.step
