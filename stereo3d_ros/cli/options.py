"""Options that several subcommands share."""

import argparse
from typing import TYPE_CHECKING, Any

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text.arguments import count, number

if TYPE_CHECKING:
    from stereo3d_ros import Detector, Robot
    from stereo3d_ros.geometry import Mounting


def add_detector_options(parser: argparse.ArgumentParser) -> None:
    """--model, --backend, --precision, --voxel, --threads and --score-threshold."""
    from stereo3d_ros.backends.registry import BACKENDS, PRECISIONS
    from stereo3d_ros.perception.grid_projection import MAX_VOXEL, MIN_VOXEL

    group = parser.add_argument_group("detector")
    group.add_argument(
        "--model",
        help="an ONNX file, or 'kitti' for the non-commercial weights tuned on KITTI "
        "(default: the shipped weights)",
    )
    group.add_argument(
        "--backend",
        default="auto",
        help=f"one of {', '.join(BACKENDS)} (default: the fastest one present)",
    )
    group.add_argument(
        "--precision", help=f"one of {', '.join(PRECISIONS)} (default: the back end's own)"
    )
    group.add_argument(
        "--voxel",
        type=number(MIN_VOXEL, MAX_VOXEL, "metres"),
        default=0.2,
        metavar="M",
        help="side of an occupancy voxel; a finer grid is also nearer (default: %(default)s)",
    )
    group.add_argument(
        "--threads", type=count(1, 1024), metavar="N", help="CPU threads (default: all cores)"
    )
    group.add_argument(
        "--score-threshold",
        type=number(0, 1),
        metavar="S",
        help="drop boxes that score less (default: the model's own)",
    )


def detector_options(args: argparse.Namespace) -> dict[str, Any]:
    """The Detector's arguments, from `add_detector_options`."""
    names = ("model", "backend", "precision", "voxel", "threads", "score_threshold")
    return {name: getattr(args, name) for name in names}


def detector_from(args: argparse.Namespace, **overrides: Any) -> "Detector":
    """The Detector that `add_detector_options` describes, with any argument overridden."""
    from stereo3d_ros import Detector

    robot: dict[str, Any] = {"robot": _robot_from(args)}
    return Detector(**detector_options(args) | robot | overrides)


def add_robot_options(parser: argparse.ArgumentParser) -> None:
    """--max-step, --max-drop, --robot-height, --footprint and --robot-mask."""
    from stereo3d_ros.perception.robot import LIMITS

    add = parser.add_argument_group("robot").add_argument
    usual = "(default: the voxel, within 0.05 to 0.1)"
    for flag, name, text in (
        ("--max-step", "max_step", f"a higher step is an obstacle {usual}"),
        ("--max-drop", "max_drop", f"a deeper drop is an obstacle {usual}"),
        ("--robot-height", "height", "it passes under what is higher (default: 2, or more)"),
    ):
        add(flag, type=number(*LIMITS[name], "metres"), metavar="M", help=text)
    add(
        "--footprint",
        default="",
        metavar="CORNERS",
        help="its outline in the base frame, as Nav2 takes it: '[[0.4, 0.3], [0.4, -0.3], ...]'",
    )
    add("--robot-mask", metavar="FILE", help="an image, white where the left camera sees the robot")


def _robot_from(args: argparse.Namespace) -> "Robot | None":
    from stereo3d_ros import Robot
    from stereo3d_ros.perception.footprint import parse_footprint

    if not hasattr(args, "footprint"):
        return None
    footprint = parse_footprint(args.footprint)
    return Robot(args.max_step, args.max_drop, args.robot_height, footprint, args.robot_mask)


def add_mounting_options(parser: argparse.ArgumentParser) -> None:
    """--camera-height, --camera-pitch and --camera-roll."""
    group = parser.add_argument_group("mounting (default: the input's own, or a fit to the ground)")
    group.add_argument(
        "--camera-height",
        type=number(0.01, 20, "metres"),
        metavar="M",
        help="of the left camera above the ground",
    )
    angle = number(-1.5, 1.5, "radians")
    group.add_argument("--camera-pitch", type=angle, metavar="RAD", help="positive looks down")
    group.add_argument(
        "--camera-roll",
        type=number(-3.15, 3.15, "radians"),
        metavar="RAD",
        help="about the optical axis; 3.1416 is upside down",
    )


def mounting_from(args: argparse.Namespace) -> "Mounting | None":
    """The Mounting that `add_mounting_options` describes, or None where none was given."""
    from stereo3d_ros.geometry import Mounting

    if args.camera_height is None:
        if args.camera_pitch is not None or args.camera_roll is not None:
            raise Stereo3DError("--camera-pitch and --camera-roll need --camera-height as well.")
        return None
    return Mounting(args.camera_height, args.camera_pitch or 0.0, args.camera_roll or 0.0)
