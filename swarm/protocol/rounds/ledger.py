"""One link's entry in the ledger, and the frames that keep its two ends opposite."""

from collections.abc import Hashable
from typing import Any

from swarm.algorithms.base import Link, State
from swarm.problem.linalg import Array
from swarm.protocol.wire.messages import Frame

#: The owner of a link repeats its running total once in this many exchanges.
RESTATE = 64


class Entry:
    """Both ends couple the same two frames, so they make opposite changes and the flow need not be sent.

    They can still differ, as when a view ends between one end's exchange and the other's. So the owner, the
    end whose id sorts first, states its total at the start of each view, and the other end copies it.
    """

    __slots__ = ("_mine", "_offer", "_owner", "_signal", "_theirs", "epoch", "link", "seq")

    def __init__(self, ends: tuple[str, str], epoch: Hashable, flow: Array, seq: int = 0) -> None:
        self.link, self.epoch = Link(ends, flow), epoch
        self._owner = ends[0] < ends[1]
        #: The curvatures that the two ends have exchanged.
        self._mine: Array | None = None
        self._theirs: Array | None = None
        #: What the last frame from this end carried.
        self._signal: Array | None = None
        self._offer: Array | None = None
        #: Of the next frame to send.
        self.seq = seq

    def owes(self, state: State) -> bool:
        """Whether the next frame has ``extras``."""
        return state.curvature is not self._mine or (self._owner and not self.link.exchanges % RESTATE)

    def extras(self, state: State) -> dict[str, Any]:
        """What the next frame must carry beside the signal."""
        extras = {}
        if state.curvature is not self._mine:
            extras["curvature"] = state.curvature
        if self._owner and not self.link.exchanges % RESTATE:
            extras["flow"] = self.link.flow
        return extras

    def send(self, signal: Array | None, curvature: Array | None) -> None:
        self._signal, self._offer = signal, curvature
        self.seq += 1

    def couple(self, state: State, frame: Frame) -> bool:
        """Apply an exchange. Returns False if either end had not started."""
        link, theirs = self.link, frame.x
        if self._signal is None or theirs is None:
            return False
        if not self._owner and frame.flow is not None:
            link.flow = -frame.flow
        if self._offer is not None or frame.curvature is not None:
            self._mine = self._mine if self._offer is None else self._offer
            self._theirs = self._theirs if frame.curvature is None else frame.curvature
            if self._mine is not None:
                state.reweigh(link, self._mine, self._mine if self._theirs is None else self._theirs)
        state.couple(link, self._signal, theirs)
        link.exchanges += 1
        return True
