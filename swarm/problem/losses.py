"""Losses that let a gross outlier count for less than its square."""

from dataclasses import dataclass

import numpy as np

from swarm.errors import InputError
from swarm.problem.linalg import Array


@dataclass(frozen=True)
class Huber:
    """Huber's loss: ½r² up to ``scale``, and scale · (|r| − scale/2) beyond it.

    Set ``scale`` to two or three times the ordinary noise, in the residual's own unit.

    >>> Huber(1.0).value(np.array([0.5, -3.0]))
    array([0.125, 2.5  ])
    """

    scale: float

    def __post_init__(self) -> None:
        if not isinstance(self.scale, int | float | np.integer | np.floating) or not 0 < self.scale < np.inf:
            raise InputError(f"Huber's scale must be a positive number, not {self.scale!r:.40}")

    def value(self, residuals: Array) -> Array:
        sizes = np.abs(residuals)
        inner = np.minimum(sizes, self.scale)
        return np.asarray(inner * (sizes - inner / 2))

    def weight(self, residuals: Array) -> Array:
        """The loss's slope over the residual: 1 for an inlier, and less for an outlier."""
        return np.asarray(self.scale / np.maximum(np.abs(residuals), self.scale))


def check_loss(loss: Huber | None) -> Huber | None:
    """A user's loss, or InputError."""
    if loss is not None and not isinstance(loss, Huber):
        raise InputError(f"loss must be a swarm.Huber(scale), or None for squares, not {loss!r:.40}")
    return loss


def common_loss(held: Huber | None, added: Huber | None) -> Huber | None:
    """The loss of two sets of measurements that are joined."""
    if held != added:
        raise InputError(
            f"the measurements held have the loss {held}, and those added {added}. Give both the same"
        )
    return held
