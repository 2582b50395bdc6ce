"""The options that say how an input is read, for the commands that take one."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stereo3d_ros.cli.options import add_mounting_options, mounting_from
from stereo3d_ros.sources.registry import describe_inputs
from stereo3d_ros.text.arguments import count, number

if TYPE_CHECKING:
    from stereo3d_ros.sources.base import Source

INPUT_HELP = describe_inputs()
_PLAIN = (
    "split frames baseline rate tolerance left right left_info right_info fixed_frame base_frame "
    "base_height max_row_error"
)


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Everything but INPUT itself."""
    add = parser.add_argument_group("input").add_argument
    add("--split", metavar="NAME", help="KITTI: a split's name or file, or a drive's number")
    add("--frames", type=count(), metavar="N", help="stop after this many")
    add(
        "--calibration",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a calibration file of any usual kind; twice for left, then right",
    )
    add(
        "--rectified",
        choices=("auto", "yes", "no"),
        default="auto",
        help="whether the images are rectified already (default: auto)",
    )
    add(
        "--baseline",
        type=number(0.002, 3, "metres"),
        metavar="M",
        help="replaces the calibration's",
    )
    for side in ("left", "right"):
        add(
            f"--{side}",
            metavar="TOPIC",
            help=f"the {side} image topic or subfolder (default: found)",
        )
        add(f"--{side}-info", metavar="TOPIC", help="its CameraInfo topic (default: found)")
    add(
        "--tolerance",
        type=number(0, 1, "seconds"),
        metavar="S",
        help="how far a pair's stamps may differ (default: 0.02)",
    )
    add(
        "--rate",
        type=number(0.01, 1000, "Hz"),
        metavar="HZ",
        help="of images that have no stamps (default: 10)",
    )
    add("--fixed-frame", metavar="FRAME", help="for velocities (default: odom, world or map)")
    add("--base-frame", metavar="FRAME", help="a level TF frame (default: base_footprint)")
    add(
        "--base-height",
        type=number(-20, 20, "metres"),
        metavar="M",
        help="of that frame above the ground (default: 0)",
    )
    add(
        "--max-row-error",
        type=number(0.1, 100, "pixels"),
        metavar="PX",
        help="rows further apart are a warning (default: 1.5)",
    )
    add_mounting_options(parser)


def add_correction_options(parser: argparse.ArgumentParser) -> None:
    """For a command that detects. The others take the images as the camera gave them."""
    add = parser.add_argument_group("self-calibration").add_argument
    add("--correction", type=Path, metavar="FILE", help="the --out of stereo3d calibrate")
    add(
        "--no-self-calibration",
        dest="self_calibration",
        action="store_false",
        help="neither measure nor correct the camera's drift",
    )


def source_from(
    args: argparse.Namespace, truth: bool = True, lidar_topic: str | None = None
) -> "Source":
    """Open `args.input` as `add_input_options` describes."""
    from stereo3d_ros.sources import open_source

    return open_source(args.input, **source_options(args), truth=truth, lidar_topic=lidar_topic)


def source_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `open_source` that `add_input_options` describes."""
    given = {name: value for name in _PLAIN.split() if (value := getattr(args, name)) is not None}
    return given | {
        "calibration": tuple(args.calibration),
        "rectified": {"yes": True, "no": False}.get(args.rectified),
        "mounting": mounting_from(args),
        "correction": getattr(args, "correction", None),
        "self_calibration": getattr(args, "self_calibration", False),
        "detections_2d": getattr(args, "detections_2d", None),
    }
