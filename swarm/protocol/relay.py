"""The coordinator and engine of a swarm whose links come and go. It has no root, no tree and no views."""

from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from swarm.algorithms.base import Survey
from swarm.algorithms.passes import Solution
from swarm.algorithms.relayed import Assessment, relayed_class
from swarm.protocol.account import Outcome
from swarm.protocol.engine import Coordinator, Engine, Job, Parts
from swarm.protocol.gathering.assessor import Assessed, Assessor
from swarm.protocol.gathering.board import Board, Post
from swarm.protocol.gathering.pass_engine import guarded, validated
from swarm.protocol.gathering.passes import to_verdict
from swarm.protocol.gathering.rolls import attest
from swarm.protocol.membership.graph import list_names
from swarm.protocol.rounds.contacts import Company, Contacts, Session, Turn
from swarm.protocol.stopping.auditor import finite_violation
from swarm.protocol.wire.beacon import Beacon
from swarm.protocol.wire.codec import RejectedError
from swarm.protocol.wire.messages import Roll, Status, Verdict
from swarm.protocol.wire.parcels import Bulletin, Exchange, Inventory, Parcel, Posting

WHY_RELAY = "auto chose newton: links come and go, so each agent solves from the summaries relayed to it"
#: Signs of life are passed on this many times within `remember`, so that they cross that many links in time.
_GOSSIPS = 16
#: A ledger method has arrived within the first share of the promised error, and is still within the second.
_ARRIVED, _STILL = 0.1, 1e-5


