"""What the live page, the report and the figures show of a trace, as plain data of bounded size."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarm.monitor.live.layout import positions
from swarm.monitor.record.entries import AgentView, Event
from swarm.monitor.record.trace import COUNTERS, MEASURES, Trace
from swarm.monitor.reference.epochs import finite
from swarm.monitor.roster import PRESENT, WORKING
from swarm.problem.linalg import Array
from swarm.protocol.membership.graph import list_names
from swarm.protocol.wire.messages import LinkHealth

MOST_AGENTS = 500
_MOST_LINKS = 5000
_MOST_POINTS = 1500
_MOST_EVENTS = 200
_MOST_ON_MAP = 40_000
_MOST_VARIABLES = 200
#: Seconds of waiting for one frame.
_STALLED = 1.0


def describe(event: Event) -> str:
    """
    >>> describe(Event(round=3, seconds=0.1, kind="cut", agents=("r1", "r2")))
    'cut r1 – r2'
    """
    names = " – ".join(event.agents) if event.kind in ("cut", "heal") else list_names(event.agents, 3)
    return f"{event.kind} {names}".strip()


def view(trace: Trace) -> dict[str, Any]:
    status, message = _status(trace)
    kept = _some(len(trace.rounds), _MOST_POINTS)
    series = {
        name: _numbers(getattr(trace, name)[kept]) for name in ("rounds", "seconds", *MEASURES, *COUNTERS)
    }
    events = [
        {"round": e.round, "seconds": e.seconds, "kind": e.kind, "text": describe(e), "mark": bool(e.agents)}
        for e in trace.events[-_MOST_EVENTS:]
    ]
    notes = (trace.result or {}).get("notes")
    return {
        "name": trace.name,
        "algorithm": trace.algorithm,
        "mode": trace.mode,
        "status": status,
        "message": message,
        "notes": [str(note) for note in notes] if isinstance(notes, list | tuple) else [],
        "tolerance": trace.tolerance,
        "dimension": len(trace.variables),
        "round": max((state.round for state in trace.states.values()), default=0),
        "counts": Counter(state.state for state in trace.states.values()),
        "totals": {name: int(getattr(trace, name)[-1]) if len(trace.rounds) else 0 for name in COUNTERS},
        "series": series,
        "events": events,
        "agents": _agents(trace),
        "graph": _graph(trace),
        "map": _map(trace),
        "answer": _answer(trace),
    }


def _numbers(array: NDArray[Any]) -> Any:
    """JSON has no NaN."""
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _some(count: int, most: int) -> NDArray[np.intp]:
    """At most so many places, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _status(trace: Trace) -> tuple[str, str]:
    if trace.result is not None:
        return trace.result["status"], str(trace.result.get("message") or "")
    present = [state for state in trace.states.values() if state.state in PRESENT]
    if any(state.state == "running" for state in present):
        return "running", ""
    if not trace.states or any(state.state in WORKING for state in present):
        return "waiting", ""
    worst = max(present, key=lambda state: state.verdict not in (None, "converged"), default=None)
    return ("gone", "no agent is left") if worst is None else (worst.verdict or "settled", worst.message)


def _holding_up(trace: Trace, wait: Callable[[LinkHealth], float]) -> dict[str, float]:
    """For each agent, how many seconds longer its neighbours have waited for it than it has for any of them.

    In lockstep everybody waits for the slowest agent, except that agent itself.
    """
    states, delays = trace.states, {}
    for name, state in states.items():
        theirs = [
            wait(link)
            for other in state.links
            if other in states and states[other].state in PRESENT and (link := states[other].links.get(name))
        ]
        own = max(map(wait, state.links.values()), default=0.0)
        late = sum(theirs) / len(theirs) - own if theirs and state.state in (*PRESENT, "silent") else 0.0
        delays[name] = max(0.0, finite(late) or 0.0)
    return delays


def _latest(trace: Trace) -> tuple[Array, Array | None]:
    """The last estimates, and their mean."""
    x = trace.frames[-1].x if trace.frames else np.empty((0, 0))
    known = x[~np.isnan(x).any(axis=1)]
    return x, known.mean(axis=0) if known.size else None


