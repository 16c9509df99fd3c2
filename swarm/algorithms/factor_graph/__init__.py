"""Factor graphs by passes: a start with no centre, then Gauss-Newton steps eliminated along the tree."""

from swarm.algorithms.factor_graph.solve import FactorGraphSolve

__all__ = ["FactorGraphSolve"]
