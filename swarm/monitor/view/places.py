"""Marks for the points and poses that the variables stand for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swarm.monitor.record.trace import Frame, Trace
from swarm.monitor.view.marks import GREY, INK, PALETTE, RED, Mark, colour_of, joined, natural, spread_over
from swarm.problem.linalg import Array

_MOST_POINTS = 5000
_MOST_AGENTS = 200
#: Of all agents' estimates of all points, so many are drawn.
_MOST_DOTS = 2000
_MOST_LABELS = 30
_MAP_PIXELS, _LABEL_PIXELS = 600, 30
_MOST_POSES = 8000
_MOST_CLOSURES = 1000
#: How many earlier estimates make a trail.
_TRAIL = 40


def points_in(variables: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The points in the plane among the variables, with the names of their coordinates.

    >>> points_in(["gate.x", "gate.y", "speed"]), points_in(["u", "v"])
    ({'gate': ('gate.x', 'gate.y')}, {'': ('u', 'v')})
    """
    known = set(variables)
    names = [name[:-2] for name in variables if name.endswith(".x") and f"{name[:-2]}.y" in known]
    points = {name: (f"{name}.x", f"{name}.y") for name in names}
    return points or ({"": (variables[0], variables[1])} if len(variables) == 2 else {})


def _mean(points: Array) -> Array:
    """Over the first axis, without the NaN."""
    return np.asarray(np.nansum(points, axis=0) / np.isfinite(points).sum(axis=0))


