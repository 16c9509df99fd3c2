"""A run as arrays, and the bounded store from which they are made."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm.monitor.record.entries import Agents, AgentView, Entry, Event, Header, Optimum, Plan, Row, Score
from swarm.problem.linalg import Array

Counts = NDArray[np.int64]

MEASURES = ("error", "gap", "disagreement", "step", "violation")
COUNTERS = ("messages", "bytes", "resends", "rejected")
_COLUMNS = ("round", "seconds", "members", *MEASURES, *COUNTERS)
_values = attrgetter(*_COLUMNS)

#: Beyond these, every second row or frame is forgotten. The first and the last stay.
MOST_ROWS = 20_000
MOST_NUMBERS = 8_000_000
_MOST_EVENTS = 20_000


@dataclass(frozen=True, eq=False)
class Frame:
    """Every agent's estimate at one row. An agent with none has NaN."""

    row: int
    round: int
    seconds: float
    x: Array


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """A run. From ``rounds`` to ``rejected``, arrays have an entry for each sampled round, or NaN."""

    name: str
    algorithm: str
    mode: str
    agents: tuple[str, ...]
    edges: tuple[tuple[str, str], ...]
    variables: tuple[str, ...]
    tolerance: float | None
    #: When the monitor started, in seconds since 1970.
    started: float
    #: They never decrease.
    rounds: Counts
    seconds: Array
    #: How many agents' costs count.
    members: Counts
    #: max_i ‖x_i − x*‖∞ / max(1, ‖x*‖∞), where x* is the centralised solution for the agents of i's part.
    error: Array
    #: The summed objectives at the agents' mean, less their value at x*.
    gap: Array
    #: The largest difference between two agents in any variable.
    disagreement: Array
    #: The largest change of any agent's variable in one round.
    step: Array
    violation: Array
    #: Totals over the agents.
    messages: Counts
    bytes: Counts
    resends: Counts
    rejected: Counts
    events: tuple[Event, ...]
    #: The latest of each agent.
    states: Mapping[str, AgentView]
    #: The latest centralised solution.
    reference: Array | None
    #: What `--json` prints, if the run has ended.
    result: Mapping[str, Any] | None
    frames: tuple[Frame, ...] = field(default=())

    @cached_property
    def x(self) -> Array:
        """The estimates by round, agent and variable. A large run keeps fewer rounds: ``x_rounds``."""
        x = np.full((len(self.frames), len(self.agents), len(self.variables)), np.nan)
        for k, frame in enumerate(self.frames):
            x[k, : len(frame.x)] = frame.x
        return x

    @property
    def x_rounds(self) -> Counts:
        return np.array([frame.round for frame in self.frames], dtype=np.int64)

    def __repr__(self) -> str:
        return f"<Trace of {self.name!r}: {len(self.agents)} agents, {len(self.rounds)} sampled rounds>"


class History:
    """Takes entries, from a monitor or from a file, and gives the trace so far."""

    def __init__(self) -> None:
        self.plan, self.started = Plan(), 0.0
        self.index: dict[str, int] = {}
        #: Each agent's latest estimate.
        self.held: Array = np.empty((0, 0))
        self.latest: Row | None = None
        self.count = 0
        self.frames: list[Frame] = []
        self.states: dict[str, AgentView] = {}
        self.reference: Array | None = None
        self.result: Mapping[str, Any] | None = None
        self._rows: dict[int, list[float | None]] = {}
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)

    def add(self, entry: Entry) -> None:
        """The estimates of a row must have been given to ``hold``."""
        match entry:
            case Row():
                self._add_row(entry)
            case Header():
                self.started = entry.started
            case Plan():
                self._replan(entry)
            case Score() if (row := self._rows.get(entry.row)) is not None:
                row[_COLUMNS.index("error")], row[_COLUMNS.index("gap")] = entry.error, entry.gap
            case Optimum():
                self.reference = entry.x
            case Event():
                self._events.append(entry)
            case Agents():
                self.states.update(entry.agents)

    def hold(self, x: Mapping[str, Array], dropped: tuple[str, ...]) -> None:
        for agent in dropped:
            self.held[self.index[agent]] = np.nan
        for agent, estimate in x.items():
            self.held[self.index[agent]] = estimate

    def _replan(self, plan: Plan) -> None:
        held = np.full((len(plan.agents), len(plan.variables)), np.nan)
        if held.shape[1] == self.held.shape[1] and plan.agents[: len(self.held)] == self.plan.agents:
            held[: len(self.held)] = self.held
        else:
            self.frames, self.reference = [], None
        self.plan, self.held = plan, held
        self.index = {agent: k for k, agent in enumerate(plan.agents)}

    def _add_row(self, row: Row) -> None:
        self._rows[self.count] = list(_values(row))
        self.frames.append(Frame(self.count, row.round, row.seconds, self.held.copy()))
        self.latest, self.count = row, self.count + 1
        if len(self._rows) > MOST_ROWS:
            for number in list(self._rows)[1:-1:2]:
                del self._rows[number]
        if len(self.frames) > min(MOST_ROWS, max(2, MOST_NUMBERS // max(1, self.held.size))):
            del self.frames[1:-1:2]

    def trace(self) -> Trace:
        table = np.array(list(self._rows.values()), dtype=np.float64).reshape(-1, len(_COLUMNS))
        columns: dict[str, Any] = dict(zip(_COLUMNS, table.T.copy(), strict=True))
        for name in ("round", "members", *COUNTERS):
            columns[name] = columns[name].astype(np.int64)
        plan, absent = self.plan, AgentView(state="absent")
        return Trace(
            **{key: value for key, value in plan if key != "type"},
            started=self.started,
            rounds=columns.pop("round"),
            **columns,
            events=tuple(self._events),
            states={agent: self.states.get(agent, absent) for agent in plan.agents},
            reference=self.reference,
            result=self.result,
            frames=tuple(self.frames),
        )
