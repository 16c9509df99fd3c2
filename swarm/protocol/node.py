"""One agent's whole protocol, with no I/O: messages and time go in, and messages and jobs come out.

A driver owns the loop. After any call it must send what is in ``outbox``, run the job that ``job`` offers and
hand its result to ``finish``, and call ``tick`` at ``deadline``. Times are seconds since the agent started.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from math import inf

from swarm.errors import InputError
from swarm.limits import DENSE_DIMENSION
from swarm.problem import linalg
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective
from swarm.protocol.config import SwarmConfig
from swarm.protocol.links.links import Links, Outgoing
from swarm.protocol.membership.terms import clash, terms
from swarm.protocol.presence import Presence
from swarm.protocol.reporter import Reporter, log
from swarm.protocol.rounds.solver import Solver, Turn
from swarm.protocol.wire.messages import (
    PRESENT,
    Beacon,
    Counters,
    Echo,
    Estimate,
    Frame,
    Lifecycle,
    Message,
    Sample,
    Status,
    Verdict,
    View,
)

#: The longest pause of a free-running agent whose estimate has stopped moving.
_LONGEST_REST = 0.05


class Node:
    """waiting → running → settled or stopped, and back to running whenever a link or a cost changes.

    Each change starts a new view: the method starts again from the estimate and the flows that remain.
    """

    def __init__(self, agent: str, boot: str, config: SwarmConfig, objective: Objective) -> None:
        config.graph.require(agent, "the id")
        config.method.check(agent, objective, free=config.mode == "free")
        self.agent, self.boot, self.config = agent, boot, config
        self.outbox: list[Outgoing] = []
        self.deadline = 0.0
        self.state: Lifecycle = "waiting"
        #: Exchanges so far. The greeting is the first.
        self.round = 1
        self.x: Array | None = None
        self.variables = objective.variables
        self.reporter = Reporter(agent, boot, config, objective.cost.dimension)
        self.presence = Presence(agent, boot, config.heartbeat)
        self._terms = terms(config, objective)
        self.links = Links(
            agent, boot, config, self._terms, self.outbox, self.reporter, self._relink, self._follow
        )
        self._solver = Solver(agent, boot, config, objective)
        self._objective, self._lockstep = objective, config.mode == "lockstep"
        #: The view that the solver is in, and whether it is out on a job.
        self._solving: View | None = None
        self._busy = False
        #: The round at which the solver's view began, and from which max_rounds is counted.
        self._base = self._woke = 0
        self._wait_until, self._timeout_at, self._ended_at = inf, config.stop.timeout, inf
        self._rest, self._rest_until = 0.0, -inf
        self._unaudited, self._max_rounds = False, config.stop.max_rounds
        self._outputs: dict[str, list[float]] = {}
        self._violation: float | None = None

    @property
    def finished(self) -> bool:
        """The view has ended and the neighbours know it, so this agent may go."""
        return self.links.verdict is not None and (
            self._ended_at == inf or all(channel.acknowledged for channel in self.links.open.values())
        )

    @property
    def ready(self) -> bool:
        """Whether ``job`` has something to do."""
        links = self.links
        if self._busy or self.state != "running":
            return False
        if self._solving != links.view or (links.offers and self._offer() is not None):
            return True
        if self._lockstep:
            for channel in links.open.values():  # noqa: SIM110 (this runs every round)
                if channel.frame is None:
                    return False
            return True
        return self._rest_until == -inf and (not links.open or any(c.frame for c in links.open.values()))

    def _offer(self) -> Verdict | None:
        """A neighbour's verdict. In lockstep it waits its turn, so that loss cannot change the last round."""
        for name, (verdict, sent) in self.links.offers.items():
            if not self._lockstep or self.links.channels[name].seq >= sent:
                return verdict
        return None

    def connect(self, now: float) -> None:
        self.presence.connect()
        self.links.reconnect(now)
        self.deadline = now

    def disconnect(self) -> None:
        self.presence.disconnect()

    def receive(self, message: Message, now: float, *, retained: bool = False) -> None:
        """Take a valid message from this agent's own topics or a neighbour's."""
        if isinstance(message, Frame) and not retained:
            self.links.hear_frame(message, now)
            return
        if message.sender == self.agent:
            self._hear_self(message, now, retained=retained)
        elif isinstance(message, Status):
            self.links.hear_status(message, now, retained=retained)
        elif retained:
            self.reporter.reject("stale", message.sender, "it was retained from another run", now)
        elif isinstance(message, Beacon) and self.presence.online:
            formed = self.links.formed
            self.links.hear_beacon(message, now)
            if self.links.formed and not formed:
                # The others are at work, and will not wait long for this agent's remaining neighbours.
                self._wait_until = min(self._wait_until, now + 4 * self.config.heartbeat)
        self.deadline = now

    def _hear_self(self, message: Message, now: float, *, retained: bool) -> None:
        if isinstance(message, Status):
            if self.presence.online and (message.boot != self.boot or message.state == "crashed"):
                self._publish_status()  # A will of the past has overwritten it.
            elif message.boot != self.boot and message.state in PRESENT:
                self.presence.hold(now)
        elif isinstance(message, Echo) and not retained:
            if message.boot != self.boot:
                self.presence.hear_rival(message, now)
                self.outbox.append(("echo", None, self.presence.echo(now)))
                return
            if self.presence.hear_own(now):
                self._wait_until = min(self._wait_until, now + self.config.timing.wait)
                self._publish_status()
            self.links.hear_broker(now)

    def set_objective(self, objective: Objective, now: float) -> None:
        if not objective.blocking:  # The check may call the cost. The solver makes it too.
            self.config.method.check(self.agent, objective, free=not self._lockstep)
        if difference := clash(self._terms, terms(self.config, objective)):
            difference = difference.replace(" there but ", " now but was ").replace(" here", "")
            raise InputError(f"a new cost must keep what the agents share: {difference}")
        # Changes are known by identity, and the caller may pass the same object with new data in it.
        self._objective, self._unaudited = copy(objective), True
        if self.links.verdict is not None:
            self._lead(now)

    def tick(self, now: float) -> None:
        links, presence = self.links, self.presence
        if now >= self._timeout_at and links.verdict is None:
            self._end(Verdict(status="timeout", message=self._why_late()), now)
        if now >= self._ended_at + self.config.patience:
            self._ended_at = inf
        due = [self._timeout_at, self._ended_at + self.config.patience]
        if presence.connected:
            echo_at = max(presence.next_echo, links.suspect_from() if presence.online else now)
            if echo_at <= now:
                self.outbox.append(("echo", None, presence.echo(now)))
                echo_at = presence.next_echo
            due.append(echo_at)
        if presence.online:
            if self.state == "waiting":
                self._start_if_ready(now)
            if self.reporter.due <= now:
                self._report(now)
            due += [links.tick(now), self.reporter.due]
            if self.state == "waiting":
                due.append(self._wait_until)
        if self._rest_until > now:
            due.append(self._rest_until)
        else:
            self._rest_until = -inf
        self.deadline = min(due)

    def _why_late(self) -> str:
        links, limit = self.links, f"no answer within {self.config.stop.timeout:g} s"
        if not self.presence.online:
            return f"{limit}: agent {self.agent!r} had lost the broker"
        late = [n for n, peer in links.peers.items() if not peer.up] if self.state == "waiting" else []
        return (
            f"{limit}: {self.agent!r} was still waiting for {late}"
            if late
            else f"{limit}. Raise stop.timeout{self._hint()}"
        )

    def _hint(self) -> str:
        if self.config.method.name != "admm":
            return ", or use the algorithm auto"
        large = len(self.variables) > DENSE_DIMENSION
        return f". With over {DENSE_DIMENSION} variables, it also helps to centre the data" if large else ""

    def _start_if_ready(self, now: float) -> None:
        links, config = self.links, self.config
        down = [peer for peer in links.peers.values() if not peer.up]
        if now < self._wait_until and any(p.fate is None and p.name not in config.absent for p in down):
            return
        links.started = True
        # If all are there, all know the root. Otherwise each offers itself, and the largest view wins.
        first = (0, self.boot if down or config.absent else "")
        if any(peer.name not in config.absent for peer in down):
            self._lead(now)
        elif first > links.view:
            self._follow(first, now)
        else:
            self._set_state("running", now)

    def _relink(self, now: float) -> None:
        if self.links.started:
            self._lead(now)

    def _lead(self, now: float) -> None:
        self._follow((max(self.links.view[0] + 1, self.round), self.boot), now)

    def _follow(self, view: View, now: float) -> None:
        links = self.links
        if links.verdict is not None:
            self._woke, self._timeout_at, self._ended_at = self.round, now + self.config.stop.timeout, inf
        links.enter(view)
        links.dimension = None if self.config.discover_variables else len(self.variables)
        self.deadline = now
        if links.started:
            self._set_state("running", now)
            for peer in links.peers.values():
                if peer.up and peer.fate == "done":
                    links.drop(peer, now, "done")

    def job(self, now: float) -> Callable[[], Turn] | None:
        """The next piece of computing, if any is ready. There is no other until ``finish``."""
        links, solver = self.links, self._solver
        if not self.ready:
            return None
        if self._solving != links.view:
            return self._begin(now)
        if links.offers and (verdict := self._offer()) is not None:
            self._end(verdict, now)
            return self.job(now)
        if len(links.open) != len(links.peers):
            solver.absences = links.absences(now)
        if self.round + 1 - self._woke >= self._max_rounds:
            message = f"no answer within {self._max_rounds} rounds. Raise stop.max_rounds{self._hint()}"
            self._end(Verdict(status="max-rounds", message=message), now)
            return self.job(now)
        self._busy = True
        frames = [channel.take() for channel in links.open.values() if channel.frame is not None]
        return partial(solver.turn, frames, self._objective)

    def _begin(self, now: float) -> Callable[[], Turn]:
        links, view = self.links, self.links.view
        self._busy, self._solving, self._unaudited = True, view, False
        self._solver.absences = links.absences(now)
        self._base = max(self.round, view[0])
        self._woke += self._base - self.round
        self.reporter.next_round = 0
        root = view[1] == self.boot or (not view[1] and self.agent == self.config.graph.centre)
        epochs = {name: links.peers[name].epoch for name in links.open}
        return partial(self._solver.begin, view, root, epochs, self._objective)

    def finish(self, turn: Turn, now: float) -> None:
        links, solver = self.links, self._solver
        self._busy = False
        if self._solving != links.view or links.verdict is not None:
            return
        if turn.restart:
            self._lead(now)
            return
        self.round = self._base + solver.seq
        if not links.formed:
            links.formed = solver.formed
        if links.dimension is None and solver.knows_variables:
            self.x, self.variables = solver.x, solver.objective.variables
            links.dimension = len(self.variables)
            for channel in links.open.values():
                channel.drop_misfits(links.dimension)
        if (late := links.send(turn.frames, now)) < self.deadline:
            self.deadline = late
        if turn.stepped:
            before, self.x = self.x, solver.x
            if self.round >= self.reporter.next_round:
                self._sample(before, solver.violation, now)
            if not self._lockstep:
                self._pace(before, now)
        if turn.verdict is not None:
            self._end(turn.verdict, now)

    def _pace(self, before: Array | None, now: float) -> None:
        """Rest while nothing moves, as when the whole swarm is waiting for one slow agent."""
        assert self.x is not None
        if self.links.open and self._solver.moved(before) <= 1e-14 * max(1.0, linalg.largest(self.x)):
            self._rest = min(1.2 * self._rest + 1e-4, _LONGEST_REST)
            self._rest_until = now + self._rest
            self.deadline = min(self.deadline, self._rest_until)
        else:
            self._rest = 0.0

    def _end(self, verdict: Verdict, now: float) -> None:
        solver, audited = self._solver, self._solver.audited
        current = audited is not None and audited[2] is self._objective
        if verdict.wave is not None:
            # Settle only on a point at which this agent has answered for its present cost.
            if audited is None or audited[0] != verdict.wave or not current:
                self._lead(now)
                return
            self.x = solver.x = audited[1]
        elif self._unaudited and self.links.started and not current:
            self._woke, self._timeout_at = self.round, now + self.config.stop.timeout
            self._lead(now)
            return
        elif verdict.status == "diverged":
            self.x = None
            if not self._busy:
                solver.forget()
        self.round += 1
        if self.x is not None and not self._busy:
            self._outputs = {} if solver.state is None else solver.state.outputs()
            self._violation = solver.violation if verdict.wave is None else solver.audited_violation
            self._sample(self.x, self._violation, now)
        log.info("%s: %s after %d rounds", self.agent, verdict.status, self.round)
        self._timeout_at, self._ended_at, self.deadline = inf, now if self.links.started else inf, now
        self.links.started = True
        self.links.end(verdict, now)
        self._set_state("stopped" if verdict.wave is None else "settled", now)

    def _sample(self, before: Array | None, violation: float | None, now: float) -> None:
        assert self.x is not None
        step = 0.0 if before is self.x else self._solver.moved(before)
        sample = Sample(round=self.round, age=now, x=self.x, step=step, violation=violation)
        self.reporter.add(sample, self.round - self._base)
        self.deadline = min(self.deadline, self.reporter.due)

    def _set_state(self, state: Lifecycle, now: float) -> None:
        if state != self.state:
            self.state = state
            if self.presence.online:
                self._report(now)
                self._publish_status()

    def _counters(self) -> Counters:
        resends = sum(channel.resends for channel in self.links.channels.values())
        return self.reporter.counters(resends, self._solver.gradient_calls)

    def _report(self, now: float) -> None:
        report = self.reporter.report(self.state, self.round, self.links.health(now), self._counters(), now)
        self.outbox.append(("telemetry", None, report))
        if (estimate := self.estimate()) is not None:
            self.outbox.append(("estimate", None, estimate))

    def estimate(self) -> Estimate | None:
        if self.x is None:
            return None
        return Estimate(
            **self.reporter.header, state=self.state, round=self.round, variables=self.variables, x=self.x
        )

    def status(self, state: Lifecycle | None = None, message: str = "") -> Status:
        """The present status, or a last one with the given state."""
        links, ended = self.links, self.links.verdict is not None
        return Status(
            **self.reporter.header,
            state=state or self.state,
            algorithm=self.config.method.name,
            mode=self.config.mode,
            neighbours=tuple(links.peers),
            round=self.round,
            view=links.view if links.view[0] >= 0 else None,
            variables=self.variables,
            x=self.x,
            outputs=self._outputs if ended else {},
            violation=self._violation if ended else None,
            verdict=links.verdict,
            message=message,
            counters=self._counters(),
        )

    def will(self) -> Status:
        return Status(**self.reporter.header, state="crashed")

    def _publish_status(self) -> None:
        self.outbox.append(("status", None, self.status()))
        self.reporter.due = min(self.reporter.due, self.deadline + self.reporter.interval)

    def leave(self, state: Lifecycle, now: float, message: str = "") -> None:
        """Say goodbye. An agent that never came online has nobody to tell."""
        self.state = state
        if self.presence.online:
            self._report(now)
            self.outbox.append(("status", None, self.status(message=message)))
