"""All links of a swarm as one."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from swarm.algorithms.base import Link
from swarm.arrays import Array
from swarm.problem import linalg

#: What a method may change in a link as it couples, beside the count of exchanges.
_VECTORS = ("flow", "force", "memory")


def times(matrix: Array, vector: Array) -> Array:
    """``linalg.times`` for one agent, or row by row for many."""
    if vector.ndim == 1:
        return linalg.times(matrix, vector)
    return matrix * vector if matrix.ndim == 2 else (matrix @ vector[:, :, None])[:, :, 0]


class Matrices:
    """One symmetric matrix for each row. They are kept as diagonals until one of them is whole."""

    def __init__(self, rows: int, dimension: int) -> None:
        self.array = np.zeros((rows, dimension))

    def put(self, row: int, matrix: Array) -> None:
        if matrix.ndim == self.array.ndim:
            self.array = self.array[:, :, None] * np.eye(len(matrix))
        self.array[row] = matrix if self.array.ndim == 2 else linalg.dense(matrix)


class Bundle(Link):
    """A link whose vectors have a row for each end of each of the swarm's links, agent after agent."""

    def __init__(self, links: Sequence[Sequence[Link]]) -> None:
        """``links`` has each agent's own ends. None has been coupled yet."""
        from scipy.sparse import csr_array

        self.members = [link for own in links for link in own]
        super().__init__(("", ""), self.members[0].flow)
        for name in _VECTORS:
            setattr(self, name, np.array([getattr(link, name) for link in self.members]))
        count, row_of = len(self.members), {own[0].ends[0]: row for row, own in enumerate(links)}
        #: For each end, the row of its agent and that of the neighbour.
        self.here = np.array([row_of[link.ends[0]] for link in self.members])
        self.there = np.array([row_of[link.ends[1]] for link in self.members])
        #: A column that says of each end whether its id sorts first.
        self.first = np.array([[link.ends[0] < link.ends[1]] for link in self.members])
        self._starts = [0, *accumulate(map(len, links))]
        self._incidence = csr_array((np.ones(count), np.arange(count), self._starts))
        self._weights = Matrices(count, self.flow.shape[1])

    def total(self, values: Array) -> Array:
        """For each agent, the sum of the rows of its own ends."""
        return np.asarray(self._incidence @ values)

    def take_weights(self, row: int) -> None:
        """Copy the weights of one agent's own ends, which have been reweighed."""
        for end in range(*self._starts[row : row + 2]):
            if (weight := self.members[end].weight) is not None:
                self._weights.put(end, weight)
                self.weight = self._weights.array

    def hand_back(self, row: int) -> None:
        """Bring one agent's own ends up to date."""
        for end in range(*self._starts[row : row + 2]):
            link = self.members[end]
            for name in _VECTORS:
                setattr(link, name, getattr(self, name)[end])
            link.exchanges = self.exchanges
            link.streak = int(np.broadcast_to(self.streak, self.first.shape)[end, 0])


def sorts_first(link: Link) -> bool | Array:
    """Whether this end's id sorts before the other's."""
    return link.first if isinstance(link, Bundle) else link.ends[0] < link.ends[1]
