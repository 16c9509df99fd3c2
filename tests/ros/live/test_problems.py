"""Pose graphs, scenarios, and the two transports."""

import asyncio
import json
import signal

import numpy as np
import pytest

import swarm


def test_a_pose_graph_is_merged_as_gtsam_would(ros):
    import gtsam
    from ros.live.rig import transform

    ids, length, random = ("r1", "r2", "r3"), 12, np.random.default_rng(2)
    robots = {name: ros.start(name, problem="pose-graph", translation_sigma=0.2) for name in ids}
    truth = {}
    for name in ids:
        pose = gtsam.Pose3.Expmap(random.normal(0, 1.5, 6))
        for k in range(length):
            truth[f"{name}/{k}"] = pose = pose * gtsam.Pose3.Expmap(random.normal([0, 0, 0.4, 1, 0, 0], 0.1))
    keys = {name: k for k, name in enumerate(truth)}
    pairs = [(f"{name}/{k}", f"{name}/{k + 1}") for name in ids for k in range(length - 1)]
    pairs += [("r1/3", "r2/5"), ("r1/10", "r2/0"), ("r2/8", "r3/2"), ("r3/9", "r1/6"), ("r3/11", "r3/0")]
    graph, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
    noise = gtsam.noiseModel.Diagonal.Sigmas(np.repeat([0.05, 0.2], 3))
    for parent, child in pairs:
        seen = truth[parent].between(truth[child]) * gtsam.Pose3.Expmap(random.normal(0, 0.03, 6))
        graph.add(gtsam.BetweenFactorPose3(keys[parent], keys[child], seen, noise))
        turn = seen.rotation().toQuaternion().coeffs()
        robots[parent[:2]].send(
            "edges", transform(parent, child, seen.translation(), turn, 100 + keys[child])
        )
    graph.add(gtsam.NonlinearEqualityPose3(0, truth["r1/0"]))
    for name, key in keys.items():
        guesses.insert(key, truth[name])
    settings = gtsam.GaussNewtonParams()
    settings.setRelativeErrorTol(1e-14)
    settings.setAbsoluteErrorTol(1e-14)
    best = gtsam.GaussNewtonOptimizer(graph, guesses, settings).optimize()

    def pose3(stamped):
        at, q = stamped.pose.position, stamped.pose.orientation
        return gtsam.Pose3(gtsam.Rot3(q.w, q.x, q.y, q.z), np.array([at.x, at.y, at.z]))

    def merged():
        paths = [robot.last("path") for robot in robots.values()]
        found = [pose3(stamped) for path in filter(None, paths) for stamped in path.poses]
        return len(found) == len(truth) and all(
            found[0].between(pose).equals(best.atPose3(0).between(best.atPose3(key)), 1e-3)
            for key, pose in enumerate(found)
        )

    ros.until(merged)
    path = robots["r1"].last("path")
    assert [stamped.header.stamp.sec for stamped in path.poses[1:]] == list(range(101, 100 + length))
    assert {path.header.frame_id, path.poses[0].header.frame_id} == {"map"}


def settled(ros, robots):
    ids = [robot.name.split("/")[1] for robot in robots]
    ros.until(lambda: all([r.estimate.get("state") == "settled" for r in robots]))  # noqa: C419
    assert all(robot.estimate["members"] == ids for robot in robots)
    return [robot.estimate["x"] for robot in robots]


def test_the_two_transports_give_the_same_answer(ros, swarm_broker):
    random = np.random.default_rng(3)
    table = random.normal(0, 1, (12, 4))
    rows = [dict(zip("uvwy", row, strict=True), agent="abc"[k % 3]) for k, row in enumerate(table.tolist())]
    problem = {"kind": "least-squares", "target": "y", "intercept": False, "data": rows}
    (ros.folder / "fit.json").write_text(json.dumps({"algorithm": "newton", "problem": problem}))
    over_ros = settled(ros, robots := [ros.start(name, "fit.json", method="admm") for name in "abc"])
    ros.until(lambda: robots[0].health.get("method") == "admm")
    assert over_ros[0] == pytest.approx(np.linalg.lstsq(table[:, :3], table[:, 3])[0], abs=1e-5)

    # The same plan over MQTT, with one ROS node and two plain agents.
    shared = ["fit.json", "--algorithm", "admm", "--broker", swarm_broker.url]
    node = ros.start("a", *shared, "--ros-args", "-r", "__ns:=/mqtt", node="/mqtt/swarm")
    for name in "bc":
        ros.python("-m", "swarm", "agent", *shared, "--id", name, "--keep-running")
    ros.until(lambda: node.estimate.get("state") == "settled")
    assert node.estimate["members"] == list("abc")
    assert node.estimate["x"] == pytest.approx(over_ros[0], abs=1e-12)
    assert "joins the swarm 'fit' over the broker" in node.process.log
    assert node.process.end(signal.SIGINT) == 0


def test_a_scenario_may_give_each_agent_its_own_variables(ros):
    costs = {
        "solar": {"variables": ["kW"], "q": [0], "lower": 0, "upper": 6, "uses": {"power": [1]}},
        "battery": {"variables": ["kW"], "P": [1], "q": [1], "lower": 0, "uses": {"power": [1]}},
    }
    problem = {"kind": "allocation", "totals": {"power": {"equals": 10}}, "costs": costs}
    (ros.folder / "supply.json").write_text(json.dumps({"problem": problem}))
    robots = [ros.start(name, "supply.json") for name in costs]
    assert np.ravel(settled(ros, robots)) == pytest.approx([6, 4], abs=1e-5)
    robots[0].sight(gate=(1, 2, 3))
    ros.until(lambda: "the scenario's problem takes no sightings" in robots[0].health.get("message", ""))


async def test_a_node_and_a_plain_agent_map_together_on_a_broker(ros, swarm_broker):
    node = ros.start("r1", "--broker", swarm_broker.url, planar=True, sighting_sigma=0.5)
    async with swarm.Agent("cart", swarm.Landmarks(["gate"], [[0, 0]]), broker=swarm_broker.url) as agent:
        await asyncio.to_thread(node.sight, gate=(5, 10, 99))
        await asyncio.to_thread(ros.agree, [node], {"gate": (4, 8, 0)})
        async with asyncio.timeout(60):
            async for result in agent.results():
                if result.x == pytest.approx([4, 8]):
                    break
    assert (result.status, result.members) == ("converged", ("cart", "r1"))
    assert not [name for name, _ in ros.node.get_topic_names_and_types() if name.startswith("/swarm/")]
