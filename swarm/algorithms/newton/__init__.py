"""Newton's method on summaries, for costs whose whole answer every agent holds: by passes, or by relay."""

from swarm.algorithms.newton.relay import NewtonRelay
from swarm.algorithms.newton.solve import NewtonSolve

__all__ = ["NewtonRelay", "NewtonSolve"]
