"""The root of a view: what it asks, when, and what it concludes."""

from swarm.algorithms.base import Survey
from swarm.algorithms.passes import Brief
from swarm.arrays import Array
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.stopping.check import Check, Fields
from swarm.protocol.stopping.derivatives import DerivativeCheck
from swarm.protocol.stopping.summaries import SummaryCheck
from swarm.protocol.stopping.tuner import Tuner
from swarm.protocol.wire.messages import Verdict
from swarm.protocol.wire.waves import Answer, Ask, Coordinates, SurveyResult, SurveyShare


class Judge:
    """Gathers the variables, surveys the costs, and then checks the root's own estimate until it passes."""

    def __init__(self, config: SwarmConfig, brief: Brief) -> None:
        self._config, self._method, self._brief = config, config.method, brief
        self._wave = self._agents = self._depth = 0
        self._surveyed: SurveyShare | None = None
        self._check: Check | None = None
        self._tuner: Tuner | None = None
        self._notes: tuple[str, ...] = ()
        #: The fields of an ask that must go out at once.
        self._pressing: Fields = {"want": "variables"} if config.discover_variables else self._survey()

    def _survey(self) -> Fields:
        return {"want": "survey", "hessian": self._method.wants_curvature}

    def next_ask(self, seq: int, x: Array | None, objective: Objective) -> Ask | None:
        """The ask for frame ``seq``, if one is due. ``x`` is the root's estimate, if it has one."""
        fields, self._pressing = self._pressing, {}
        if "want" not in fields and self._check is not None:
            fields |= self._check.ask(seq, x, objective) or {}
        if not fields:
            return None
        if fields.pop("start", False):
            fields["start"] = 0 if self._config.mode == "free" else seq + self._depth
        self._wave += 1
        return Ask(wave=self._wave - 1, **{"want": "nothing", **fields})

    def hear(self, ask: Ask, answer: Answer, objective: Objective, seq: int) -> Verdict | None:
        """Take in the whole swarm's answer."""
        if ask.wave == 0:
            self._agents, self._depth = len(answer.members), answer.depth
        if ask.want == "variables":
            start = not self._method.needs_survey
            self._pressing = self._survey() | {"variables": answer.variables, "start": start}
        elif ask.want == "survey":
            self._hear_survey(answer, objective, seq)
        elif ask.want != "nothing":
            return self._hear_check(ask, answer, objective, seq)
        elif ask.basis is not None and ask.start is None:
            self._pressing = {"want": "nothing", "start": True}
        return None

    def _hear_survey(self, answer: Answer, objective: Objective, seq: int) -> None:
        method, surveyed = self._method, answer.census
        if surveyed is None:
            self._pressing = self._survey()
            return
        self._surveyed = surveyed
        self._tuner = None if answer.hessian is None else Tuner(answer.hessian, self._agents)
        if surveyed.summaries:
            tuned = self._tuner is not None
            self._check = SummaryCheck(
                self._brief,
                self._agents,
                surveyed.smoothness,
                affine_invariant=method.affine_invariant,
                tuned=tuned,
            )
        else:
            self._check = self._derivative_check(seq)
        if method.needs_survey or method.wants_curvature:
            self._pressing = {"findings": self._result(), "start": method.needs_survey}
        if reason := method.explain(objective, Survey(**dict(self._result())), surveyed.undetermined):
            self._notes = (f"{method.kind} chose {method.name}: {reason}",)

    def _derivative_check(self, seq: int) -> Check:
        brief, tuned = self._brief, self._tuner is not None
        return DerivativeCheck(brief.tolerance, self._agents, seq, tuned=tuned, uncertainty=brief.uncertainty)

    def _result(self) -> SurveyResult:
        assert self._surveyed is not None
        return SurveyResult(
            agents=self._agents,
            smoothness=self._surveyed.smoothness or self._surveyed.slope,
            convexity=self._surveyed.convexity,
            curvature=None if self._tuner is None else self._tuner.curvature,
        )

    def _hear_check(self, ask: Ask, answer: Answer, objective: Objective, seq: int) -> Verdict | None:
        assert self._check is not None
        verdict, reading, basis, unfit = self._check.hear(ask, answer, objective, seq)
        if verdict is not None:
            return verdict.model_copy(update={"notes": (*self._notes, *verdict.notes)})
        if unfit:
            self._check = self._derivative_check(seq)
        if basis is not None:
            # Without lockstep, only this wave's answer shows that every agent has dropped its old state.
            start = self._config.mode == "lockstep"
            self._pressing = {"want": "nothing", "basis": Coordinates.of(basis), "start": start}
        if (
            self._tuner is not None
            and reading is not None
            and self._tuner.revise(reading, seq, anew=basis is not None)
        ):
            self._pressing["findings"] = self._result()
        return None
