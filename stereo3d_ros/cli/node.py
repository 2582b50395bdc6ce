"""Run the ROS 2 node. Parameters and remappings follow --ros-args."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [--ros-args [-p NAME:=VALUE] [-r FROM:=TO] [--params-file FILE] ...]"
    parser.epilog = "docs/reference/node.md lists the topics and parameters."
    parser.set_defaults(ros_args=[])


def run(args: argparse.Namespace) -> int:
    from stereo3d_ros.ros.node.main import run_node

    return run_node(args.ros_args)
