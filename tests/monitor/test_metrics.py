"""The monitor's curves, against answers worked out by hand from the agents' own estimates."""

import threading

import numpy as np
import pytest

import swarm
from swarm import Function, Monitor, Objective, Quadratic
from swarm.monitor.record import history as store
from swarm.monitor.reference import epochs
from swarm.monitor.view import view
from swarm.orchestrator.given import as_mission
from swarm.orchestrator.simulation import Simulation
from swarm.protocol.wire.messages import Report

NAMES = list("abcde")
WEIGHTS = np.array([1.0, 4.0, 0.5, 3.0, 1.5])
HOMES = np.array([[0.0, 0], [8, 1], [12, 9], [5, 10], [-2, 6]])
COSTS = {name: Quadratic([w, w], -w * home) for name, w, home in zip(NAMES, WEIGHTS, HOMES, strict=True)}


def centre(names):
    places = [NAMES.index(name) for name in names]
    return np.average(HOMES[places], axis=0, weights=WEIGHTS[places])


def distance(x, optimum):
    return np.nanmax(abs(x - optimum)) / max(1, abs(optimum).max())


def followed(costs=COSTS, **settings):
    monitor = Monitor()
    return swarm.simulate(costs, monitor=monitor, **({"algorithm": "admm"} | settings)), monitor.trace()


def test_each_row_is_what_the_agents_held_at_that_round():
    monitor, said = Monitor(), {}
    settings = {"algorithm": "rlc", "network": {"jitter": 0.05, "loss": 0.1}, "telemetry": {"every": 1}}
    simulation = Simulation(as_mission(COSTS, settings), monitor)
    hear = simulation.simulator.listener

    def overhear(message):
        for sample in message.samples if isinstance(message, Report) else ():
            said.setdefault(sample.round, {})[message.sender] = sample
        hear(message)

    simulation.simulator.listener = overhear
    result, trace = simulation.run(), monitor.trace()
    whole = [k for k, round in enumerate(trace.rounds) if len(said[round]) == 5]
    assert len(whole) > 20
    for k in whole:
        samples = [said[trace.rounds[k]][name] for name in NAMES]
        x = np.array([sample.x for sample in samples])
        np.testing.assert_array_equal(trace.x[k], x)
        assert trace.error[k] == pytest.approx(distance(x, centre(NAMES)), abs=1e-14)
        assert trace.disagreement[k] == np.ptp(x, axis=0).max()
        assert trace.step[k] == max(sample.step for sample in samples)
        rise = WEIGHTS.sum() / 2 * ((x.mean(axis=0) - centre(NAMES)) ** 2).sum()
        assert trace.gap[k] == pytest.approx(rise, rel=1e-6, abs=1e-18)
    assert (np.diff(trace.rounds) > 0).all()
    assert (np.diff(trace.messages) >= 0).all()
    assert 0.9 * result.bytes < trace.bytes[-1] <= result.bytes
    assert 0 < trace.resends[-1] <= result.resends


@pytest.mark.parametrize("mode", ["lockstep", "free"])
def test_the_reference_follows_the_membership(mode):
    events = [{"at": 5, "crash": "b"}, {"at": 10, "start": "b"}, {"at": 15, "leave": "d"}]
    result, trace = followed(mode=mode, events=events)
    changes = [event for event in trace.events if event.agents]
    assert [(e.kind, *e.agents) for e in changes] == [("crash", "b"), ("start", "b"), ("leave", "d")]
    stretch = np.searchsorted([event.seconds for event in changes], trace.seconds, side="right")
    for number, members in enumerate(["abcde", "acde", "abcde", "abce"]):
        rows = np.flatnonzero(stretch == number)
        assert set(trace.members[rows]) == {len(members)}
        expected = [distance(trace.x[k], centre(members)) for k in rows]
        np.testing.assert_allclose(trace.error[rows], expected, atol=1e-13)
        assert expected[0] > 1e-3 > 1e-5 > expected[-1]
    assert result.error == pytest.approx(distance(result.x, centre("abce")), abs=1e-14)


def test_what_a_crashed_agent_last_reported_is_not_held_against_the_others():
    _, trace = followed(algorithm="rlc", network={"delay": 0.02}, events=[{"round": 22, "crash": "c"}])
    reported = trace.rounds <= trace.states["c"].round
    assert 0 < reported.sum() < (trace.members == 5).sum()
    np.testing.assert_array_equal(np.isnan(trace.x[:, 2, 0]), ~reported)


