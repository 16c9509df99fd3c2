"""Small problems of every kind, each beside the same problem written for CVXPY."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
from scipy.special import logsumexp, softmax

import swarm
from swarm.scenario import load_scenario, prepare

AGENTS = ["a", "b", "c"]
D = 4
_random = np.random.default_rng(11)
ROWS = np.linalg.qr(_random.standard_normal((3, 8, D)))[0] * _random.uniform(0.8, 1.3, (3, 1, D))
TRUTH = np.array([1.2, -0.6, 0.5, 0.05])
TARGETS = ROWS @ TRUTH + 0.2 * _random.standard_normal((3, 8))
SIGHTINGS = TRUTH + 0.2 * _random.standard_normal((3, D))
SIGHTING_WEIGHTS = _random.uniform(0.7, 1.5, (3, 2))


def soft_maximum(agent):
    """The factory of the `python` problem. It states no constants and no Hessian."""
    rows, centre = ROWS[AGENTS.index(agent)], SIGHTINGS[AGENTS.index(agent)]
    return swarm.Function(
        lambda x: logsumexp(rows @ x) + (x - centre) @ (x - centre) / 2,
        lambda x: softmax(rows @ x) @ rows + x - centre,
        dimension=D,
    )


def _table(targets):
    return [
        {"agent": agent, "y": y} | {f"f{k}": value for k, value in enumerate(row)}
        for agent, rows, column in zip(AGENTS, ROWS, targets, strict=True)
        for row, y in zip(rows, column, strict=True)
    ]


_SEEN = [
    {"agent": agent, "landmark": f"m{k}", "x": point[2 * k], "y": point[2 * k + 1], "weight": weights[k]}
    for agent, point, weights in zip(AGENTS, SIGHTINGS, SIGHTING_WEIGHTS, strict=True)
    for k in range(2)
]
_QUADRATICS = {a: {"P": r.T @ r, "q": -r.T @ r @ s} for a, r, s in zip(AGENTS, ROWS, SIGHTINGS, strict=True)}

#: The scenario's `problem`, and agent k's cost.
KINDS = {
    "least-squares": (
        {"data": _table(TARGETS), "agent": "agent", "target": "y"},
        lambda x, k: cp.sum_squares(ROWS[k] @ x - TARGETS[k]) / 2,
    ),
    "logistic": (
        {"data": _table(np.sign(TARGETS)), "agent": "agent", "target": "y", "ridge": 0.4},
        lambda x, k: (
            cp.sum(cp.logistic(-cp.multiply(np.sign(TARGETS[k]), ROWS[k] @ x))) + 0.2 * cp.sum_squares(x)
        ),
    ),
    "landmarks": (
        {"data": _SEEN, "agent": "agent"},
        lambda x, k: SIGHTING_WEIGHTS[k].repeat(2) @ cp.square(x - SIGHTINGS[k]) / 2,
    ),
    "quadratic": ({"costs": _QUADRATICS}, lambda x, k: cp.sum_squares(ROWS[k] @ (x - SIGHTINGS[k])) / 2),
    "python": (
        {"factory": "algorithms.crossing:soft_maximum"},
        lambda x, k: cp.log_sum_exp(ROWS[k] @ x) + cp.sum_squares(x - SIGHTINGS[k]) / 2,
    ),
}

_NORM = swarm.Proximal(
    lambda x: 0.5 * np.linalg.norm(x), lambda v, t: v * (1 - t / max(t, 2 * np.linalg.norm(v)))
)
_PRIVATE = {
    "a": {"inequalities": [swarm.Quadratic(np.full(D, 2.0), r=-0.6), swarm.Quadratic(q=[1, 0, 0, 0], r=-9)]},
    "c": {"equalities": [swarm.Quadratic(q=[0, 0, 1, -1], r=-0.1)]},
}


def _private(x):
    return [cp.sum_squares(x) <= 0.6, x[0] <= 9, x[2] - x[3] == 0.1]


#: More keys for the problem, what single agents add to it, and the swarm's extra cost and constraints.
EXTRAS = {
    "smooth": ({}, {}, lambda x: (0, [])),
    "l1": ({"l1": 0.15}, {}, lambda x: (0.45 * cp.norm1(x), [])),
    "simplex": ({"domain": "simplex"}, {}, lambda x: (0, [x >= 0, cp.sum(x) == 1])),
    "positive": ({"domain": "positive"}, {}, lambda x: (0, [x >= 0])),
    "positive-l1": ({"domain": "positive", "l1": 0.15}, {}, lambda x: (0.45 * cp.sum(x), [x >= 0])),
    "box-l1": (
        {"domain": {"kind": "box", "lower": -0.2, "upper": [0.6, 1, 1, 1]}, "l1": 0.1},
        {},
        lambda x: (0.3 * cp.norm1(x), [x >= -0.2, x <= np.array([0.6, 1, 1, 1])]),
    ),
    "ball": (
        {"domain": {"kind": "ball", "radius": 0.5, "centre": [0, 0, 0.1, 0]}},
        {},
        lambda x: (0, [cp.sum_squares(x - np.array([0, 0, 0.1, 0])) <= 0.25]),
    ),
    "own-term": ({}, {"b": {"term": _NORM}}, lambda x: (0.5 * cp.norm2(x), [])),
    "private": ({}, _PRIVATE, lambda x: (0, _private(x))),
    "private-positive": ({"domain": "positive"}, _PRIVATE, lambda x: (0, [*_private(x), x >= 0])),
}


@cache
def objectives(kind, extra):
    keys, own, _ = EXTRAS[extra]
    scenario = load_scenario({"agents": AGENTS, "problem": {"kind": kind} | KINDS[kind][0] | keys})
    return {a: replace(o, **own.get(a, {})) for a, o in prepare(scenario).objectives.items()}


@cache
def optimum(kind, extra):
    x = cp.Variable(D)
    term, constraints = EXTRAS[extra][2](x)
    problem = cp.Problem(cp.Minimize(sum(KINDS[kind][1](x, k) for k in range(3)) + term), constraints)
    problem.solve(cp.SCS, eps=1e-10)
    return x.value


_WEIGHTED = {"mirror": "weighted", "weights": [2, 3, 2.5, 2]}
METHODS = {
    "auto": {"kind": "auto"},
    "admm": {"kind": "admm"},
    "admm-penalty": {"kind": "admm", "penalty": 1},
    "tracking": {"kind": "gradient-tracking"},
    "extra": {"kind": "extra"},
    "nids": {"kind": "nids"},
    "zgs": {"kind": "zgs"},
    **{f"zgs-{name}": {"kind": "zgs", "coupling": name} for name in ("linear", "tanh", "rational", "costs")},
    "zgs-matrix": {"kind": "zgs", "coupling": "matrix", "matrix": (np.eye(D) + 0.1).tolist()},
    **{
        f"{name}{suffix}": settings | mirror
        for name, settings in {
            "rlc": {"kind": "rlc"},
            "primal": {"kind": "mirror-descent"},
            "dual": {"kind": "mirror-descent", "coupling": "dual"},
            "prox": {"kind": "mirror-prox"},
            "constrained": {"kind": "constrained-mirror"},
        }.items()
        for suffix, mirror in {"": {}, "-weighted": _WEIGHTED, "-entropy": {"mirror": "entropy"}}.items()
    },
}
