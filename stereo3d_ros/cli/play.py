"""Publish any input live, as a stereo camera would. Remappings follow --ros-args."""

import argparse

from stereo3d_ros.cli.inputs import INPUT_HELP, add_input_options, source_from
from stereo3d_ros.text.arguments import number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=INPUT_HELP)
    parser.add_argument(
        "--speed", type=number(0.01, 1000), default=1.0, help="times real time (default: 1)"
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument(
        "--keep-stamps",
        action="store_true",
        help="send the input's own stamps, and /clock, rather than move them to the present",
    )
    parser.add_argument(
        "--wait",
        type=number(0, 86400, "seconds"),
        default=10.0,
        metavar="S",
        help="for a subscriber to the images, before starting without one (default: 10)",
    )
    parser.add_argument(
        "--lockstep",
        nargs="?",
        const="stereo3d/status",
        metavar="TOPIC",
        help="lose no frame: send the next when the node has answered on TOPIC (stereo3d/status)",
    )
    add_input_options(parser)
    parser.set_defaults(ros_args=[])


def run(args: argparse.Namespace) -> int:
    with source_from(args) as source:
        source.check()
        from stereo3d_ros.ros.tools.player import Playback, play

        playback = Playback(args.speed, args.loop, args.keep_stamps, args.wait, args.lockstep)
        frames = play(source, playback, args.ros_args)
    print(f"Published {frames} frames")
    return 0
