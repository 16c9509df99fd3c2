"""The endings that have no answer, each with what would help."""

from typing import Literal, NamedTuple


class Failure(NamedTuple):
    """An ending with no answer. The message says what would help."""

    status: Literal["diverged", "stalled"]
    message: str


UNBOUNDED = Failure(
    "diverged",
    "the summed cost has no minimum: it keeps falling in some direction, as a logistic cost does when the "
    "labels can be separated. Add a ridge, a domain or more data",
)
INFEASIBLE = Failure("diverged", "the agents' constraints cannot all hold. Remove or loosen one")
RUNS_OFF = Failure(
    "stalled",
    "the summed cost keeps falling within the constraints, and may have no minimum. Add a domain or a ridge",
)
FADED = Failure(
    "stalled",
    "the summed cost has become flat, so it has no minimum or many, as when labels can be separated. "
    "Add a ridge",
)
ILL_CONDITIONED = Failure(
    "stalled",
    "the problem is too ill-conditioned for rounding error to allow this tolerance. "
    "Centre the data, remove a column that nearly repeats others, add a ridge, or raise stop.tolerance",
)
CONCAVE = Failure(
    "stalled",
    "the summed cost is not convex: it is level here but curves downwards, so this may be a maximum or a "
    "saddle. Check the costs' signs, or give a start or a domain where they are convex",
)

STUCK = Failure(
    "stalled",
    "Newton's steps no longer come nearer. A cost may have a kink or an edge here, a gradient that is noisy "
    "or wrong, or too much rounding error. Smooth the cost, centre its data, or raise stop.tolerance",
)
NO_START = Failure(
    "stalled",
    "no point was found at which every agent's cost and gradient are finite. "
    "Give the Objective a start there",
)