def _agents(trace: Trace) -> list[dict[str, Any]]:
    """Those in trouble come first, then those that hold the others up."""
    x, mean = _latest(trace)
    centre = mean if trace.reference is None else trace.reference
    delays = _holding_up(trace, lambda link: link.waited + link.waiting)
    stalls = _holding_up(trace, lambda link: link.waiting)
    # Less than a third of the longest wait is the ordinary unevenness of a network.
    waits = (link.waited + link.waiting for state in trace.states.values() for link in state.links.values())
    notable = max([0.15, *waits]) / 3
    slow = {name for name in trace.agents if delays[name] > notable or stalls[name] > _STALLED}

    def urgency(place: int) -> tuple[bool, float, list[str]]:
        name = trace.agents[place]
        natural = [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]
        return trace.states[name].state in PRESENT, -delays[name] * (name in slow), natural

    rows = []
    for place in sorted(range(len(trace.agents)), key=urgency)[:MOST_AGENTS]:
        name, distance = trace.agents[place], None
        state = trace.states[name]
        if centre is not None and place < len(x) and state.state in PRESENT:
            distance = finite(np.abs(x[place] - centre).max() / max(1.0, np.abs(centre).max()))
        extra = {"distance": distance, "delay": delays[name], "slow": name in slow}
        rows.append({"name": name, "place": place, **state.model_dump(exclude={"links"}), **extra})
    return rows


def _health(first: str, second: str, ends: tuple[AgentView, AgentView], cut: bool) -> dict[str, Any]:
    links = [link for link in (ends[0].links.get(second), ends[1].links.get(first)) if link is not None]
    resends = sum(link.resends for link in links)
    if any(end.state not in PRESENT for end in ends):
        health = "unused"
    elif cut or any(not link.up for link in links):
        health = "unused" if not cut and any(end.state == "waiting" for end in ends) else "down"
    elif any(link.waiting > _STALLED for link in links):
        health = "stalled"
    else:
        health = "lossy" if resends > 2 + 0.04 * max(end.round for end in ends) else "up"
    rtt = max((link.rtt for link in links if link.rtt is not None), default=None)
    return {"health": health, "resends": resends, "rtt": rtt}


def _graph(trace: Trace) -> dict[str, Any] | None:
    if len(trace.agents) > MOST_AGENTS or len(trace.edges) > _MOST_LINKS:
        return None
    place = {name: k for k, name in enumerate(trace.agents)}
    pairs = tuple((place[first], place[second]) for first, second in trace.edges)
    cut = {frozenset(e.agents): e.kind == "cut" for e in trace.events if e.kind in ("cut", "heal")}
    links = [
        {"ends": pair, **_health(a, b, (trace.states[a], trace.states[b]), cut.get(frozenset((a, b)), False))}
        for pair, (a, b) in zip(pairs, trace.edges, strict=True)
    ]
    return {"positions": positions(len(trace.agents), pairs), "links": links}


def _points(variables: tuple[str, ...]) -> dict[str, tuple[int, int]]:
    """The points in the plane that the variables stand for, with the places of their two coordinates."""
    place = {name: k for k, name in enumerate(variables)}
    names = [name[:-2] for name in variables if name.endswith(".x") and f"{name[:-2]}.y" in place]
    points = {name: (place[f"{name}.x"], place[f"{name}.y"]) for name in names}
    return points or ({"": (0, 1)} if len(variables) == 2 else {})


def _map(trace: Trace) -> dict[str, Any] | None:
    points = dict(list(_points(trace.variables).items())[:100])
    if not points or not trace.frames:
        return None
    columns = np.array(list(points.values()))
    agents = _some(len(trace.agents), min(200, 2000 // len(points)))
    # Estimates move most at first, so that is where the frames are densest.
    count, most = len(trace.frames), min(80, _MOST_ON_MAP // (len(agents) * len(points)))
    spaced = np.geomspace(1, count, most).round().astype(np.intp) - 1
    frames = [trace.frames[k] for k in (range(count) if count <= most else np.unique(spaced))]
    x = np.full((len(frames), len(agents), len(points), 2), np.nan)
    for k, frame in enumerate(frames):
        known = agents[agents < len(frame.x)]
        x[k, : len(known)] = frame.x[known[:, None, None], columns]
    return {
        "points": list(points),
        "axes": trace.variables if "" in points else ("x", "y"),
        "agents": [trace.agents[k] for k in agents],
        "rounds": [frame.round for frame in frames],
        "x": _numbers(x),
        "reference": None if trace.reference is None else trace.reference[columns].tolist(),
    }


def _answer(trace: Trace) -> list[dict[str, Any]]:
    x, mean = _latest(trace)
    if mean is None:
        return []
    spread = np.fmax.reduce(x) - np.fmin.reduce(x)
    return [
        {
            "name": name,
            "mean": finite(mean[k]),
            "spread": finite(spread[k]),
            "reference": None if trace.reference is None else float(trace.reference[k]),
        }
        for k, name in enumerate(trace.variables[:_MOST_VARIABLES])
    ]
