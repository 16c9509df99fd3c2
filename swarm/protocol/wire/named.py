"""Reading a vector by the names of its entries."""

from collections.abc import Sequence

from swarm.arrays import Array
from swarm.registry import did_you_mean


def by_name(variables: Sequence[str], x: Array, name: str) -> float | Array:
    """The entry called ``name``, or else all entries called ``name.something``, in order.

    >>> import numpy as np
    >>> by_name(["gate.x", "gate.y", "tree.x"], np.arange(3.0), "gate")
    array([0., 1.])
    """
    name = str(name)
    if name in variables:
        return float(x[variables.index(name)])
    groups = [variable.rpartition(".")[0] for variable in variables]
    if name and (found := [k for k, group in enumerate(groups) if group == name]):
        return x[found]
    known = dict.fromkeys(filter(None, [*groups, *variables]))
    raise KeyError(f"there is no variable {name!r}. {did_you_mean(name, known)}")
