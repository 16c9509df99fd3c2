"""Weights, a free intercept and Huber's loss in a scenario, against CVXPY, and the notes on them."""

import cvxpy as cp
import numpy as np
import pytest

from swarm import InputError, simulate
from swarm.problem.notes import lookalikes
from swarm.scenario import load_scenario, prepare

RANDOM = np.random.default_rng(3)
U, W = RANDOM.normal(size=(30, 2)), RANDOM.uniform(0, 2, 30)
Y = U @ [2.0, 0.02] + 0.6 + RANDOM.normal(size=30) / 4 + 9 * (np.arange(30) % 13 == 0)


def scenario(problem, header=("agent", "u", "v", "weight", "y"), targets=Y, **rest):
    rows = [["abc"[k % 3], *map(float, (*U[k], W[k], targets[k]))] for k in range(30)]
    problem = {"kind": "least-squares", "target": "y", "intercept": True, **problem}
    return load_scenario({"problem": {"data": [list(header), *rows], **problem}, **rest})


@pytest.mark.parametrize(
    ("algorithm", "problem"),
    [
        ("auto", {"l1": 1.5, "loss": {"kind": "huber", "scale": 0.5}}),
        ("admm", {"l1": 1.5, "loss": {"kind": "huber", "scale": 0.5}}),
        ("admm", {"l1": 9, "domain": "simplex"}),
        ("admm", {"l1": 1.5, "domain": {"kind": "ball", "radius": 1.5}}),
        ("admm", {"l1": 0.5, "kind": "logistic"}),
        ("zgs", {}),
        ("rlc", {"l1": 1.5}),
        ("rlc", {"l1": 9, "domain": "simplex"}),
        ({"kind": "mirror-prox", "mirror": "entropy"}, {"l1": 1.5, "domain": "positive"}),
    ],
)
def test_the_fit_is_the_centralised_one(algorithm, problem):
    x, logistic = cp.Variable(3), "kind" in problem
    fitted, targets = U @ x[:2] + x[2], (Y > 0.5) * 1.0 if logistic else Y
    losses = cp.huber(fitted - Y, 0.5 if "loss" in problem else 1e3) / 2
    if logistic:
        losses = cp.logistic(cp.multiply(1 - 2 * targets, fitted))
    limits = {"simplex": [x >= 0, cp.sum(x) == 1], "positive": [x >= 0], "None": []}
    penalty = 3 * (0.15 * cp.sum_squares(x[:2]) + problem.get("l1", 0) * cp.norm1(x[:2]))
    cp.Problem(
        cp.Minimize(W @ losses + penalty), limits.get(str(problem.get("domain")), [cp.norm(x) <= 1.5])
    ).solve()
    options = {"weight": "weight", "free_intercept": True, "ridge": 0.3, **problem}
    result = simulate(scenario(options, targets=targets, algorithm=algorithm))
    assert result.status == "converged"
    assert result.x == pytest.approx(x.value, abs=2e-4)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({}, "'weight' is fitted as a feature"),
        ({"features": ["u"]}, "'weight' is ignored"),
        ({"weight": "weight", "ridge": 1}, "ridge will shrink the intercept"),
        ({"weight": "weight", "l1": 1, "free_intercept": True}, None),
    ],
)
def test_a_note_says_what_the_defaults_do(problem, words):
    assert [words in note for note in prepare(scenario(problem)).notes] == [True] * bool(words)


@pytest.mark.parametrize("twin", ["gate.", "<b>gate</b>", "**gate**", "ga-te", "&quot;gate&quot;", "gate_"])
def test_a_note_names_landmarks_that_differ_by_punctuation(twin):
    data = [["agent", "landmark", "x", "y"], ["a", "gate", 1, 2], ["b", twin, 1, 2]]
    (note,) = prepare(load_scenario({"problem": {"kind": "landmarks", "data": data}})).notes
    assert f"'gate' and {twin!r}" in note


def test_punctuation_inside_a_number_is_no_slip():
    assert not list(lookalikes(["1.1", "11", "-1", "1", "r1-2", "r12", "+", "-"], "agents"))
    assert list(lookalikes(["r-1", "r1"], "agents"))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"weight": "u"}, "column 'u': a negative weight"),
        ({"weight": "y"}, "target or a feature too"),
        ({"weight": "mass"}, "mass"),
        ({"intercept": False, "free_intercept": True}, "no intercept to spare"),
        ({"loss": {"kind": "huber", "scale": 0}}, "scale"),
        ({"loss": "huber"}, "loss"),
    ],
)
def test_options_that_make_no_sense_are_refused(problem, words):
    with pytest.raises(InputError, match=words):
        prepare(scenario(problem))
