"""How many rounds and bytes `newton` takes in the simulator."""

import numpy as np
import pytest

from support.drawn import exact_least_squares
from support.problems import error, optimum, random_table
from support.trees import run_tree
from swarm import Landmarks, LeastSquares, Objective, simulate


def tables(count, **options):
    rng = np.random.default_rng(count)
    return {f"a{k:02}": random_table(rng, **options) for k in range(count)}


@pytest.mark.parametrize("mode", ["lockstep", "free"])
@pytest.mark.parametrize("depth", [1, 2, 5, 10])
def test_a_quadratic_problem_takes_five_times_the_depth_of_the_tree(depth, mode):
    held = tables(2 * depth + 1)
    result = simulate({name: table.cost() for name, table in held.items()}, mode=mode)
    assert (result.status, result.algorithm, result.evidence) == ("converged", "newton", "exact")
    assert result.rounds <= 5 * depth + 4
    assert max(error(agent.x, optimum(held.values())) for agent in result.agents.values()) < 1e-13


def test_twenty_agents_on_the_automatic_graph():
    result = simulate({name: table.cost() for name, table in tables(20).items()}, topology="auto")
    assert result.converged
    assert result.rounds <= 14


def test_l1_takes_no_further_pass():
    assert run_tree({name: Objective(table.cost(), l1=2.0) for name, table in tables(4).items()}).passes == 2


def test_a_warm_start_saves_passes():
    held = tables(4, logistic=True)
    costs = {name: table.cost() for name, table in held.items()}
    cold = run_tree(costs)
    warm = run_tree(costs, memories=cold.memories)
    assert warm.passes <= 2 < cold.passes
    assert error(warm.solutions["a01"].point.x, optimum(held.values())) < 1e-9


def test_a_polynomial_in_raw_units_keeps_ten_digits():
    loads = np.linspace(1.5e5, 3e6, 40)
    rows = np.column_stack([loads, loads**2, np.ones(40)])
    targets = rows @ [7e-7, -3e-15, 6e-4] + 2e-4 * np.random.default_rng(0).normal(size=40)
    result = simulate({f"a{k}": LeastSquares(rows[k::4], targets[k::4]) for k in range(4)})
    assert result.x == pytest.approx(exact_least_squares(rows, targets), rel=1e-10, abs=0)


def test_a_larger_map_takes_the_same_rounds_and_bytes_in_proportion():
    def run(count):
        rng, names = np.random.default_rng(0), np.array([f"l{k:04}" for k in range(count)])
        seen = [np.arange(k * count // 10, (k + 2) * count // 10) % count for k in range(10)]
        points = rng.normal(size=(10, count // 5, 2))
        result = simulate({f"a{k}": Landmarks(list(names[seen[k]]), points[k]) for k in range(10)})
        means = np.zeros((count, 2))
        np.add.at(means, np.concatenate(seen), points.reshape(-1, 2) / 2)
        assert result.agents["a7"].x == pytest.approx(means.ravel(), abs=1e-14)
        return result

    small, large = run(500), run(5000)
    assert max(small.rounds, large.rounds) <= 29
    assert large.bytes < 11 * small.bytes
