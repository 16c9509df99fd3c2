"""The shapes of which a map is made."""

import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swarm.problem.linalg import Array

INK, GREY, RED = "#1b2433", "#8b97a9", "#dc2626"
#: The agents' colours. None is red, which stands for trouble.
PALETTE = (
    "#2563eb",
    "#ea7a1a",
    "#15935f",
    "#c026d3",
    "#0891b2",
    "#a16207",
    "#7c3aed",
    "#65a30d",
    "#f472b6",
    "#475569",
)


class Mark(NamedTuple):
    """Points on a map that are drawn alike. A row of NaN breaks a line, or leaves a point out."""

    shape: Literal["line", "area", "dot", "ring", "robot", "cross"]
    points: Array
    colour: str
    #: In pixels: a line's width, or a symbol's.
    size: float
    #: Its entry in the legend, if it has one.
    name: str = ""
    #: What each point is. Unless they are ``printed`` beside the points, they show under the pointer.
    labels: Sequence[str] = ()
    printed: bool = False
    dashed: bool = False
    opacity: float = 1.0


def colour_of(place: int) -> str:
    """The colour of the agent at this place in the trace."""
    return PALETTE[place % len(PALETTE)]


def joined(lines: Sequence[Array] | Array) -> Array:
    """Several lines as one, with breaks between them."""
    gap = np.full((1, 2), np.nan)
    return np.vstack([np.empty((0, 2)), *(part for line in lines for part in (line, gap))])


def natural(name: str) -> list[str]:
    """A key that sorts `r2` before `r10`."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def position(track: Array, seconds: float) -> Array:
    """Where a robot is at that time. Its track has rows of seconds, x and y."""
    return np.array([np.interp(seconds, track[:, 0], track[:, axis]) for axis in (1, 2)])


def spread_over(count: int, most: int) -> NDArray[np.intp]:
    """At most so many places, evenly spread, with the first and the last.

    >>> spread_over(9, 3)
    array([0, 4, 8])
    """
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def listed(array: NDArray[Any]) -> Any:
    """An array as lists, with None for what JSON cannot hold."""
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
