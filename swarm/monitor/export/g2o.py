"""The merged map as a g2o file."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from swarm.errors import InputError
from swarm.monitor.export.maps import RobotMap, robot_maps
from swarm.monitor.record.trace import Trace
from swarm.problem.factors.variables import key_of
from swarm.tables.g2o import read_g2o
from swarm.text import printable

#: By the number of coordinates.
_POSE_TAGS = {3: "VERTEX_SE2", 7: "VERTEX_SE3:QUAT"}
_LANDMARK_TAGS = {2: "VERTEX_XY", 3: "VERTEX_TRACKXYZ"}


def write_g2o(trace: Trace, path: Path, scenario: Mapping[str, Any]) -> None:
    """Write every pose and landmark to a new file.

    Agents never send their measurements. So the edges are written only if ``scenario`` names g2o files that
    can be read here.
    """
    maps = robot_maps(trace)
    found: dict[int, str] = {}
    comments: dict[str, None] = {}
    for held in maps.values():
        for tags, named in (_POSE_TAGS, held.poses), (_LANDMARK_TAGS, held.landmarks):
            for name, numbers in named.items():
                found.setdefault(key := key_of(name), _line(tags[len(numbers)], [key, *numbers]))
                if name != str(key):
                    comments[f"# {key} is {printable(name)}"] = None
    try:
        edges = list(_edges(maps, scenario.get("problem"), set(found)))
    except InputError as error:
        edges, comments[f"# No edges: {printable(str(error))}"] = [], None
    lines = [*(found[key] for key in sorted(found)), *edges, *comments]
    with path.open("x", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)


def _line(tag: str, numbers: Sequence[float]) -> str:
    return " ".join([tag, *map(repr, numbers)])


def _edges(maps: Mapping[str, RobotMap], problem: Any, keys: set[int]) -> Iterator[str]:
    """The edges of these agents, without the rejected ones."""
    is_pose_graph = isinstance(problem, Mapping) and problem.get("kind") == "pose-graph"
    if not is_pose_graph or not isinstance(data := problem.get("data"), str):
        return
    dealt = None if "{agent}" in data else read_g2o(Path(data))
    for agent, held in maps.items():
        file = dealt or read_g2o(Path(data.replace("{agent}", agent)))
        own, rejected = set(held.path), set(held.rejected)
        for edge in file.edges:
            ends = str(edge.first), str(edge.second)
            if (not dealt or ends[0] in own) and ends not in rejected and {edge.first, edge.second} <= keys:
                yield _line(edge.tag, [edge.first, edge.second, *edge.numbers])
