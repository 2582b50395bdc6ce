"""A front and a rear camera, each with a node in its own namespace. Copy it for your robot.

config/nav2_front_rear.yaml is its costmap. The cameras' drivers are not started.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription

ARGUMENTS = {
    "front_camera": ("stereo", "The front camera's preset."),
    "front_prefix": ("/front", "The namespace of its driver's topics."),
    "rear_camera": ("stereo", "The rear camera's preset."),
    "rear_prefix": ("/rear", "The namespace of its driver's topics."),
}


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, camera("front"), camera("rear")])


def camera(name: str) -> GroupAction:
    """The group keeps these arguments to this camera. Those of the command line reach both."""
    file = PythonLaunchDescriptionSource(str(Path(__file__).with_name("stereo3d.launch.py")))
    arguments = {
        "namespace": name,
        "camera": LaunchConfiguration(f"{name}_camera"),
        "prefix": LaunchConfiguration(f"{name}_prefix"),
    }
    return GroupAction([IncludeLaunchDescription(file, launch_arguments=arguments.items())])
