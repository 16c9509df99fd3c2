"""`newton` on drawn problems, by passes and by relay. SWARM_TEST_SEEDS draws more."""

import os

import pytest

from support import drawn, programs
from support.relays import run_relay
from support.trees import run_tree

SEEDS = int(os.environ.get("SWARM_TEST_SEEDS", 16))
RUNS = {"passes": run_tree, "relay": run_relay}


def cases(passes, relay):
    return [*(("passes", k) for k in range(passes)), *(("relay", k) for k in range(relay))]


@pytest.mark.parametrize(("way", "seed"), cases(4 * SEEDS, SEEDS))
def test_tables_with_offsets_and_odd_units_against_exact_arithmetic(way, seed):
    kind, ending, _ = drawn.judge(seed, RUNS[way])
    assert not ending.startswith("wrong")
    assert ending != "stalled" or kind != "map"


@pytest.mark.parametrize(("way", "seed"), cases(3 * SEEDS, SEEDS))
def test_domains_l1_and_constraints_against_cvxpy(way, seed):
    kind, ending, _ = programs.judge(seed, RUNS[way])
    assert not ending.startswith("wrong")
    assert ending != "stalled" or kind in ("python", "logistic")
