"""A released import path. The code is in ``swarm.studies.comparison``."""

from swarm.studies.comparison import MAX_ROUNDS, Choice, Trial, compare, comparison_chart

__all__ = ["MAX_ROUNDS", "Choice", "Trial", "compare", "comparison_chart"]
