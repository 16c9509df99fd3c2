"""The weights that each agent gives its own loop closures, while false ones are sought."""

import numpy as np

from swarm.algorithms.factor_graph.messages import Question
from swarm.algorithms.factor_graph.own_graph import OwnGraph
from swarm.arrays import Array
from swarm.problem.factors.library import Values

#: Enough to join the robots' odometry into one map, and too little to bend it.
_FAINT = 1e-6


def weights(own: OwnGraph, values: Values, question: Question) -> Array:
    """One for each closure that may be rejected. Exactly zero means rejected."""
    if question.reweigh in ("keep all", "odometry"):
        return np.full(len(own.suspects), 1.0 if question.reweigh == "keep all" else _FAINT)
    ratios = own.squared_residuals(values) / own.thresholds
    if question.reweigh == "decide":
        return (ratios <= 1).astype(float)
    mu = question.graduation
    return np.asarray(np.clip(np.sqrt(mu * (mu + 1) / np.maximum(ratios, 1e-300)) - mu, 0.0, 1.0))
