"""One node for each of several robots on this machine, and RViz if it is asked for.

ros2 launch swarm_descent_ros robots.launch.py robots:=r1,r2,r3 rviz:=true
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

SHARE = Path(__file__).parents[1]
#: For each argument, its default and what it is.
ARGUMENTS = {
    "robots": ("r1,r2,r3", "The robots' ids, with commas between them."),
    "scenario": ("", "A scenario. With none, the robots form an open swarm."),
    "broker": ("", "The URL of an MQTT broker. With none, the robots talk over ROS."),
    "params_file": ("", "The nodes' parameters. config/swarm.yaml is one to copy."),
    "use_sim_time": ("false", "Stamp the outputs by /clock."),
    "rviz": ("false", "Start RViz, which shows the map of r1 and the paths of r1, r2 and r3."),
}


def nodes(context):
    given = context.launch_configurations
    clock = {"use_sim_time": given["use_sim_time"].lower() in ("true", "1")}
    shared = [given["scenario"]] if given["scenario"] else []
    shared += ["--broker", given["broker"]] if given["broker"] else []
    actions = [
        Node(
            package="swarm_descent_ros",
            executable="swarm_node",
            arguments=[*shared, "--id", robot.strip()],
            parameters=[*filter(None, [given["params_file"]]), clock],
            output="screen",
        )
        for robot in given["robots"].split(",")
        if robot.strip()
    ]
    if given["rviz"].lower() in ("true", "1"):
        view = ["-d", str(SHARE / "rviz" / "swarm.rviz")]
        actions.append(Node(package="rviz2", executable="rviz2", arguments=view, parameters=[clock]))
    return actions


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
