"""What a ROS user expects of any node."""

import signal

import pytest


def test_remapping_parameters_and_simulated_time(ros):
    from geometry_msgs.msg import TransformStamped
    from rclpy.qos import qos_profile_sensor_data
    from ros.live.rig import transform
    from rosgraph_msgs.msg import Clock

    (ros.folder / "node.yaml").write_text(
        "/**: {ros__parameters: {frame: world, use_sim_time: true, "
        "qos_overrides./tags.subscription.reliability: best_effort}}"
    )
    names = ["-r", "__ns:=/hall/r1", "-r", "__node:=mapper", "-r", "~/sightings:=/tags"]
    words = ["--ros-args", *names, "--params-file", "node.yaml", "--", "--algorithm", "newton"]
    robot = ros.start(None, *words, node="/hall/r1/mapper", sighting_sigma=1, swarm=7)
    tags = ros.node.create_publisher(TransformStamped, "/tags", qos_profile_sensor_data)
    clock, now = ros.publisher(Clock, "/clock"), Clock()
    now.clock.sec = 42

    def stamped_by_the_paused_clock():
        clock.publish(now)
        return robot.health.get("stamp") == 42

    ros.until(stamped_by_the_paused_clock)
    ros.until(tags.get_subscription_count)
    tags.publish(transform("/world", "gate", (0, 0, 0)))
    ros.agree([robot], {"gate": (0, 0, 0)})
    refused = robot.set("sighting_sigma", -1.0)
    assert (refused.successful, "sighting_sigma is -1.0" in refused.reason) == (False, True)
    assert not robot.set("frame", "odom").successful
    assert robot.set("sighting_sigma", 0.5).successful
    tags.publish(transform("world", "gate", (5, 0, 0)))
    ros.agree([robot], {"gate": (4, 0, 0)})
    header = robot.last("map").markers[0].header
    assert (header.frame_id, header.stamp.sec, ros.until(lambda: robot.health)["id"]) == (
        "world",
        42,
        "hall/r1",
    )
    assert "hall/r1 joins the swarm '7' over the ROS network, and reads /tags" in robot.process.log

    # `ros2 launch` passes on a Ctrl-C that the terminal has sent already.
    robot.process.popen.send_signal(signal.SIGINT)
    ros.spin(0.05)
    assert robot.process.end(signal.SIGINT) == 0


def test_names_that_ros_forbids_and_an_id_that_is_taken(ros):
    from std_msgs.msg import UInt8MultiArray

    from swarm.ros.plan import namespace_of
    from swarm.transport.ros.topics import common_topic

    hall = {"swarm": "'hall #2/é'"}
    robots = [ros.start(name, node=f"{namespace_of(name)}/swarm", **hall) for name in ("r-1", "r_1")]
    stranger = ros.start("r_1", "--ros-args", "-r", "__ns:=/elsewhere", node="/elsewhere/swarm")
    for robot, x in zip([*robots, stranger], (0, 2, 100), strict=True):
        robot.sight(gate=(x, 0, 0))
    ros.agree(robots, {"gate": (1, 0, 0)})
    ros.agree([stranger], {"gate": (100, 0, 0)})

    twin = ros.start("r-1", "--ros-args", "-r", "__ns:=/twin", **hall)
    assert twin.process.end() == 2
    assert "[twin.swarm]: another agent with the id 'r-1' has been running" in twin.process.log

    def noise_is_refused():  # Packets are best-effort, so the first may be lost.
        ros.publisher(UInt8MultiArray, common_topic("hall #2/é")).publish(UInt8MultiArray(data=b"noise"))
        return any("it is no envelope" in robot.process.log for robot in robots)

    ros.until(noise_is_refused)
    robots[0].sight(gate=(4, 0, 0))
    ros.agree(robots, {"gate": (2, 0, 0)})


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("", 2, "give this agent an id"),
        ("--id r1 --ros-args -p method:=amdm", 2, "the parameter method is 'amdm'"),
        ("--id r1 --ros-args -r nonsense", 2, "ROS could not start the node"),
        ("--id r1 --broker mqtt://127.0.0.1:1 --ros-args -p connect:=0.2", 3, "mqtt://127.0.0.1:1"),
    ],
)
def test_a_node_that_cannot_start_says_why(ros, words, code, cause):
    process = ros.start(None, *words.split()).process
    assert process.end() == code
    assert cause in process.log.splitlines()[-1]
