"""The summary: costs near a point as a quadratic model over named variables, and what their sum shows.

Each agent calls ``summarise``, the results go through ``add``, and a ``Review`` judges the total.
"""

from swarm.numerics.summary.adding import add, moved
from swarm.numerics.summary.judging import Failure, Review
from swarm.numerics.summary.records import Summary, TooLarge
from swarm.numerics.summary.summarising import Request, from_derivatives, obstacle, summarise
from swarm.numerics.summary.uncertainty import Uncertainty

__all__ = [
    "Failure",
    "Request",
    "Review",
    "Summary",
    "TooLarge",
    "Uncertainty",
    "add",
    "from_derivatives",
    "moved",
    "obstacle",
    "summarise",
]
