"""The table that says where each agent is, for the topology `range`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from swarm.protocol.membership.graph import list_names
from swarm.scenario.locations import KeyedError, inside
from swarm.scenario.topologies import Range
from swarm.tables import Wanted, read_table
from swarm.transport.radio import Radio


def read_radio(topology: Range, agents: Sequence[str]) -> Radio | None:
    """The radio that the topology injects, if it has tracks. Tracks of other agents are ignored."""
    if topology.tracks is None or topology.radius is None:
        return None
    with inside("tracks"):
        table = read_table(Path(topology.tracks), Wanted({"agent": agents}, ("time", "x", "y")))
    rows = table.texts["agent"].groups()
    if lacking := [agent for agent in agents if agent not in rows]:
        cause = f"{table.source} has no row for {list_names(lacking)}. Give every agent at least one"
        raise KeyedError(cause, "tracks")
    tracks = {}
    for agent in agents:
        order = rows[agent][table.numbers[rows[agent], 0].argsort(kind="stable")]
        track = tracks[agent] = table.numbers[order]
        steps = np.diff(track, axis=0)
        if (jumps := (steps[:, 0] == 0) & steps.any(axis=1)).any():
            cause = f"{agent!r} is in two places at this time. Keep one row"
            raise table.error(int(order[jumps.argmax() + 1]), "time", cause)
    return Radio(topology.radius, tracks)
