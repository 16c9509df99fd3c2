"""All of an agent's computing: frames in, a step of the method and of the waves, frames out.

It knows no clock and no loss. A driver may run it on a thread, one call at a time.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarm.algorithms.base import Context, State, Survey
from swarm.errors import CostError, SwarmError
from swarm.problem import linalg
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.gathering.tree import Waves
from swarm.protocol.rounds.ledger import Entry
from swarm.protocol.stopping import audit
from swarm.protocol.stopping.judge import Judge
from swarm.protocol.wire.messages import VERSION, Answer, Ask, Frame, Verdict, View


@dataclass(slots=True)
class Turn:
    """What one call produced."""

    #: Each with its receiver, or None for all neighbours.
    frames: list[tuple[str | None, Frame]]
    verdict: Verdict | None = None
    #: The method took a step, or has just started.
    stepped: bool = False
    #: The method cannot go on with the new objective, and needs a new view.
    restart: bool = False


class Solver:
    def __init__(self, agent: str, boot: str, config: SwarmConfig, objective: Objective) -> None:
        self._agent, self._boot, self._config = agent, boot, config
        self._lockstep = config.mode == "lockstep"
        self._random: np.random.Generator | None = None
        #: As the user gave it, and over the swarm's variables.
        self.given = self.objective = objective
        self.x: Array | None = None
        self.state: State | None = None
        self._entries: dict[str, Entry] = {}
        self._past_calls = 0
        #: The planned neighbours without a link that are known to be gone, and those that are silent.
        self.absences: tuple[tuple[str, ...], tuple[str, ...]] = (), ()
        #: The last audit that this agent answered: its wave, its point and the objective as given.
        self.audited: tuple[int, Array, Objective] | None = None
        #: Of the private constraints, at x and at the audited point.
        self.violation: float | None = None
        self.audited_violation: float | None = None
        #: Whether a wave has ever counted the whole swarm.
        self.formed = False

    @property
    def gradient_calls(self) -> int:
        return self._past_calls + (0 if self.state is None else self.state.gradient_calls)

    def begin(self, view: View, root: bool, epochs: Mapping[str, int], objective: Objective) -> Turn:
        """Enter a view with these links. A link keeps its flow if its epoch is the same as before."""
        if objective is not self.given:
            self._config.method.check(self._agent, objective, free=not self._lockstep)
        self._past_calls, self.state = self.gradient_calls, None
        self._view, self.given, self.audited = view, objective, None
        self.seq, self.knows_variables = 0, not self._config.discover_variables
        if self.knows_variables:
            self.objective = objective
        kept = {n: entry.link.flow for n, entry in self._entries.items() if epochs.get(n) == entry.epoch}
        zero = np.zeros(self.objective.cost.dimension)
        self._entries = {n: Entry((self._agent, n), e, kept.get(n, zero)) for n, e in epochs.items()}
        self._waves = Waves(tuple(epochs))
        self._judge = Judge(self._config) if root else None
        self._survey: Survey | None = None
        self._hessian_of: Objective | None = None
        self._start_at = 0 if self.knows_variables and not self._config.method.needs_survey else None
        return self.turn((), objective)

    def turn(self, frames: Sequence[Frame], objective: Objective) -> Turn:
        """Take one frame from each of some links, or in lockstep from all, and reply on those links."""
        turn = Turn([])
        try:
            if objective is not self.given and not self._adopt(objective):
                return Turn([], restart=True)
            self._advance(frames, turn)
        except (np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
            turn.verdict = self._diverge()
        except SwarmError:
            raise
        except Exception as cause:
            raise CostError(f"computing a step raised {type(cause).__name__}: {cause}") from cause
        if turn.verdict is None and not self._broadcast(turn):
            self._reply([frame.sender for frame in frames] if frames else self._entries, turn)
        return turn

    def _adopt(self, objective: Objective) -> bool:
        variables = self.objective.variables
        if (
            not self.knows_variables
            or objective.cost.merge_variables(variables, objective.variables) != variables
        ):
            return False
        wide = objective.over(variables)
        self._config.method.check(self._agent, wide, free=not self._lockstep)
        if self.state is not None and not self.state.adopt(wide):
            return False
        self.given, self.objective = objective, wide
        return True

    def _advance(self, frames: Sequence[Frame], turn: Turn) -> None:
        state, waves, entries = self.state, self._waves, self._entries
        if state is not None:
            stepped = not entries
            for frame in frames:
                stepped |= entries[frame.sender].couple(state, frame)
            if stepped:
                state.step()
                if not self._take_estimate(state, turn):
                    return
        for frame in frames:
            if frame.ask is not None and waves.hear_ask(frame.sender, frame.ask):
                self._launch(frame.ask)
            if frame.answer is not None:
                waves.hear_answer(frame.sender, frame.answer)
        if waves.open and (answers := waves.collect()) is not None:
            turn.verdict = self._conclude(answers)
        if self._judge is not None and not waves.open and turn.verdict is None:
            ask = self._judge.next_ask(self.seq, None if state is None else self.x)
            if ask is not None:
                self._launch(ask)
        if state is None and self._start_at is not None and self.seq >= self._start_at:
            self._take_estimate(self._start(), turn)

    def _take_estimate(self, state: State, turn: Turn) -> bool:
        x, signal = state.x, state.signal
        if x.dot(x) < 1e250 and (signal is x or signal.dot(signal) < 1e250):
            self.x, turn.stepped = x, True
            if state.multipliers is not None:
                self.violation = self._violation(x)
        else:
            turn.verdict = self._diverge()
        return turn.stepped

    def forget(self) -> None:
        """Let the next view start from nothing."""
        self.x, self._entries = None, {}

    def _diverge(self) -> Verdict:
        self.forget()
        method = self._config.method
        chosen = [name for name in method.model_fields_set if isinstance(getattr(method, name), float)]
        mend = (
            f"Remove or lower {', '.join(sorted(chosen))}: the default steps are safe"
            if chosen
            else "Check that every cost is convex and finite, and that their sum has a minimum"
        )
        message = (
            f"the estimate of agent {self._agent!r} grew without bound or stopped being a number. {mend}"
        )
        return Verdict(status="diverged", message=message)

    def _start(self) -> State:
        config = self._config
        if self._random is None:
            self._random = np.random.default_rng([config.seed, config.graph.rank[self._agent]])
        context = Context(
            config.graph.max_degree, *config.graph.spectrum, not self._lockstep, self._random, self._survey
        )
        links = [entry.link for entry in self._entries.values()]
        self.state = config.method.start(self.objective, context, links, self.x)
        return self.state

    def _launch(self, ask: Ask) -> None:
        """Act on what a question tells, work out this agent's share of its answer, and pass it on."""
        self.formed |= ask.wave > 0
        if ask.variables is not None and not self.knows_variables:
            self._widen(ask.variables)
        if ask.findings is not None:
            self._survey = Survey(**dict(ask.findings))
            if self.state is not None:
                self.state.learn(self._survey)
        prepared = self.knows_variables and (self._survey is not None or not self._config.method.needs_survey)
        if ask.start is not None and self._start_at is None and prepared:
            self._start_at = ask.start
        members = () if ask.wave else (self._agent,)
        gone, silent = self.absences
        self._share = Answer(wave=ask.wave, members=members, gone=gone, silent=silent, **self._examine(ask))
        self._waves.launch(ask)

    def _examine(self, ask: Ask) -> dict[str, Any]:
        if ask.want == "variables":
            return {"variables": self.given.variables}
        objective = self.objective
        x = objective.first_point() if self.x is None else self.x
        if ask.want == "survey":
            if not np.isfinite(gradient := objective.cost.gradient(x)).all():
                gradient = objective.cost.gradient(x := objective.first_point())
            if not np.isfinite(gradient).all():
                raise CostError("the cost's gradient is NaN or infinite where it starts. Give another start")
            hessian = audit.curvature(objective.cost, x) if ask.hessian else None
            return {"census": audit.census(objective.cost, x, gradient), "hessian": hessian}
        if ask.x is None:
            return {}
        share, hessian = audit.audit(
            objective,
            ask.x if ask.at is None else ask.at,
            spread=linalg.largest(x - ask.x),
            flow=sum((entry.link.flow for entry in self._entries.values()), np.zeros(len(x))),
            multipliers=None if self.state is None else self.state.multipliers,
            tolerance=self._config.stop.tolerance,
            changed=self._hessian_of is not objective,
            hessian=ask.hessian,
        )
        self.audited = ask.wave, ask.x, self.given
        self.audited_violation = self._violation(ask.x) if objective.constraints else None
        if hessian is not None:
            self._hessian_of = objective
        return {"audit": share, "hessian": hessian}

    def _widen(self, variables: tuple[str, ...]) -> None:
        """Take the swarm's variables. The estimate and the flows follow their names."""
        old = {name: k for k, name in enumerate(self.objective.variables)}
        self.objective, self.knows_variables = self.given.over(variables), True
        self._config.method.check(self._agent, self.objective, free=not self._lockstep)
        places = np.array([old.get(name, -1) for name in variables])
        self.x = None if self.x is None else np.append(self.x, 0.0)[places]
        for entry in self._entries.values():
            entry.link.flow = entry.link.force = np.append(entry.link.flow, 0.0)[places]
            entry.link.memory = np.zeros(len(variables))

    def _conclude(self, children: list[Answer]) -> Verdict | None:
        waves = self._waves
        answer = audit.add_up(self._share, children, self.given.cost, self._config.graph.rank)
        if waves.parent is not None:
            waves.outgoing[waves.parent] = answer
            return None
        assert self._judge is not None
        assert waves.ask is not None
        return self._judge.hear(waves.ask, answer, self.objective, self.seq)

    def _reply(self, receivers: Iterable[str], turn: Turn) -> None:
        state, outgoing = self.state, self._waves.outgoing
        signal, plain = None if state is None else state.signal, None
        for receiver in receivers:
            entry = self._entries[receiver]
            extras = {} if state is None else entry.extras(state)
            if (rider := outgoing.pop(receiver, None)) is not None:
                extras["ask" if isinstance(rider, Ask) else "answer"] = rider
            if extras or not self._lockstep:
                frame = self._frame(entry.seq, signal, extras)
            else:
                frame = plain = plain or self._frame(entry.seq, signal, extras)
            entry.send(signal, extras.get("curvature"))
            turn.frames.append((receiver, frame))
            self.seq = max(self.seq, entry.seq)
        self.seq += not self._entries

    def _broadcast(self, turn: Turn) -> bool:
        """Reply to all with one frame, if no link needs more. Nearly every round of lockstep does."""
        state, entries = self.state, self._entries.values()
        if not (self._lockstep and self.seq and entries) or self._waves.outgoing:
            return False
        for entry in entries:
            if state is not None and entry.owes(state):
                return False
        signal = None if state is None else state.signal
        for entry in entries:
            entry.send(signal, None)
        turn.frames.append((None, self._frame(self.seq, signal, {})))
        self.seq += 1
        return True

    def _frame(self, seq: int, signal: Array | None, extras: dict[str, Any]) -> Frame:
        return Frame(
            v=VERSION,
            type="frame",
            sender=self._agent,
            boot=self._boot,
            view=self._view,
            seq=seq,
            x=signal,
            **extras,
        )

    def _violation(self, x: Array) -> float | None:
        worst = self.objective.violation(x)
        return worst if np.isfinite(worst) else None

    def moved(self, before: Array | None) -> float:
        """The largest change of an entry of x since it was ``before``."""
        if self.x is None or before is None or len(before) != len(self.x):
            return 0.0
        return linalg.largest(self.x - before)
