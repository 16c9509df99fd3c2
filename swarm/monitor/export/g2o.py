"""The merged map as a g2o file."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from swarm.errors import InputError
from swarm.problem.factors.kinds import POINT2, POINT3, POSE2, POSE3
from swarm.problem.factors.variables import key_of, vertices
from swarm.tables.g2o import read_g2o
from swarm.text import printable

_TAGS = {
    POSE2.coordinates: "VERTEX_SE2",
    POSE3.coordinates: "VERTEX_SE3:QUAT",
    POINT2.coordinates: "VERTEX_XY",
    POINT3.coordinates: "VERTEX_TRACKXYZ",
}
NO_POSES = "this run has no poses to export. Only a pose graph or a factor graph has some"


class RobotMap(NamedTuple):
    """What one agent holds. ``path`` and ``rejected`` are those of its result, if it has one."""

    variables: Sequence[str]
    x: ArrayLike
    path: Sequence[str] | None = None
    rejected: Sequence[Sequence[str]] = ()

    def poses(self) -> dict[str, list[float]]:
        """The coordinates of every pose that it holds, by name."""
        wanted = POSE2.coordinates, POSE3.coordinates
        return {name: numbers for name, parts, numbers in vertices(self.variables, self.x) if parts in wanted}


def write_g2o(
    maps: Mapping[str, RobotMap], path: Path, scenario: Mapping[str, Any] | None = None
) -> list[Path]:
    """Write every pose and landmark, and return the files written.

    Agents never send their measurements. So the edges are written only if ``scenario`` names g2o files that
    can be read here.
    """
    if not any(held.poses() for held in maps.values()):
        raise InputError(NO_POSES)
    found: dict[int, str] = {}
    comments: dict[str, None] = {}
    for held in maps.values():
        for name, parts, numbers in vertices(held.variables, held.x):
            if parts in _TAGS:
                found.setdefault(key := key_of(name), _line(_TAGS[parts], [key, *numbers]))
                if name != str(key):
                    comments[f"# {key} is {printable(name)}"] = None
    try:
        edges = list(_edges(maps, (scenario or {}).get("problem") or {}, set(found)))
    except InputError as error:
        edges, comments[f"# No edges: {printable(str(error))}"] = [], None
    lines = [*(found[key] for key in sorted(found)), *edges, *comments]
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8", newline="\n")
    return [path]


def _line(tag: str, numbers: Sequence[float]) -> str:
    return " ".join([tag, *map(repr, numbers)])


def _edges(maps: Mapping[str, RobotMap], problem: Mapping[str, Any], keys: set[int]) -> Iterator[str]:
    """The edges of these agents, without the rejected ones."""
    data = problem.get("data")
    if problem.get("kind") != "pose-graph" or not isinstance(data, str):
        return
    dealt = None if "{agent}" in data else read_g2o(Path(data))
    for agent, held in maps.items():
        file = dealt or read_g2o(Path(data.replace("{agent}", agent)))
        own, rejected = set(held.path or ()), {tuple(pair) for pair in held.rejected}
        for edge in file.edges:
            ends = str(edge.first), str(edge.second)
            if (not dealt or ends[0] in own) and ends not in rejected and {edge.first, edge.second} <= keys:
                yield _line(edge.tag, [edge.first, edge.second, *edge.numbers])
