"""The root of a view: what it asks, when, and what it concludes.

The root's own estimate is the candidate. A wave sums every agent's gradient and Hessian at one point, and
the sum says how far the optimum is. The verdict therefore rests on neither the method nor the ledger.
"""

from typing import Any

import numpy as np

from swarm.algorithms.base import Survey
from swarm.numerics.feasibility import infeasible
from swarm.problem import linalg
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.membership.graph import list_names
from swarm.protocol.stopping.evidence import Probe, Reading, read
from swarm.protocol.stopping.tuner import Tuner
from swarm.protocol.wire.messages import Verdict
from swarm.protocol.wire.waves import Answer, Ask, Census, Findings

_FLAT = (
    "there is no unique answer: the summed cost does not fix {}, to within rounding error, so this is one "
    "optimum of many. More data or a ridge would single one out"
)
_ESTIMATED = "the whole curvature is not known here, so the distance from the optimum is only an estimate"
_UNBOUNDED = (
    "the summed cost has no minimum: it keeps falling in some direction, as a logistic cost does when the "
    "labels can be separated. Add a ridge, a domain or more data"
)
_FADED = (
    "the summed cost has become flat, so it has no minimum or many, as when labels can be separated. "
    "Add a ridge"
)
_INFEASIBLE = "the agents' constraints cannot all hold. Remove or loosen one"
_STALLED = (
    "the problem is too ill-conditioned for rounding error to allow this tolerance. "
    "Centre the data, remove a column that nearly repeats others, add a ridge, or raise stop.tolerance"
)


