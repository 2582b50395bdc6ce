"""The options that turn 2D boxes into 3D ones."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stereo3d_ros.perception.lifting import ClassSizes


def add_class_sizes_option(parser: "argparse._ActionsContainer") -> None:
    """--class-sizes."""
    parser.add_argument(
        "--class-sizes",
        type=Path,
        metavar="FILE",
        help="YAML of `name: [length, width, height]` in metres, added to the built-in sizes",
    )


def class_sizes_from(args: argparse.Namespace) -> "ClassSizes":
    from stereo3d_ros.perception.lifting import ClassSizes

    return ClassSizes() if args.class_sizes is None else ClassSizes.read(args.class_sizes)
