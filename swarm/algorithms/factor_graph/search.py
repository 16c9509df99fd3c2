"""The root's plan for a solve: which starts to try, which closures to reject, and what to conclude."""

import math
from typing import Any

import numpy as np

from swarm.algorithms.factor_graph.alignment import align
from swarm.algorithms.factor_graph.descent import Descent, Outcome, Passes
from swarm.algorithms.factor_graph.messages import Hold, Question, Share, Solved, Source, Survey, Surveyed
from swarm.algorithms.factor_graph.survey import ConflictError
from swarm.algorithms.passes import Conclusion

#: The most Gauss-Newton passes from any one start.
_MOST_STEPS, _MOST_TRIAL_STEPS = 300, 12
#: The pull towards the present point in the relaxation, relative to the measurements'.
_RELAXATION_DAMPING = 1e-12
#: Graduated non-convexity multiplies μ by this in each stage, up to the last.
_GRADUATION_FACTOR, _LAST_GRADUATION = 1.6, 30.0
_MOST_DECISIONS = 20
#: The probes' mean decrement is about the number of undetermined directions.
_UNDETERMINED = 0.05

_LOCAL = "a factor graph's cost is not convex, so this is a local minimum: a lower one may exist"


class Search:
    """The root's side of one solve. ``decide`` takes each pass's total, and returns what comes next."""

    def __init__(self, tolerance: float, uncertainty: bool) -> None:
        self._tolerance, self._uncertainty = tolerance, uncertainty
        self._costs: list[float | None] = []
        self._plan: Passes[Conclusion[Question]] | None = None
        #: The fields that the next question gets besides its own.
        self._pending: dict[str, Any] = {}

    def decide(self, total: Share) -> Question | Conclusion[Question]:
        self._costs.append(total.cost)
        try:
            if total.conflict:
                raise ConflictError(total.conflict)
            if self._plan is None:
                self._plan = self._solve(total)
                fields = next(self._plan)
            else:
                fields = self._plan.send(total)
        except StopIteration as end:
            conclusion: Conclusion[Question] = end.value
            return conclusion
        except ConflictError as conflict:
            return Conclusion("stalled", message=str(conflict))
        fields, self._pending = {**self._pending, **fields}, {}
        probes = self._uncertainty or not self._plain
        return Question(**fields, space=3 if "3D" in self._survey.traits else 2, probes=probes)

    @property
    def _plain(self) -> bool:
        """Whether it is a pose graph and nothing else."""
        return not {"sightings", "unknown"} & set(self._survey.traits)

    def _take_survey(self, share: Share) -> None:
        assert share.survey is not None
        self._survey: Survey = share.survey
        anchors = [part.anchor for part in share.survey.parts]
        if {"2D", "3D"} <= set(share.survey.traits) and "unknown" in share.survey.traits:
            # Each agent has tested its factors under motions in its own space only.
            anchors = [anchor for anchor in anchors if anchor.hold <= Hold.FIX_LINE]
        self._pending = {"surveyed": Surveyed(anchors=tuple(anchors), separator=np.zeros(0, np.int64))}

    def _solve(self, first: Share) -> Passes[Conclusion[Question]]:
        self._take_survey(first)
        outliers = "outliers" in self._survey.traits
        warm = None
        if "memory" in self._survey.traits:
            warm = yield from self._descend(**(yield from self._align("memory")))
            if not warm.failure and not warm.share.unsettled and self._is_expected(warm.cost):
                return self._conclude(warm)
        if outliers:
            return self._conclude((yield from self._reject_outliers()))
        return self._conclude((yield from self._cold(warm)))

    def _is_expected(self, cost: float) -> bool:
        """Whether the new measurements raised the cost no more than the noise of the old ones explains.

        If they raised it more, a long loop may have closed on a bad local minimum.
        """
        survey = self._survey
        variance = 2 * survey.remembered_cost / max(1, survey.remembered_redundancy)
        rows = max(0, survey.redundancy - survey.remembered_redundancy)
        return cost - survey.remembered_cost <= variance * _chi_square_bound(rows) / 2 + self._tolerance

    def _align(self, source: Source, **move: Any) -> Passes[dict[str, Any]]:
        """Gather the agents' own maps, and return the fields that place them."""
        share = yield {"ask": source, **move}
        return {"placements": align(share.patches, 3 if "3D" in self._survey.traits else 2)}

    def _relax(self, **move: Any) -> Passes[tuple[dict[str, Any], float]]:
        """Return the fields that lead to the chordal start, and the cost at the point before."""
        first = yield {"ask": "rotations", "damping": _RELAXATION_DAMPING, **move}
        cost, solution = math.inf if first.cost is None else first.cost, first.summary
        if solution is None:
            return {}, cost
        second = yield {
            "ask": "positions",
            "damping": _RELAXATION_DAMPING,
            "solved": Solved(values=solution.vector),
        }
        return ({"solved": Solved(values=second.summary.vector)} if second.summary else {}), cost

    def _descend(self, most: int = _MOST_STEPS, **move: Any) -> Passes[Outcome]:
        return (yield from Descent(self._tolerance, most).run(**move))

    def _cold(self, best: Outcome | None = None, most: int = _MOST_STEPS) -> Passes[Outcome]:
        """Descend from each start that suits the graph, and end at the lowest minimum.

        ``best`` is the outcome at the present point, if there is one to beat.
        """
        traits = self._survey.traits
        starts = ["relaxed", "guesses"] if self._plain else ["alone", "relaxed", "guesses"]
        if "unknown" in traits:
            starts = ["guesses", "alone", "relaxed"]
        at_best, guessed_cost = best is not None, 0.0
        for start in starts:
            if start == "relaxed" and not self._plain and "closures" not in traits:
                continue
            if start == "guesses" and best and not best.failure and guessed_cost >= best.cost and self._plain:
                continue
            if (
                start == "guesses"
                and best
                and not best.failure
                and not self._plain
                and "unknown" not in traits
            ):
                continue
            if at_best:
                self._pending["save"] = "best"
            if start != "relaxed":
                move = yield from self._align("alone" if start == "alone" else "guesses")
            elif self._plain:
                move, guessed_cost = yield from self._relax(**(yield from self._align("guesses")))
            else:
                move, _ = yield from self._relax(load="best")
            outcome = yield from self._descend(most, **move)
            if at_best := best is None or self._is_better(outcome, best):
                best = outcome
        assert best is not None
        return best if at_best else (yield from self._descend(most, load="best"))

    def _is_better(self, new: Outcome, old: Outcome) -> bool:
        """A minimum beats a failure. Of two that are equal, the new one saves a pass back to the old."""
        if bool(new.failure) != bool(old.failure):
            return not new.failure
        return new.cost <= old.cost + self._tolerance * min(1.0, old.cost)

    def _reject_outliers(self) -> Passes[Outcome]:
        """Graduated non-convexity with truncated least squares, from a map that rests on the odometry.

        Yang, Antonante, Tzoumas and Carlone, "Graduated non-convexity for robust spatial perception".
        """
        if self._survey.rejected:
            self._take_survey((yield {"ask": "survey", "reweigh": "keep all"}))
        outcome = yield from self._cold(most=_MOST_TRIAL_STEPS)
        if not outcome.share.unsettled and 2 * outcome.cost <= _chi_square_bound(self._survey.redundancy):
            return (yield from self._descend()) if outcome.failure else outcome
        self._pending["reweigh"] = "odometry"
        outcome = yield from self._cold(most=3)
        graduation = 1 / max(2 * outcome.share.worst_closure, 1e4)
        while graduation < _LAST_GRADUATION:
            outcome = yield from self._descend(2, reweigh="graduate", graduation=graduation)
            graduation *= _GRADUATION_FACTOR
            if not outcome.share.unsettled:
                break
        for _ in range(_MOST_DECISIONS):
            # Rejecting closures can split the graph, so it is surveyed again.
            self._take_survey((yield {"ask": "survey", "reweigh": "decide"}))
            outcome = yield from self._cold()
            if not outcome.share.unsettled:
                return outcome
        return Outcome(outcome.share, "the set of rejected loop closures does not settle")

    def _conclude(self, outcome: Outcome) -> Conclusion[Question]:
        if outcome.failure or outcome.share.summary is None:
            return Conclusion("stalled", message=f"no local minimum was reached: {outcome.failure}")
        survey, decrement = self._survey, outcome.share.summary.decrement
        parts = sorted(survey.parts, key=lambda part: part.anchor.order)
        findings: dict[str, Any] = {
            "cost": outcome.cost,
            "cost_by_pass": self._costs,
            "frames": [
                {
                    "anchor": None if part.anchor.hold in (Hold.TIED, Hold.NOTHING) else part.anchor.name,
                    "agents": list(part.agents),
                }
                for part in parts
            ],
        }
        if "outliers" in survey.traits:
            findings["rejected"] = [
                {"agent": a, "from": i, "to": j}
                for a, i, j in sorted(survey.rejected, key=lambda edge: edge[0])
            ]
        notes = [_LOCAL]
        if len(parts) > 1:
            notes.append(
                f"nothing joins {len(parts)} parts of the graph, so each is in a frame of its own. See `frames`"
            )
        if ignored := sorted(
            set(survey.fix_lines) - {p.anchor.agent for p in parts if p.anchor.hold == Hold.FIX_LINE}
        ):
            notes.append(
                f"the FIX lines of {', '.join(ignored)} were not used. Each file is in a frame of its own, so only "
                "one file's can hold in a merged map"
            )
        if len(decrement) > 1 and decrement[1:].mean() > _UNDETERMINED:
            notes.append(
                "the factors leave some directions undetermined, as when two maps share just one landmark, so "
                "other answers are as good. With `uncertainty`, such variables get no standard error"
            )
        last = Question(ask="answer")
        return Conclusion("converged", last, notes=tuple(notes), evidence="local", findings=findings)


def _chi_square_bound(rows: int) -> float:
    """A value that χ² with so many degrees of freedom exceeds less than once in 10,000 times."""
    return rows + 5 * math.sqrt(2 * rows) + 10