class Judge:
    def __init__(self, config: SwarmConfig) -> None:
        self._config, self._method = config, config.method
        self._wave = 0
        self._members: tuple[str, ...] = ()
        self._census: Census | None = None
        self._notes: tuple[str, ...] = ()
        self._depth = 0
        #: The fields of a question that must go out at once.
        self._pressing: dict[str, Any] | None = (
            {"want": "variables"} if config.discover_variables else self._survey()
        )
        self._hessian: Array | None = None
        self._hessian_holds = False
        self._tuner: Tuner | None = None
        self._first: tuple[Array, bool] | None = None
        #: Where to take the next derivatives, if not at the candidate.
        self._probe: Probe | None = None
        #: The next audit waits for the earliest seq, then for the latest or for x to near the target.
        self._earliest = self._latest = 0
        self._target: Array | None = None
        self._near = 0.0

    def _survey(self) -> dict[str, Any]:
        return {"want": "survey", "hessian": self._method.wants_curvature}

    def next_ask(self, seq: int, x: Array | None) -> Ask | None:
        """The question for frame ``seq``, if one is due. ``x`` is the root's estimate, if it has one."""
        fields, self._pressing = self._pressing, None
        if fields is None:
            if x is None or seq < self._earliest:
                return None
            if seq < self._latest and (self._target is None or np.abs(x - self._target).max() > self._near):
                return None
            fields = {}
        if "want" not in fields:
            at = None if self._probe is None else self._probe.point
            audit = {"want": "audit", "x": x, "at": at, "hessian": not self._hessian_holds}
            fields |= {"want": "nothing"} if x is None else audit
        if fields.pop("start", False):
            fields["start"] = 0 if self._config.mode == "free" else seq + self._depth
        self._wave += 1
        return Ask(wave=self._wave - 1, **fields)

    def hear(self, ask: Ask, answer: Answer, objective: Objective, seq: int) -> Verdict | None:
        """Take in the whole swarm's answer."""
        if ask.wave == 0:
            self._members, self._depth = answer.members, answer.depth
        if answer.hessian is not None:
            self._hessian = answer.hessian
        if ask.want == "variables":
            start = not self._method.needs_survey
            self._pressing = self._survey() | {"variables": answer.variables, "start": start}
        elif ask.want == "survey":
            self._hear_survey(answer, objective)
        elif ask.x is not None:
            self._earliest = self._latest = seq + 1 + seq // 8
            audit, probe, self._probe, self._target = answer.audit, self._probe, None, None
            if audit is None or self._hessian is None or (ask.hessian and answer.hessian is None):
                return None
            self._hessian_holds = audit.quadratic and (ask.hessian or not audit.changed)
            if audit.changed:
                self._first = None
            if audit.changed and not ask.hessian:
                self._earliest = self._latest = 0
                return None
            reading = read(ask.x, probe, audit, self._hessian, objective, len(self._members))
            return self._hear_audit(ask, answer, reading, seq)
        return None

    def _hear_survey(self, answer: Answer, objective: Objective) -> None:
        if answer.census is None:
            self._pressing = self._survey()
            return
        self._tuner = None if answer.hessian is None else Tuner(answer.hessian, len(self._members))
        self._census, findings = answer.census, self._findings(answer.census)
        if self._method.needs_survey or self._method.wants_curvature:
            self._pressing = {"findings": findings, "start": self._method.needs_survey}
        if reason := self._method.explain(objective, Survey(**dict(findings)), answer.census.undetermined):
            self._notes = (f"{self._method.kind} chose {self._method.name}: {reason}",)

    def _findings(self, census: Census) -> Findings:
        return Findings(
            agents=len(self._members),
            smoothness=census.smoothness or census.slope,
            convexity=census.convexity,
            curvature=None if self._tuner is None else self._tuner.curvature,
        )

    def _hear_audit(self, ask: Ask, answer: Answer, reading: Reading, seq: int) -> Verdict | None:
        assert self._census is not None
        step, allowed = reading.step, self._config.stop.tolerance * reading.scale
        if failure := self._failure(reading, allowed):
            return failure
        if reading.trusted and reading.length <= allowed and reading.audit.spread <= 10 * allowed:
            return self._success(ask.wave, reading)

        close = step.length <= max(100 * allowed, 0.01 * reading.scale)
        # Agents that agree on a point away from the probe's target may have found another optimum.
        elsewhere = ask.at is not None and reading.audit.spread <= allowed < reading.length / 10
        self._probe = reading.probe() if close and not elsewhere else None
        # An audit costs bytes and time, but a late one costs rounds.
        self._earliest, self._target = seq + seq // 64, step.target
        self._near = max(0.9 * allowed, 0.0 if step.evidence == "exact" else 0.01 * step.length)
        if step.evidence == "exact" and step.target is not None:
            self._latest = seq + 20 + seq // 2
        elif self._method.wants_curvature and not reading.audit.quadratic and seq < 64 and not close:
            self._latest = seq
        if self._tuner is not None and self._tuner.revise(reading, seq):
            self._pressing = {"findings": self._findings(self._census)}
        return None

    def _failure(self, reading: Reading, allowed: float) -> Verdict | None:
        """Why more rounds cannot help, if they cannot."""
        audit, model, step = reading.audit, reading.model, reading.step
        curved = linalg.diagonal(model.hessian)
        first_curved, first_flat = self._first = self._first or (curved, step.flat or step.length == np.inf)
        free = model.shared.smooth and not (audit.constrained or audit.terms)
        # What looks flat here may have a curvature that is known to be there, but is lost in rounding.
        lost = audit.faint or audit.convexity > 0
        if free and audit.quadratic and step.length == np.inf:
            return Verdict(status="stalled" if lost else "diverged", message=_STALLED if lost else _UNBOUNDED)
        if free and not audit.convexity:
            # The curvature has all but gone, and still the next step is a good part of x.
            faded = (curved > 0) & (curved < 1e-12 * first_curved) & (curved * model.x**2 < 1e-6)
            if faded.any() and 0.01 * reading.scale < step.length < linalg.largest(model.x):
                return Verdict(status="diverged", message=_UNBOUNDED)
            if step.flat and not first_flat and step.length <= allowed and curved.all():
                return Verdict(status="stalled", message=_FADED)
        if step.length > reading.scale and infeasible(model, np.array([g.convexity for g in audit.limits])):
            return Verdict(status="diverged", message=_INFEASIBLE)
        reachable = max(allowed, step.doubt)
        arrived = reading.length <= reachable and audit.spread <= 10 * reachable
        if arrived and (step.doubt > 8 * allowed or (step.flat and lost)):
            return Verdict(status="stalled", message=_STALLED)
        return None

    def _success(self, wave: int, reading: Reading) -> Verdict:
        evidence = "estimate" if reading.audit.terms else reading.step.evidence
        loose = [reading.model.shared.variables[k] for k in reading.step.loose]
        flat = [_FLAT.format(list_names(loose))] if loose else []
        return Verdict(
            status="converged",
            wave=wave,
            notes=(*self._notes, *flat, *[_ESTIMATED] * (evidence == "estimate")),
            error=reading.length / reading.scale,
            evidence=evidence,
        )
