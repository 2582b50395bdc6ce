"""Play a bag or a folder into the node, and show the result in RViz."""

import shlex
from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

ARGUMENTS = {
    "input": (None, "Any input of stereo3d play, such as a bag or a KITTI folder."),
    "split": ("", "KITTI: a split's name or file, or a drive's number."),
    "speed": ("1", "Times real time."),
    "loop": ("true", "false plays the input once, and then ends the launch."),
    "play_args": ("", "More options for stereo3d play, such as '--calibration FILE'."),
    "rviz": ("true", "false leaves RViz out."),
}
WAIT_FOR_NODE = "3600"  # seconds: its first start on a GPU builds an engine


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    # It also takes its own arguments from the command line: model, backend, fixed_frame and so on.
    node = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(Path(__file__).with_name("stereo3d.launch.py")))
    )
    return LaunchDescription([*declared, node, OpaqueFunction(function=player)])


def player(context: object) -> list[Node]:
    given = {name: LaunchConfiguration(name).perform(context) for name in (*ARGUMENTS, "namespace")}
    if given["loop"].lower() not in ("true", "false", "1", "0"):
        raise RuntimeError(f"loop:={given['loop']} is not valid: it must be true or false")
    arguments = ["play", given["input"], "--speed", given["speed"], "--wait", WAIT_FOR_NODE]
    arguments += ["--split", given["split"]] if given["split"] else []
    arguments += ["--loop"] if given["loop"].lower() in ("true", "1") else []
    return [
        Node(
            package="stereo3d_ros",
            executable="stereo3d",
            namespace=given["namespace"].strip("/") or None,
            arguments=[*arguments, *shlex.split(given["play_args"])],
            output="screen",
            on_exit=Shutdown(),
        )
    ]
