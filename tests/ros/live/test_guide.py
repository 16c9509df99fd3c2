"""The programs in docs/ros2.md, and the ament package. The `ros2` command and `launch` are not to be had."""

import asyncio
import os
import re
import runpy
import shlex
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

import swarm

ROOT = Path(__file__).parents[3]
PACKAGE = ROOT / "ros2"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/ros2.md").read_text(encoding="utf-8"), re.S)


def test_the_first_screen_and_the_agent_inside_a_node(ros):
    from geometry_msgs.msg import Point
    from ros.live.rig import transform

    commands = [shlex.split(line) for line in blocks("sh")[1].replace("\\\n", "").splitlines()]
    robots = [ros.start(None, *words[2:-1], node=f"/{words[3]}/swarm") for words in commands[:2]]
    (ros.folder / "scout.py").write_text(blocks("python")[0])
    scout = ros.python("scout.py")
    for *_, topic, _, text in commands[2:4]:
        fields = yaml.safe_load(text)
        at = fields["transform"]["translation"]
        message = transform(fields["header"]["frame_id"], fields["child_frame_id"], (at["x"], at["y"], 0))
        ros.publisher(type(message), topic).publish(message)
    ros.agree(robots, {"gate": (5, 2, 0)})

    ros.publisher(Point, "/gate").publish(Point(x=2.0, y=2.0, z=3.0))
    ros.agree(robots, {"gate": (4, 2, 1)})
    ros.until(lambda: "the gate is at [4.0, 2.0, 1.0]" in scout.log)
    assert scout.end(signal.SIGINT) == 0
    ros.agree(robots, {"gate": (5, 2, 0)})


async def test_an_embedded_agent_cleans_up_and_says_when_ros_has_gone(ros):
    def hidden():
        return [name for name in ros.node.get_node_names() if name.startswith("_swarm_transport")]

    def agent(name, mean):
        cost, timing = swarm.Quadratic([1], [-mean]), swarm.Timing(heartbeat=0.1)
        return swarm.Agent(
            name, cost, agents=["a", "b"], transport=swarm.RosTransport(ros.node), timing=timing
        )

    async with asyncio.timeout(60):
        async with agent("a", 1) as a, agent("b", 3) as b:  # The node is not spinning.
            assert [(await each.result()).x for each in (a, b)] == [pytest.approx([2])] * 2
            assert len(hidden()) == 2
        while hidden():
            await asyncio.sleep(0.05)
        async with agent("a", 1) as a:
            ros.context.shutdown()
            with pytest.raises(swarm.BrokerError, match="ROS was shut down"):
                await a.result()
    with pytest.raises(swarm.InputError, match=r"takes an rclpy\.node\.Node"):
        swarm.RosTransport("r1")


def launched(monkeypatch, **arguments):
    """The nodes that the launch file asks for, found with stand-ins for `launch` that only record."""
    actions = SimpleNamespace(
        DeclareLaunchArgument=lambda name, default_value, description: (name, default_value),
        OpaqueFunction=lambda function: function,
    )
    monkeypatch.setitem(sys.modules, "launch", SimpleNamespace(LaunchDescription=list))
    monkeypatch.setitem(sys.modules, "launch.actions", actions)
    monkeypatch.setitem(sys.modules, "launch_ros.actions", SimpleNamespace(Node=SimpleNamespace))
    *declared, nodes = runpy.run_path(PACKAGE / "launch/robots.launch.py")["generate_launch_description"]()
    return nodes(SimpleNamespace(launch_configurations=dict(declared) | arguments))


def test_the_launch_files_node_publishes_what_rviz_is_set_to_show(ros, monkeypatch):
    from catkin_pkg.package import parse_package

    package = parse_package(str(PACKAGE), warnings=(warnings := []))
    assert (package.get_build_type(), warnings) == ("ament_cmake", [])
    settings = str(PACKAGE / "config/swarm.yaml")
    *nodes, rviz = launched(monkeypatch, robots="r1, r2", params_file=settings, rviz="true")
    assert [(node.package, node.arguments) for node in nodes] == [
        (package.name, ["--id", name]) for name in ("r1", "r2")
    ]

    # The script finds `swarm` on the PATH.
    (command := ros.folder / "swarm").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m swarm "$@"\n')
    command.chmod(0o755)
    monkeypatch.setenv("PATH", f"{ros.folder}{os.pathsep}{os.environ['PATH']}")
    script = PACKAGE / "scripts" / nodes[0].executable
    process = ros.run(script, *nodes[0].arguments, "--ros-args", "--params-file", nodes[0].parameters[0])
    displays = yaml.safe_load(Path(rviz.arguments[1]).read_text())["Visualization Manager"]["Displays"]
    shown = {each["Topic"]["Value"]: each["Class"].split("/")[1] for each in displays if "Topic" in each}
    for topic in ("/r1/swarm/map", "/r1/swarm/labels", "/r1/swarm/path"):
        [publisher] = ros.until(lambda topic=topic: ros.node.get_publishers_info_by_topic(topic))
        assert publisher.topic_type.endswith(f"/{shown[topic]}")
    ros.until(lambda: "joins" in process.log)
    assert process.end(signal.SIGINT) == 0
