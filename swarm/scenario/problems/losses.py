"""The `loss` of a problem whose rows may hold gross outliers."""

from typing import Literal

from pydantic import PositiveFloat

from swarm.problem.losses import Huber
from swarm.settings import Settings


class HuberSettings(Settings):
    """Huber's loss: ½r² up to `scale`, and scale · (r − scale/2) beyond it."""

    kind: Literal["huber"]
    scale: PositiveFloat
    """The residual beyond which a row counts as an outlier, in the data's own unit."""

    def build(self) -> Huber:
        return Huber(self.scale)
