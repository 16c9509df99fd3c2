"""From messages to a cost, and from an answer to shapes, with plain objects in place of ROS's."""

from dataclasses import replace
from math import cos, inf, nan, pi, sin
from types import SimpleNamespace as Bag

import pytest

import swarm
from swarm.ros import shapes
from swarm.ros.intake import Intake
from swarm.ros.plan import default_parameters, make_plan


def transform(parent, child, position=(1, 2, 3), rotation=(0, 0, 0, 1), stamp=0):
    shift, turn = (Bag(**dict(zip("xyzw", part, strict=False))) for part in (position, rotation))
    header = Bag(frame_id=parent, stamp=stamp)
    return Bag(header=header, child_frame_id=child, transform=Bag(translation=shift, rotation=turn))


def intake(agent="r1", scenario=None, **values):
    parameters = default_parameters(scenario, None).changed(values)
    return Intake(make_plan(agent, scenario, parameters).objective, parameters)


def answer(held):
    held.feed(lambda objective: None)
    result = swarm.simulate({"r1": held.objective, "r2": held.objective})
    assert result.converged
    return replace(result, agents={"r1": result.agents["r1"]})


@pytest.mark.parametrize(
    ("topic", "message", "reason"),
    [
        ("sightings", transform("map", "a", (1, nan, 3)), "number"),
        ("sightings", transform("map", "a", (1, 2, -inf)), "number"),
        ("sightings", transform("map", "a", rotation=(nan, 0, 0, 1)), "number"),
        ("sightings", transform("map", "a", (1e300, 0, 0)), "number"),
        ("sightings", transform("map", " "), "name"),
        ("sightings", transform("map", "a\nb"), "name"),
        ("sightings", transform("map", "a" * 121), "name"),
        ("sightings", transform("odom", "a"), "frame"),
        ("edges", transform("", "b"), "name"),
        ("edges", transform("a", "a"), "name"),
        ("edges", transform("a", "b", rotation=(0, 0, 0, 0)), "number"),
        ("edges", transform("a", "b", rotation=(0, 0, 1.57, 1)), "number"),
    ],
)
def test_a_bad_message_is_dropped_counted_and_logged_once(topic, message, reason, caplog):
    if topic == "edges":
        pytest.importorskip("gtsam")
    held = intake(problem="landmarks" if topic == "sightings" else "pose-graph")
    for each in (message, transform("map", "good"), message):
        held.offer(topic, each)
    held.feed(lambda objective: None)
    assert held.tally[:2] == (1, {reason: 2})
    assert [record.getMessage().split(":")[0] for record in caplog.records] == [
        f"dropped a message on {topic}"
    ]


def test_a_sighting_that_the_swarm_refuses_takes_no_other_with_it():
    def set_cost(objective):
        if "ghost.x" in objective.variables:
            raise swarm.InputError("it is not on the list")

    held = intake()
    for k in range(9):
        held.offer("sightings", transform("", "ghost" if k in (2, 7) else "a.b", (k, 0, 0)))
    held.feed(set_cost)
    assert held.tally[:3] == (7, {"problem": 2}, "sightings: it is not on the list")
    assert shapes.landmarks(answer(held)) == {"a.b": pytest.approx((27 / 7, 0, 0))}


def test_huber_holds_a_false_sighting_to_its_scale():
    held = intake(huber_scale=1, planar=True)
    for x in (0, 0, 1000):
        held.offer("sightings", transform("map", "gate", (x, 0, 5)))
    assert shapes.landmarks(answer(held)) == {"gate": pytest.approx((0.5, 0, 0), abs=1e-5)}


def test_sightings_add_to_a_scenarios_rows_in_its_own_dimensions():
    held = intake("scout", "meeting-point")
    held.offer("sightings", transform("map", "meeting", (4, 6, 9)))
    assert shapes.landmarks(answer(held)) == {"meeting": pytest.approx((2, 3, 0))}


def test_planar_edges_make_a_path_with_their_stamps_and_sigmas():
    pytest.importorskip("gtsam")
    held, left = intake(problem="pose-graph", planar=True), (0, 0, sin(pi / 4), cos(pi / 4))
    held.offer("edges", transform("r1/0", "r1/1", (1, 0, 7), left, stamp=10))
    held.offer("edges", transform("r1/1", "r1/2", (1, 0, 0), stamp=11))
    held.parameters = held.parameters.changed({"translation_sigma": 0.05})
    held.offer("edges", transform("r1/1", "r1/2", (6, 0, 0), stamp=12))
    held.offer("edges", transform("r1/1", "r2/9", stamp=13))
    result = answer(held)
    assert shapes.keyframes(result) == [
        ("r1/0", pytest.approx((0, 0, 0), abs=1e-5), pytest.approx((0, 0, 0, 1), abs=1e-5)),
        ("r1/1", pytest.approx((1, 0, 0), abs=1e-5), pytest.approx(left, abs=1e-5)),
        ("r1/2", pytest.approx((1, 5, 0), abs=1e-5), pytest.approx(left, abs=1e-5)),
    ]
    assert shapes.landmarks(result) == {}
    assert held.stamps == {"r1/0": 10, "r1/1": 10, "r1/2": 11, "r2/9": 13}
