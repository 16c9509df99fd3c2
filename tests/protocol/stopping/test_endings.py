"""Each way for a run to end has its name and its explanation."""

import json

import numpy as np
import pytest

from support.problems import error, optimum, random_table
from swarm import Ball, CostError, Function, LeastSquares, Logistic, Objective, Positive, Quadratic, simulate


def bowls(*centres):
    return {f"a{k}": Quadratic([1.0], [-centre]) for k, centre in enumerate(centres)}


def test_a_step_too_long_is_explained_and_never_printed_as_nan():
    result = simulate(bowls(1, 2, 6), algorithm={"kind": "rlc", "step": 50})
    assert result.status == "diverged"
    assert "step" in result.message
    assert result.x is None
    json.dumps(result.to_json(), allow_nan=False)


def test_max_rounds_is_kept_to():
    result = simulate(bowls(1, 2, 6), algorithm="rlc", stop={"max_rounds": 12})
    assert (result.status, result.rounds) == ("max-rounds", 12)
    assert {agent.state for agent in result.agents.values()} == {"stopped"}


def test_timeout():
    assert simulate(bowls(1, 2, 6), network={"delay": 0.5}, stop={"timeout": 3}).status == "timeout"


def test_one_agent_alone_converges():
    assert simulate(bowls(4)).x == pytest.approx([4])


def test_a_cost_with_no_minimum():
    result = simulate({"a": Quadratic([1, 0], [0, 1]), "b": Quadratic([1, 0], [0, 2])})
    assert result.status == "diverged"
    assert "no minimum" in result.message


def test_labels_that_can_be_separated():
    rows = np.random.default_rng(0).normal(size=(3, 10, 2))
    result = simulate({f"a{k}": Logistic(a, a @ [1, 2] > 0) for k, a in enumerate(rows)})
    assert result.status in ("diverged", "stalled")
    assert "ridge" in result.message


def test_collinear_columns_give_one_optimum_of_many_and_say_so():
    rng = np.random.default_rng(1)
    rows, targets = rng.normal(size=(3, 10, 2)) @ [[1, 0, 2], [0, 1, 1]], rng.normal(size=(3, 10))
    result = simulate({f"a{k}": LeastSquares(rows[k], targets[k]) for k in range(3)})
    assert result.converged
    assert sum("no unique answer" in note for note in result.notes) == 1
    rows, targets = rows.reshape(30, 3), targets.ravel()
    assert rows @ result.x == pytest.approx(rows @ np.linalg.lstsq(rows, targets)[0], abs=1e-4)


def test_a_tolerance_below_rounding_error_stalls():
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(3, 10, 2)) @ [[1, 1], [0, 1e-5]]
    costs = {f"a{k}": LeastSquares(rows[k], rng.normal(size=10)) for k in range(3)}
    result = simulate(costs, stop={"tolerance": 1e-12})
    assert result.status == "stalled"
    assert "rounding" in result.message


@pytest.mark.parametrize(
    "limits",
    [
        (Quadratic(q=[1, 0], r=1), Quadratic(q=[-1, 0], r=1)),
        (Quadratic([2, 2], [-6, 0], 8), Quadratic([2, 2], [6, 0], 8)),
    ],
)
def test_constraints_that_cannot_all_hold(limits):
    costs = {
        name: Objective(Quadratic([1, 1], [0, 1]), inequalities=[g])
        for name, g in zip("ab", limits, strict=True)
    }
    result = simulate(costs)
    assert result.status == "diverged"
    assert "constraints" in result.message


def test_a_huber_cost_started_on_its_straight_part():
    def huber(centre):
        def value(x):
            return np.where(abs(x - centre) < 1, (x - centre) ** 2 / 2, abs(x - centre) - 0.5).sum()

        return Function(value, lambda x: np.clip(x - centre, -1, 1), dimension=1)

    result = simulate({"a": huber(30.0), "b": huber(30.6), "c": huber(-5.0)})
    assert result.converged
    assert result.x == pytest.approx([29.8], abs=3e-4)


def test_a_cost_that_raises_ends_its_agent_and_the_rest_go_on():
    rng = np.random.default_rng(3)
    tables, calls = {name: random_table(rng) for name in "abc"}, []

    def gradient(x):
        calls.append(x)
        if len(calls) > 40:
            raise OSError("the sensor is gone")
        return x

    broken = Function(lambda x: x @ x / 2, gradient, dimension=3)
    result = simulate({name: table.cost() for name, table in tables.items()} | {"d": broken}, algorithm="rlc")
    assert result.converged
    assert (result.agents["d"].state, result.missing) == ("failed", ("d",))
    assert "the sensor is gone" in result.agents["d"].message
    assert error(result.x, optimum(tables.values())) <= 1e-5
    with pytest.raises(CostError, match="the sensor is gone"):
        simulate({"d": broken})


@pytest.mark.parametrize("method", ["auto", "rlc"])
@pytest.mark.parametrize("slope", [1e-4, 1e4])
def test_linear_costs_at_any_scale(method, slope):
    slopes = {"a": [-3 * slope, 0], "b": [0, -4 * slope]}
    costs = {name: Objective(Quadratic(q=q), domain=Ball()) for name, q in slopes.items()}
    result = simulate(costs, algorithm=method, stop={"max_rounds": 1000})
    assert result.converged
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-5)


def test_a_cost_that_is_infinite_on_the_edge_of_its_domain():
    def barrier(weight):
        cost = Function(lambda x: x.sum() - weight * np.log(x).sum(), lambda x: 1 - weight / x, dimension=1)
        return Objective(cost, domain=Positive(), start=[1.0])

    result = simulate({"a": barrier(0.1), "b": barrier(0.3)})
    assert (result.status, result.missing) == ("converged", ())
    assert result.x == pytest.approx([0.2], abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "rlc"])
def test_a_whole_stretch_of_optima(method):
    def hinge(corner):
        return Function(
            lambda x: (np.minimum(x - corner, 0) ** 2).sum() / 2,
            lambda x: np.minimum(x - corner, 0),
            dimension=1,
        )

    result = simulate(
        {name: hinge(k + 1) for k, name in enumerate("abc")}, algorithm=method, stop={"max_rounds": 999}
    )
    assert result.converged
    assert result.x[0] >= 3 - 3e-5


def test_constraints_that_hold_only_far_away_are_not_called_infeasible():
    limits = {"a": Quadratic(q=[-1, -1e-7], r=1), "b": Quadratic(q=[1, 0])}
    costs = {name: Objective(Quadratic([1, 1e-14]), inequalities=[g]) for name, g in limits.items()}
    assert simulate(costs, algorithm="constrained-mirror", stop={"max_rounds": 300}).status == "max-rounds"
    assert error(simulate(costs).x, [0, 1e7]) <= 1e-5


def test_time_can_run_out_while_some_are_still_waiting():
    result = simulate(bowls(1, 2, 6), events=[{"at": 0, "cut": [["a0", "a1"]]}], stop={"timeout": 2})
    assert result.status == "timeout"
    assert "still waiting" in result.message


@pytest.mark.parametrize("event", [{"leave": "a1"}, {"crash": "a1"}, {"cut": [["a0", "a1"]]}])
def test_an_event_before_the_agents_have_met(event):
    result = simulate(bowls(1, 3.5, 6), events=[{"round": 0, **event}], stop={"timeout": 20})
    assert result.converged
    assert result.x == pytest.approx([3.5], abs=4e-5)
