"""What every driver of a ledger method's steps needs."""

import zlib
from collections.abc import Callable, Sequence

import numpy as np

from swarm.algorithms.base import Method, State
from swarm.arrays import Array
from swarm.protocol.config import SwarmConfig
from swarm.protocol.wire.messages import Verdict

#: What a step raises when its numbers have run away.
ARITHMETIC_ERRORS = (np.linalg.LinAlgError, OverflowError, ZeroDivisionError)
#: An estimate whose squared length is larger has diverged.
_LARGEST_SQUARE = 1e250


def is_bounded(state: State) -> bool:
    """Whether the estimate and the signal are numbers of a size that can be worked with."""
    x, signal = state.x, state.signal
    return bool(
        np.vdot(x, x) < _LARGEST_SQUARE and (signal is x or np.vdot(signal, signal) < _LARGEST_SQUARE)
    )


def divergence(agent: str, method: Method) -> Verdict:
    """The verdict for an estimate that is not bounded."""
    chosen = [name for name in method.model_fields_set if isinstance(getattr(method, name), float)]
    mend = (
        f"Remove or lower {', '.join(sorted(chosen))}: the default steps are safe"
        if chosen
        else "Check that every cost is convex and finite and that their sum has a minimum, or start nearer"
    )
    message = f"the estimate of agent {agent!r} grew without bound or stopped being a number. {mend}"
    return Verdict(status="diverged", message=message)


def own_random(agent: str, config: SwarmConfig) -> "np.random.Generator":
    """One agent's random numbers, which the swarm's seed fixes."""
    return np.random.default_rng([config.seed, config.graph.rank.get(agent, zlib.crc32(agent.encode()))])


def rearrange(old: Sequence[str], new: Sequence[str]) -> Callable[[Array], Array]:
    """A function from vectors over the ``old`` names to vectors over the ``new``. New names get zero."""
    index = {name: k for k, name in enumerate(old)}
    sources = np.array([index.get(name, -1) for name in new], dtype=np.intp)
    return lambda vector: np.append(vector, 0.0)[sources]
