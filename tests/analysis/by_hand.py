"""Random problems with known optima, and a lockstep driver for the real states that needs no protocol."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import root

from swarm.algorithms.base import Context, Link, Method, Survey
from swarm.problem.cost import Cost
from swarm.problem.function import Function
from swarm.problem.objective import Objective
from swarm.problem.quadratic import Quadratic
from swarm.protocol.membership.graph import Graph


def lockstep(method: Method, objectives: list[Objective], graph: Graph) -> Iterator[np.ndarray]:
    """Every agent's x, one row each: at the start, and after each round."""
    costs = [objective.cost for objective in objectives]
    survey = Survey(len(costs), max(c.smoothness for c in costs), min(c.convexity for c in costs))
    context = Context(graph.max_degree, *graph.spectrum, False, np.random.default_rng(0), survey)
    links = {
        a: [Link((a, b), np.zeros(costs[0].dimension)) for b in graph.neighbours[a]] for a in graph.agents
    }
    states = {
        a: method.start(o, context, links[a], None) for a, o in zip(graph.agents, objectives, strict=True)
    }
    while True:
        yield np.array([state.x for state in states.values()])
        signals = {agent: state.signal for agent, state in states.items()}
        for agent, state in states.items():
            for link in links[agent]:
                state.couple(link, signals[agent], signals[link.ends[1]])
                link.exchanges += 1
        for state in states.values():
            state.step()


def random_graph(random: np.random.Generator, density: float) -> Graph:
    """A random tree, with each other edge added with the given probability."""
    names = [f"a{k}" for k in range(random.integers(3, 7))]
    edges = [(name, names[random.integers(k)]) for k, name in enumerate(names) if k]
    edges += [(a, b) for a in names for b in names if a < b and random.random() < density]
    return Graph(names, edges)


def extreme_matrix(random: np.random.Generator, low: float, high: float) -> np.ndarray:
    """A 2 by 2 matrix with these eigenvalues, turned at random."""
    turn = np.linalg.qr(random.standard_normal((2, 2)))[0]
    return turn * [low, high] @ turn.T


def random_cost(random: np.random.Generator, low: float, high: float, *, quadratic: bool) -> Cost:
    """A cost in two variables whose curvature reaches both bounds."""
    centre = 3 * random.standard_normal(2)
    if quadratic:
        matrix = extreme_matrix(random, low, high)
        return Quadratic(matrix, -matrix @ centre)
    return Function(
        lambda x: (low / 2 * (x - centre) ** 2 + (high - low) * np.logaddexp(x - centre, centre - x)).sum(),
        lambda x: low * (x - centre) + (high - low) * np.tanh(x - centre),
        lambda x: low + (high - low) * (1 - np.tanh(x - centre) ** 2),
        dimension=2,
        smoothness=high,
        convexity=low,
    )


@dataclass
class Optimum:
    x: np.ndarray
    #: Each cost's gradient there, one row each.
    gradients: np.ndarray


def optimum(costs: list[Cost]) -> Optimum:
    """By SciPy's root finder, on the summed gradient."""
    x = root(lambda x: sum(cost.gradient(x) for cost in costs), np.zeros(costs[0].dimension), tol=1e-14).x
    gradients = np.array([cost.gradient(x) for cost in costs])
    assert np.abs(gradients.sum(axis=0)).max() < 1e-11 * max(cost.smoothness for cost in costs)
    return Optimum(x, gradients)
