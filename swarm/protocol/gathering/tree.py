"""A spanning tree, and one question's way down it and back."""

from collections.abc import Sequence
from typing import Generic, TypeVar

from swarm.protocol.membership.roster import Place

S = TypeVar("S")


class Wave(Generic[S]):
    """The replies that one agent awaits to one question."""

    def __init__(self, asked: Sequence[str]) -> None:
        #: The neighbours to pass the question on to.
        self.asked = asked
        self._awaited = set(asked)
        self._shares: dict[str, S] = {}

    @property
    def complete(self) -> bool:
        return not self._awaited

    def hear(self, sender: str, share: S) -> None:
        if sender in self._awaited:
            self._awaited.remove(sender)
            self._shares[sender] = share

    def excuse(self, sender: str) -> None:
        """The neighbour has sent the same question, so it has another parent."""
        self._awaited.discard(sender)

    def shares(self) -> dict[str, S]:
        """The children's shares, in an order that does not depend on the network."""
        return {name: self._shares[name] for name in self.asked if name in self._shares}


class Tree:
    """One agent's place in the spanning tree of one view.

    Unless the plan gives the ``place``, the first question finds it. That question crosses every link, and
    each agent takes the neighbour that asked first as its parent. It is over only when every agent that is
    linked to the root has been counted once. Later questions follow that tree.
    """

    def __init__(self, neighbours: Sequence[str], *, root: bool, place: Place | None = None) -> None:
        self._neighbours, self.root = neighbours, root
        self.parent = None if place is None else place.parent
        self.children: Sequence[str] | None = None if place is None else place.children

    def follows(self, sender: str) -> bool:
        """Whether a question from this neighbour is to be answered. The first to ask becomes the parent."""
        if self.parent is None and not self.root:
            self.parent = sender
        return sender == self.parent

    def onward(self) -> Sequence[str]:
        """The neighbours that get the next question."""
        return [n for n in self._neighbours if n != self.parent] if self.children is None else self.children

    def collect(self, wave: Wave[S]) -> dict[str, S]:
        """The shares of a complete wave. Those who sent one are the children from now on."""
        shares = wave.shares()
        self.children = tuple(shares)
        return shares