class Relay(Coordinator, Engine):
    """Each agent solves from the newest summary of every member, whoever has carried it here.

    With `auto` that solution is the answer. A ledger method runs beside the relay, on whichever links are
    up, and the solution is only the yardstick for its estimate.
    """

    def __init__(self, parts: Parts) -> None:
        self.engine = self
        self._parts, self._account, self._links = parts, parts.account, parts.links
        self._board, self._assessor = Board(parts.agent, parts.boot), Assessor(parts)
        self._ledger = None if parts.config.method.uses_passes else Contacts(parts)
        self._company: Company | None = None
        self._exchanges: list[tuple[str, Exchange]] = []
        #: The other members, and the boots and versions of those that the last outcome was for.
        self._members: dict[str, Post] = {}
        self._concluded_for: dict[str, tuple[str, int]] = {}
        #: How often each link has come up at its other end.
        self._sessions: dict[str, int] = {}
        self._assessed: Assessed | None = None
        #: What the agent would conclude, or None while members are awaited or the method is under way.
        self._verdict: Verdict | None = None
        self._awaited: tuple[str, ...] = ()
        #: When each member that has exited with its answer is dropped.
        self._done_until: dict[tuple[str, str], float] = {}
        self._must_assess, self._may_assess, self._halted = True, True, False
        self._step_at = self._gossip_at = inf
        self._must_step = False

    def start(self, now: float) -> None:
        self._account.begin(self._parts.config.method.first_name, 0)
        self._gossip_at = now + self._parts.config.remember / _GOSSIPS

    def halt(self, verdict: Verdict, now: float) -> None:
        """The agent goes on carrying bulletins, and takes up the work again when the members change."""
        self._halted = True
        self._account.give_up(verdict, self._account.cost.number, now)

    def note_new_cost(self, now: float) -> None:
        self._must_assess, self._halted = True, False
        self._account.wake()

    # Bulletins.

    def relink(self, neighbour: str, now: float) -> None:
        self._board.part_from(neighbour)
        self._exchanges = [arrival for arrival in self._exchanges if arrival[0] != neighbour]
        self._must_step, self.due = True, now
        if neighbour in self._links.up:
            self._links.post(neighbour, self._board.inventory(now, reply=True), now)

    def hear_beacon(self, beacon: Beacon, now: float, *, rose: bool) -> None:
        self._board.note_alive(beacon.sender, beacon.boot, max(0.0, beacon.ping), now)
        super().hear_beacon(beacon, now, rose=rose)

    def hear_status(self, status: Status, now: float) -> None:
        if status.state in ("done", "left", "failed"):
            self._board.note_goodbye(
                status.sender, status.boot, "done" if status.state == "done" else "left", now
            )
            self._parts.drop(status.sender, now)
            self.relink(status.sender, now)

    def hear_parcel(self, sender: str, parcel: Parcel, now: float) -> None:
        sent_at = now - self._parts.transit(sender)
        if isinstance(parcel, Inventory):
            self._board.hear_inventory(sender, parcel, sent_at)
            if parcel.reply:
                self._links.post(sender, self._board.inventory(now, reply=False), now)
                self._restart_exchanges(sender)
        elif isinstance(parcel, Bulletin):
            self._hear_bulletin(sender, parcel, sent_at)
        elif isinstance(parcel, Exchange) and self._ledger is not None:
            # An honest neighbour has one exchange under way at a time.
            self._exchanges = [*(each for each in self._exchanges if each[0] != sender), (sender, parcel)]
        else:
            raise RejectedError("malformed", f"this relay carries no {parcel.type}")

    def _restart_exchanges(self, neighbour: str) -> None:
        """The link has come up at the other end, which may have lost what was under way."""
        self._sessions[neighbour] = self._sessions.get(neighbour, 0) + 1
        self._must_step = True

    def _hear_bulletin(self, sender: str, bulletin: Bulletin, sent_at: float) -> None:
        parts, member = self._parts, bulletin.member
        if parts.roster.planned and member not in parts.config.graph.rank:
            raise RejectedError("sender", f"it speaks of {member!r}, which is not in the plan")
        peer = self._links.peers.get(member)
        if (
            peer is not None
            and peer.up
            and peer.boot != bulletin.edition.boot
            and peer.alive_at > sent_at - bulletin.edition.silence
        ):
            return
        model = relayed_class(self._account.cost.objective).summary_model
        posting = bulletin.posting.model_copy(update={"summary": validated(model, bulletin.posting.summary)})
        self._board.hear_bulletin(sender, bulletin, posting, sent_at)
        self._account.reach(bulletin.chain)

    def tick(self, now: float) -> float:
        config, links, self.due = self._parts.config, self._links, inf
        gossip = now >= self._gossip_at
        if gossip:
            self._gossip_at = now + max(config.remember / _GOSSIPS, config.heartbeat / _GOSSIPS)
        for name in links.up:
            # Waiting for the last delivery keeps the queue short, however fast postings change.
            if links.delivered(name):
                if gossip:
                    links.post(name, self._board.inventory(now, reply=False), now)
                for bulletin in self._board.hand_over(name, self._account.round + 1, now):
                    links.post(name, bulletin, now)
        if now >= self._step_at:
            self._step_at, self._must_step = inf, True
        return min(self._count_members(now), self._gossip_at, self._step_at)

    def _count_members(self, now: float) -> float:
        """Work out who the other members are. Returns when that changes, if nothing is heard."""
        parts, posts = self._parts, self._board.posts
        awaited, members = parts.roster.awaited({parts.agent: None, **posts}, now), {}
        changes_at = now + parts.config.heartbeat if awaited else inf
        for name, post in posts.items():
            until = post.alive_at + max(parts.config.remember, 3 * parts.config.heartbeat)
            if post.exit == "done":
                # The rest should first get the answer that it got.
                grace = (
                    inf
                    if awaited
                    else self._done_until.setdefault((name, post.boot), now + parts.config.patience)
                )
                until = min(until, grace)
            if name != parts.agent and post.exit != "left" and until > now:
                members[name], changes_at = post, min(changes_at, until)
        if awaited != self._awaited or _revisions(members) != _revisions(self._members):
            self._must_assess = True
            self._halted &= _versions(members) == _versions(self._members)
        elif self._company is not None and any(
            p.posting is not self._members[n].posting for n, p in members.items()
        ):
            self._company, self._must_step = self._company._replace(others=_postings(members)), True
        self._members, self._awaited = members, awaited
        return changes_at

    @property
    def informed(self) -> bool:
        board, links = self._board, self._links
        return all(board.knows(n) and not board.lacking(n) and links.delivered(n) for n in links.up)

    # Computing.

    @property
    def ready(self) -> bool:
        return not self._halted and (self._must_assess or self._ledger_ready)

    @property
    def _ledger_ready(self) -> bool:
        return self._company is not None and (self._must_step or bool(self._exchanges))

    def job(self, now: float) -> Job | None:
        if not self._account.resting and (verdict := self._parts.out_of_rounds()) is not None:
            self.halt(verdict, now)
            return None
        # The two kinds of job take turns, so that a stream of costs cannot hold the method up.
        if self._must_assess and (self._may_assess or not self._ledger_ready):
            self._must_assess = self._may_assess = False
            others = {name: posting for name, (_, posting) in _postings(self._members).items()}
            assess = partial(self._assessor.assess, others, self._account.cost)
            return Job(
                partial(guarded, self._parts.agent, assess), partial(self._take_assessment, self._members)
            )
        assert self._ledger is not None
        assert self._company is not None
        arrivals, self._exchanges, self._must_step, self._may_assess = self._exchanges, [], False, True
        up = {name: self._session(name) for name in self._links.up}
        return Job(partial(self._ledger.turn, arrivals, self._company, up, now), partial(self._take_step, up))

    def _session(self, neighbour: str) -> Session:
        peer = self._links.peers[neighbour]
        return Session(peer.boot or "", peer.epoch + self._sessions.get(neighbour, 0))

    def _post(self, posting: Posting, now: float) -> None:
        assert self._assessed is not None
        self._board.post(posting, self._assessed.cost.set_at, now)
        self.due = now

    def _take_assessment(self, members: dict[str, Post], assessed: Assessed | Verdict, now: float) -> None:
        if isinstance(assessed, Verdict):
            self.halt(assessed, now)
            return
        account, own = self._account, self._board.posts.get(self._parts.agent)
        _, posting, assessment = self._assessed = assessed
        if own is None or own.posting is None:
            self._post(posting, now)
        elif own.posting.revision != posting.revision:
            self._post(
                posting.model_copy(update={"parked": own.posting.parked, "variables": own.posting.variables}),
                now,
            )
        if assessment.renewal is not None:
            self._must_assess = True
            account.reach(account.round + (not members))
        if self._halted:
            return
        self._verdict = self._judge(members, assessed)
        if self._ledger is not None:
            self._company, self._must_step = _company(members, assessed), True
        elif assessment.estimate is not None:
            account.move(*assessment.estimate, None, now)
        self._conclude(assessment.solution if self._ledger is None else None, now)

    def _judge(self, members: dict[str, Post], assessed: Assessed) -> Verdict | None:
        """Count the members, and return the verdict on them if there is one."""
        parts, account, posts = self._parts, self._account, self._board.posts
        versions = {name: version for name, (_, version) in _versions(members).items()}
        versions[parts.agent] = assessed.cost.number
        gone = tuple(name for name, post in posts.items() if post.exit and name not in members)
        unheard = (a for a in parts.config.graph.agents if a not in posts and a not in parts.config.absent)
        silent = (*unheard, *(name for name in posts if name not in versions and name not in gone))
        numbers = {name: version for name, version in versions.items() if version}
        roll = Roll(members=tuple(sorted(versions)), gone=gone, silent=silent, versions=numbers)
        standing = parts.roster.standing(roll)
        account.count(standing.roll, min([assessed.cost.set_at, *(post.set_at for post in members.values())]))
        awaited = self._awaited and f"{parts.agent!r} had not yet heard of {list_names(self._awaited)}"
        account.hinder(awaited or standing.shortfall)
        if account.hindrance or (conclusion := assessed.assessment.conclusion) is None:
            return None
        chosen = parts.config.method.uses_passes and parts.config.method.uses_ledger
        return attest(to_verdict(conclusion, 0), standing, *[WHY_RELAY] * chosen)

    def _conclude(self, solution: Solution | None, now: float) -> None:
        """End with the verdict, or wake if there is none. ``solution`` is this agent's, if it has arrived."""
        assert self._assessed is not None
        account, verdict, version = self._account, self._verdict, self._assessed.cost.number
        last = account.outcome.verdict if account.resting and account.outcome is not None else None
        stands = verdict is not None and last is not None and _about(verdict) == _about(last)
        stands = stands and self._concluded_for == _versions(self._members)
        if stands and self._ledger is not None:
            return  # The estimate that passed the check stays the answer, wherever the method goes next.
        self._concluded_for = _versions(self._members)
        if verdict is not None and verdict.wave is None:
            account.give_up(verdict, version, now)
        elif verdict is not None and solution is not None:
            account.conclude(Outcome(verdict, version, solution), now)
        else:
            account.wake()
        if version < account.cost.number:
            account.wake()

    def _take_step(self, up: dict[str, Session], turn: Turn, now: float) -> None:
        assert self._ledger is not None
        assert self._assessed is not None
        account, own = self._account, self._board.posts[self._parts.agent].posting
        for name, exchange in turn.exchanges:
            if name in self._links.up and up.get(name) == self._session(name):
                self._links.post(name, exchange, now)
        if turn.verdict is not None:
            self.halt(turn.verdict, now)
        if turn.estimate is None or self._halted:
            return
        if turn.parked is not None and own is not None:
            self._post(
                own.model_copy(update={"parked": turn.parked, "variables": turn.estimate.variables}), now
            )
        self._step_at, self.due = turn.due, min(self.due, turn.due)
        account.reach(self._ledger.chain)
        if account.resting:
            return
        account.move(*turn.estimate, None, now)
        best, allowed, state = (
            self._assessed.assessment.solution,
            self._assessed.assessment.allowed,
            self._ledger.state,
        )
        if (
            best is None
            or allowed is None
            or state is None
            or best.point.variables != turn.estimate.variables
        ):
            return
        if (abs(turn.estimate.x - best.point.x) <= _ARRIVED * allowed).all():
            violation = finite_violation(state.objective, state.x) if best.violation is not None else None
            self._conclude(
                replace(best, point=turn.estimate, outputs=state.outputs(), violation=violation), now
            )

    @property
    def gradient_calls(self) -> int:
        return 0 if self._ledger is None else self._ledger.gradient_calls