def _pixels_apart(points: Array) -> Array:
    """About how far each of a few points is from each other, on a map that they fill."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return np.asarray(_MAP_PIXELS * distances / np.fmax.reduce(distances, axis=None, initial=1e-300))


def _rings(points: Array, size: float, name: str, labels: Sequence[str]) -> list[Mark]:
    """Rings, with as many of their labels as have room."""
    printed = np.zeros(len(points), bool)
    if len(points) <= _MOST_LABELS:
        apart = _pixels_apart(points)
        for k in np.argsort(-points[:, 1]):
            printed[k] = not (apart[k, printed] < _LABEL_PIXELS).any()
    return [
        Mark("ring", points[own], INK, size, title, [labels[k] for k in np.flatnonzero(own).tolist()], shown)
        for own, title, shown in ((printed, name, True), (~printed, "" if printed.any() else name, False))
    ]


class Landmarks:
    """Each agent's estimate of each point, inside a ring for the optimum."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        points = dict(list(points_in(trace.variables).items())[:_MOST_POINTS])
        self._names, self._columns = list(points), [name for pair in points.values() for name in pair]
        self._places = spread_over(
            len(trace.agents), min(_MOST_AGENTS, max(1, _MOST_DOTS // max(1, len(points))))
        )
        self._optimum = None
        if trace.reference is not None:
            column = {name: k for k, name in enumerate(trace.variables)}
            self._optimum = trace.reference[[column[name] for name in self._columns]].reshape(-1, 2)
        #: How many pixels a landmark's dots may add to its width, before they touch another's.
        self._room = 26.0
        if 1 < len(points) <= _MOST_LABELS and trace.frames:
            centres = _mean(self._estimates(trace.frames[-1]))
            apart = _pixels_apart(centres)[np.triu_indices(len(centres), 1)]
            self._room = float(np.clip(np.fmin.reduce(apart, initial=np.inf) - 8, 8, 26))
        self.about = "each agent's estimate" + ("" if self._names == [""] else " of each landmark")

    def _estimates(self, frame: Frame) -> Array:
        """By agent, point and axis."""
        agents = [self._trace.agents[place] for place in self._places]
        x = frame.select(agents, self._columns).reshape(len(agents), -1, 2).copy()
        if self._names != [""]:  # A landmark of which an agent knows nothing stays at exactly the origin.
            truly_there = False if self._optimum is None else np.abs(self._optimum).max(axis=1) < 1e-9
            x[~x.any(axis=2) & ~np.asarray(truly_there)] = np.nan
        return x

    def anchors(self) -> Array:
        """The points that the map must take in."""
        frames = self._trace.frames
        ends = [] if self._optimum is None else [self._optimum]
        shown = spread_over(len(frames), _TRAIL) if self._names == [""] else range(len(frames))[-1:]
        return joined([*ends, *(self._estimates(frames[k]).reshape(-1, 2) for k in shown)])

    def marks(self, number: int) -> list[Mark]:
        """The map at the frame of this number, or before the first if it is negative."""
        frames, agents = self._trace.frames, self._trace.agents
        x = (
            self._estimates(frames[number])
            if number >= 0
            else np.full((len(self._places), len(self._names), 2), np.nan)
        )
        few, sparse = len(agents) <= len(PALETTE), len(self._names) <= _MOST_LABELS
        # Dots of falling size all show when the agents agree.
        growth = min(4.5, self._room / len(x)) if few and sparse else 0.0
        marks = []
        if self._names == [""] and number > 0:
            earlier = np.unique(np.geomspace(1, number + 1, _TRAIL).round().astype(np.intp) - 1)
            trails = np.stack([self._estimates(frames[k])[:, 0] for k in earlier], axis=1)
            marks += [
                Mark("line", joined(trails[k :: len(PALETTE)]), colour, 1, opacity=0.5)
                for k, colour in enumerate(PALETTE)
            ]
        for k, place in enumerate(self._places):
            labels = [f"{agents[place]} {name}" for name in self._names]
            size = (6 if sparse else 3) + growth * (len(x) - 1 - k)
            marks.append(Mark("dot", x[k], colour_of(place), size, agents[place] if few else "", labels))
        if sparse:
            centres, name = (
                (_mean(x), "agents' mean") if self._optimum is None else (self._optimum, "optimum")
            )
            marks += _rings(centres, 13 + growth * (len(x) - 1), name, self._names)
        return marks


def _names(value: Any) -> list[str]:
    return [name for name in value if isinstance(name, str)] if isinstance(value, list | tuple) else []


def _pairs(value: Any) -> list[list[str]]:
    pairs = map(_names, value) if isinstance(value, list | tuple) else ()
    return [pair for pair in pairs if len(pair) == 2]


def _runs(poses: Sequence[str]) -> list[list[str]]:
    """The stretches of poses with consecutive numbers. They stand in for a path that has not been told yet.

    >>> _runs(["a1", "a2", "b7", "9", "10"])
    [['a1', 'a2'], ['9', '10']]
    """
    runs: list[list[str]] = []
    expected = None
    for pose in poses:
        stem = pose.rstrip("0123456789")
        number = int(pose[len(stem) :][-30:] or -2)
        if (stem, number) != expected:
            runs.append([])
        runs[-1].append(pose)
        expected = stem, number + 1
    return [run for run in runs if len(run) > 1]


class PoseGraph:
    """Each robot's path from above, the closures between robots, the rejected ones, and the landmarks."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        points, known = points_in(trace.variables), set(trace.variables)
        points = {name: points[name] for name in sorted(points, key=natural)}
        self._columns = [name for pair in points.values() for name in pair]
        self._vertices, self._place = list(points), {name: k for k, name in enumerate(points)}
        self._is_pose = np.array([f"{name}.theta" in known or f"{name}.qw" in known for name in points], bool)
        self._shifts = np.zeros((len(trace.agents), 1, 2))
        self.about = "each robot's path, from above"
        parts = trace.findings.get("frames")
        if isinstance(parts, list | tuple) and len(parts) > 1 and trace.frames:
            self._set_apart([_names(part.get("agents")) for part in parts if isinstance(part, Mapping)])
            self.about = f"{len(parts)} maps that nothing joins, side by side"

    def _set_apart(self, parts: list[list[str]]) -> None:
        x, edge = self._estimates(self._trace.frames[-1]), 0.0
        for part in parts:
            own = np.isin(self._trace.agents, part) & ~self._shifts.any(axis=(1, 2))
            if np.isfinite(east := x[own, :, 0]).any():
                self._shifts[own, 0, 0] = edge - np.nanmin(east)
                edge += 1.15 * (np.nanmax(east) - np.nanmin(east)) + 1

    def _estimates(self, frame: Frame) -> Array:
        agents = self._trace.agents
        return frame.select(agents, self._columns).reshape(len(agents), len(self._vertices), 2) + self._shifts

    def _at(self, x: Array, vertices: Sequence[str]) -> Array:
        return x[[self._place[name] for name in vertices if name in self._place]]

    def anchors(self) -> Array:
        """The points that the map must take in."""
        return joined([self._estimates(frame).reshape(-1, 2) for frame in self._trace.frames[-1:]])

    def marks(self, number: int) -> list[Mark]:
        """The map at the frame of this number, or nothing if it is negative."""
        if number < 0:
            return []
        trace, estimates = self._trace, self._estimates(self._trace.frames[number])
        few, paths, robots = len(trace.agents) <= len(PALETTE), [], []
        edges: dict[str, list[Array]] = {"closures": [], "rejected": []}
        for place, (agent, x) in enumerate(zip(trace.agents, estimates, strict=True)):
            held, details = np.flatnonzero(self._is_pose & np.isfinite(x[:, 0])), trace.details.get(agent, {})
            told = _names(details.get("path"))
            lines = [
                self._at(x, run) for run in ([told] if told else _runs([self._vertices[k] for k in held]))
            ]
            if not len(held) or not (lines := [line for line in lines if len(line)]):
                continue
            thinned = [
                line[spread_over(len(line), max(2, _MOST_POSES // len(trace.agents)))] for line in lines
            ]
            paths.append(Mark("line", joined(thinned), colour_of(place), 2, agent if few else ""))
            robots.append(Mark("robot", max(lines, key=len)[-1:], colour_of(place), 12, "", [agent], few))
            for kind, found in edges.items():
                found += [self._at(x, pair) for pair in _pairs(details.get(kind))]
        closures, rejected = (
            joined([e[k] for k in spread_over(len(e), _MOST_CLOSURES)]) for e in edges.values()
        )
        names = [self._vertices[k] for k in np.flatnonzero(~self._is_pose)[:_MOST_POINTS]]
        landmarks = _mean(estimates[:, ~self._is_pose])[:_MOST_POINTS]
        sparse = len(names) <= _MOST_LABELS
        return [
            Mark("line", rejected, RED, 1.2, "rejected closure", dashed=True, opacity=0.75),
            Mark("line", closures, GREY, 1.2, "closure between robots", opacity=0.9),
            *paths,
            *_rings(landmarks, 9 if sparse else 4, "landmark", names),
            *robots,
        ]
