"""Factor graphs as costs. GTSAM is imported when the first one is made."""

from swarm.problem.factors.graph import FactorGraph
from swarm.problem.factors.variables import key_of, to_values

__all__ = ["FactorGraph", "key_of", "to_values"]