def _postings(members: dict[str, Post]) -> dict[str, tuple[str, Posting]]:
    return {name: (post.boot, post.posting) for name, post in members.items() if post.posting is not None}


def _revisions(members: dict[str, Post]) -> dict[str, tuple[str, int]]:
    return {name: (boot, posting.revision) for name, (boot, posting) in _postings(members).items()}


def _versions(members: dict[str, Post]) -> dict[str, tuple[str, int]]:
    return {name: (boot, posting.version) for name, (boot, posting) in _postings(members).items()}


def _about(verdict: Verdict) -> tuple[Any, ...]:
    return verdict.status, verdict.members, verdict.missing, verdict.versions


def _company(members: dict[str, Post], assessed: Assessed) -> Company:
    """What a ledger method needs to know of the members."""
    others, found = _postings(members), assessed.assessment
    postings = [assessed.posting, *(posting for _, posting in others.values())]
    survey = Survey(
        len(postings),
        max(posting.smoothness for posting in postings),
        min(posting.convexity for posting in postings),
        found.curvature,
    )
    variables = assessed.cost.objective.variables if found.estimate is None else found.estimate.variables
    return Company(assessed.cost, variables, survey, others, _negligible(found))


def _negligible(found: Assessment[Any]) -> Any:
    if found.allowed is not None:
        return _STILL * found.allowed
    return 0.0 if found.estimate is None else 1e-12 * np.abs(found.estimate.x)
