"""Lines up the agents' samples, which arrive in batches and out of step, into rows."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from swarm.monitor.record.entries import Entry, Event, Optimum, Row, Score
from swarm.monitor.record.trace import MOST_NUMBERS, MOST_ROWS, History
from swarm.monitor.reference.epochs import Epoch, Yardstick, finite
from swarm.monitor.roster import Member
from swarm.problem.linalg import Array
from swarm.problem.objective import Objective
from swarm.protocol.wire.messages import Counters, Sample

#: At the end of a run, at most this many references are sought for earlier rows.
_MOST_DEFERRED = 8


class Change(NamedTuple):
    seconds: float
    kind: str
    agents: tuple[str, ...]
    objective: Objective | None = None
    one_way: bool = False


@dataclass(slots=True)
class _Bucket:
    round: int = 0
    seconds: float = 0.0
    samples: dict[str, Sample] = field(default_factory=dict)
    #: What was sent, resent and rejected on the way to these samples.
    counts: list[Array] = field(default_factory=list)


def totals(counters: Counters) -> Array:
    return np.array(
        [counters.messages, counters.bytes, counters.resends, sum(counters.rejected.values())], float
    )


class Timeline:
    """Samples are ordered by round in lockstep, and by time in free mode. Changes are always ordered by time.

    An agent with no sample at a row counts with its latest one.
    """

    def __init__(self, history: History, write: Callable[[Entry], None]) -> None:
        self._history, self._write = history, write
        self.lockstep = True
        self.yardstick: Yardstick | None = None
        self.present: set[str] = set()
        self.changes: deque[Change] = deque()
        #: Runs that were cut short. What they had not yet reported is lost, so their last sample is not held.
        self.lost: list[Member] = []
        self._cuts: set[tuple[str, str]] = set()
        self._epoch: Epoch | None = None
        self._deferred: deque[tuple[int, Epoch]] = deque(maxlen=MOST_ROWS)
        self._pending: dict[float, _Bucket] = {}
        self._waiting = 0
        self._round, self._offset, self._seconds = 0, 0, 0.0
        self._totals = np.zeros(4)
        #: Counts that came with no sample, and when. Those of one second are kept together.
        self._unplaced: deque[tuple[float, Array]] = deque()
        self._steps: dict[str, float] = {}
        self._violations: dict[str, float] = {}

    @property
    def busy(self) -> bool:
        return bool(self._pending or self.changes)

    @property
    def full(self) -> bool:
        """Whether so much is waiting for a slow agent that it is time to go on without."""
        return self._waiting > MOST_NUMBERS

    def add(self, member: Member, samples: tuple[Sample, ...], counts: Array, now: float) -> None:
        """``counts`` are since the last report. They are shared out by the rounds between samples."""
        if not samples:
            if self._unplaced and (now < self._unplaced[-1][0] + 1 or len(self._unplaced) >= MOST_ROWS):
                now, earlier = self._unplaced.pop()
                counts = counts + earlier
            self._unplaced.append((now, counts))
            return
        rounds = np.array([member.sampled[0], *(sample.round for sample in samples)])
        spans = np.maximum(np.diff(rounds), 1)
        shares = np.outer(spans / spans.sum(), counts)
        pending, born, seconds = self._pending, member.born, now
        for sample, share in zip(samples, shares, strict=True):
            seconds, round = max(0.0, min(born + sample.age, now)), sample.round + self._offset
            key = max(round, self._round) if self.lockstep else seconds
            bucket = pending.get(key) or pending.setdefault(key, _Bucket())
            bucket.round, bucket.seconds = max(bucket.round, round), max(bucket.seconds, seconds)
            bucket.samples[member.name] = sample
            bucket.counts.append(share)
        member.sampled = samples[-1].round, seconds
        self._waiting += len(samples) * (len(samples[0].x) + 100)

    def advance(self, awaited: Iterable[Member]) -> None:
        """Make the rows to which none of these agents can still add."""
        marks = (m.round + self._offset if self.lockstep else m.heard_at for m in awaited)
        mark = min(marks, default=inf)
        keys = sorted(key for key in self._pending if key <= mark)
        merged = _Bucket()
        with np.errstate(all="ignore"):
            for key in keys:
                bucket = self._pending.pop(key)
                self._waiting -= len(bucket.counts) * (self._history.held.shape[1] + 100)
                merged.round, merged.seconds = max(merged.round, bucket.round), bucket.seconds
                merged.samples.update(bucket.samples)
                merged.counts += bucket.counts
                if self.lockstep or merged.round > self._round or key == keys[-1]:
                    self._close(merged, last=not self._pending)
                    merged = _Bucket()
        if not self._pending:
            self._waiting = 0
            if mark == inf:
                self._apply(inf)

    def restart(self) -> None:
        """A new run of the swarm counts its rounds from 1 again. Its rows follow those of the last."""
        self.advance(())
        self._offset = self._round
        self.present.clear()

    def _apply(self, until: float) -> None:
        while self.changes and self.changes[0].seconds <= until:
            seconds, kind, agents, objective, one_way = self.changes.popleft()
            if kind in ("start", "join", "back"):
                self.present.update(agents)
            elif kind in ("crash", "leave", "fail", "silent"):
                self.present.difference_update(agents)
            elif kind in ("cut", "heal"):
                pairs = {(agents[0], agents[1])} | (set() if one_way else {(agents[1], agents[0])})
                self._cuts = self._cuts | pairs if kind == "cut" else self._cuts - pairs
            elif objective is not None and self.yardstick is not None:
                self.yardstick.objectives[agents[0]] = objective
            if agents:
                self._epoch = None
            if kind != "join":
                self._write(Event(round=self._round, seconds=max(0.0, seconds), kind=kind, agents=agents))

    def epoch(self) -> Epoch:
        if self._epoch is None:
            self._epoch = self.yardstick.epoch(self.present, self._cuts) if self.yardstick else Epoch([], [])
            self._announce(self._epoch)
        return self._epoch

    def _announce(self, epoch: Epoch) -> None:
        if epoch.optimum is not self._history.reference:
            self._write(Optimum(x=epoch.optimum))

    def _close(self, bucket: _Bucket, *, last: bool) -> None:
        history, steps, violations = self._history, self._steps, self._violations
        self._seconds = max(self._seconds, bucket.seconds)
        self._apply(self._seconds)
        self._round = max(self._round, bucket.round)
        gone = steps.keys() - self.present
        for member in list(self.lost):
            round, seconds = member.sampled
            if self._round > round + self._offset if self.lockstep else self._seconds > seconds:
                self.lost.remove(member)
                gone |= {member.name} & steps.keys()
        for agent in gone:
            del steps[agent]
            violations.pop(agent, None)
        x = {}
        for agent, sample in bucket.samples.items():
            if agent in self.present and len(sample.x) == history.held.shape[1]:
                x[agent], steps[agent] = sample.x, sample.step
                if sample.violation is not None:
                    violations[agent] = sample.violation
        dropped = tuple(sorted(gone))
        history.hold(x, dropped)
        self._totals += np.add.reduce(bucket.counts)
        while self._unplaced and (last or self._unplaced[0][0] <= self._seconds):
            self._totals += self._unplaced.popleft()[1]
        messages, size, resends, rejected = np.minimum(self._totals, 2**53 - 1).round().astype(int).tolist()
        epoch, held = self.epoch(), history.held
        if epoch.references is None:
            self._deferred.append((history.count, epoch))
        error, gap = epoch.score(held)
        row = Row(
            round=min(self._round, 2**53 - 1),
            seconds=self._seconds,
            members=len(self.present),
            error=error,
            gap=gap,
            disagreement=finite((np.fmax.reduce(held) - np.fmin.reduce(held)).max()) if held.size else None,
            step=max(steps.values(), default=None),
            violation=max(violations.values(), default=None),
            messages=messages,
            bytes=size,
            resends=resends,
            rejected=rejected,
            x=x,
            dropped=dropped,
        )
        self._write(row)

    def catch_up(self, *, quiet: bool) -> None:
        """Find the references that had to wait, and score the rows that lacked them.

        A user's code is called only if the agents are ``quiet``: one of them may be stuck in it.
        """
        if self.yardstick is None:
            return
        epochs = dict.fromkeys([self.epoch(), *(epoch for _, epoch in reversed(self._deferred))])
        self.yardstick.resolve([e for e in epochs if quiet or not e.blocking][:_MOST_DEFERRED])
        self._announce(self.epoch())
        deferred = dict(self._deferred)
        self._deferred.clear()
        for frame in self._history.frames:
            if frame.row in deferred and deferred[frame.row].references:
                error, gap = deferred[frame.row].score(frame.x)
                self._write(Score(row=frame.row, error=error, gap=gap))