def test_each_part_has_its_own_reference():
    result, trace = followed(topology="line", events=[{"round": 4, "cut": [["b", "c"]]}])
    assert result.status == "partitioned"
    errors = [distance(result.agents[part[0]].x, centre(part)) for part in ("ab", "cde")]
    assert result.error == trace.error[-1] == pytest.approx(max(errors), abs=1e-14)
    assert trace.disagreement[-1] == pytest.approx(abs(centre("ab") - centre("cde")).max(), rel=1e-4)
    assert [link["health"] for link in view(trace)["graph"]["links"]] == ["up", "down", "up", "up"]


async def test_the_reference_follows_a_replaced_cost_over_mqtt():
    monitor = Monitor()
    async with swarm.Swarm({"a": COSTS["a"], "b": COSTS["b"]}, monitor=monitor) as running:
        first = await running.result()
        await running.set_cost("b", COSTS["d"])
        second = await running.result()
    assert first.error == pytest.approx(distance(first.x, centre("ab")), abs=1e-14)
    assert second.error == pytest.approx(distance(second.x, centre("ad")), abs=1e-14)
    np.testing.assert_allclose(monitor.trace().reference, centre("ad"))
    assert ("b",) in [event.agents for event in monitor.trace().events if event.kind == "cost"]


def test_violation():
    fence = Quadratic(q=[1, 0], r=-2)
    result, trace = followed(COSTS | {"c": Objective(COSTS["c"], inequalities=[fence])})
    np.testing.assert_allclose(trace.reference, [2, centre(NAMES)[1]])
    np.testing.assert_allclose(trace.violation, np.maximum(trace.x[:, 2, 0] - 2, 0), atol=1e-12)
    assert result.error < 1e-5


def test_no_error_without_a_single_optimum():
    result, trace = followed({name: swarm.LeastSquares([[1, 1]], [k]) for k, name in enumerate("abc")})
    assert result.error is None
    assert np.isnan(trace.error).all()
    assert trace.disagreement[0] > 0


def test_a_users_cost_is_scored_at_the_end(tmp_path):
    costs = {name: Function(cost.value, cost.gradient, dimension=2) for name, cost in COSTS.items()}
    swarm.simulate(costs, monitor=Monitor(tmp_path), algorithm="admm")
    trace = swarm.load_record(tmp_path)
    np.testing.assert_allclose(trace.error, [distance(x, centre(NAMES)) for x in trace.x], atol=1e-11)


@pytest.mark.parametrize("fault", ["raises", "hangs"])
def test_a_cost_that_fails_for_the_monitor_leaves_the_answer_alone(fault, monkeypatch):
    monkeypatch.setattr(epochs, "_PATIENCE", 0.05)
    agents, release = threading.current_thread(), threading.Event()

    def gradient(x):
        if threading.current_thread() is not agents and (fault == "raises" or release.wait()):
            raise RuntimeError("the sensor is busy")
        return x

    result, _ = followed({"a": Function(lambda x: x @ x / 2, gradient, dimension=2), "b": COSTS["b"]})
    release.set()
    assert result.converged
    assert result.error is None


def test_memory_is_bounded(monkeypatch):
    settings = {"algorithm": "rlc", "telemetry": {"every": 1}, "stop": {"tolerance": 1e-12}}
    _, whole = followed(**settings)
    monkeypatch.setattr(store, "MOST_ROWS", 30)
    monkeypatch.setattr(store, "MOST_NUMBERS", 100)
    _, thin = followed(**settings)
    assert len(thin.x) <= 10 < len(thin.rounds) <= 30 < len(whole.rounds)
    assert list(thin.rounds[[0, -1]]) == list(thin.x_rounds[[0, -1]]) == list(whole.rounds[[0, -1]])
    np.testing.assert_array_equal(thin.error, whole.error[np.isin(whole.rounds, thin.rounds)])
    np.testing.assert_array_equal(thin.x, whole.x[np.isin(whole.rounds, thin.x_rounds)])


@pytest.mark.parametrize("slow", ["a", "d", None])
def test_the_table_names_who_holds_the_others_up(slow):
    monitor = Monitor()
    simulation = Simulation(as_mission(COSTS, {"algorithm": "admm", "network": {"delay": 0.005}}), monitor)
    if slow:
        simulation.simulator.hosts[slow].slowness = 0.05
    simulation.run()
    assert [row["name"] for row in view(monitor.trace())["agents"] if row["slow"]] == ([slow] if slow else [])


def test_divergence_gives_a_trace_that_can_be_shown():
    result, trace = followed(algorithm={"kind": "mirror-descent", "dt": 5})
    assert view(trace)["status"] == result.status == "diverged"
    assert trace.error[-1] > 1e3 * trace.error[0]
