"""Whose fault an error in a job is. The user's own code ends the agent, but a neighbour's data must not."""

from collections.abc import Callable
from traceback import walk_tb
from typing import TypeVar

from swarm.algorithms.base import Method, State
from swarm.errors import CostError, InputError
from swarm.problem.cost import Cost
from swarm.problem.domains import Domain
from swarm.protocol.reporter import log
from swarm.protocol.wire.messages import Verdict

T = TypeVar("T")


def _came_from_plugin(error: Exception) -> bool:
    return any(
        isinstance(frame.f_locals.get("self"), Cost | Domain | Method | State)
        and not frame.f_globals.get("__name__", "").startswith("swarm.")
        for frame, _ in walk_tb(error.__traceback__)
    )


def failure(agent: str, error: Exception) -> Verdict:
    """The verdict for data that could not be combined. Raises CostError if the user's code is at fault."""
    if isinstance(error, CostError):
        raise error
    if isinstance(error, InputError):
        message = f"the cost of agent {agent!r} does not fit the others': {error!s:.400}"
    elif _came_from_plugin(error):
        raise CostError(f"computing a step raised {type(error).__name__}: {error}") from error
    else:
        log.debug("%s: a job failed", agent, exc_info=error)
        one_line = " ".join(str(error).split())
        message = (
            f"agent {agent!r} could not use what its neighbours sent "
            f"({type(error).__name__}: {one_line:.200}). Check that all agents hold the same kind of problem"
        )
    return Verdict(status="stalled", message=message)


def guarded(agent: str, turn: Callable[[], T]) -> T | Verdict:
    """The result of a job, or a verdict if the swarm's data make no sense together."""
    try:
        return turn()
    except Exception as error:
        return failure(agent, error)
