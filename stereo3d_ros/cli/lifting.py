"""The options that turn 2D boxes into 3D ones."""

import argparse
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.errors import Stereo3DError, pip

if TYPE_CHECKING:
    from stereo3d_ros.perception.lifting import ClassSizes, Detector2D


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


def add_detector_2d_option(parser: "argparse._ActionsContainer") -> None:
    """--detector-2d."""
    parser.add_argument(
        "--detector-2d",
        metavar="MODEL",
        help="a Hugging Face object detector's name or folder, such as facebook/detr-resnet-50",
    )


def detector_2d_from(args: argparse.Namespace, min_score: float = 0.5) -> "Detector2D | None":
    """It needs torch, so it is found by its entry point."""
    if args.detector_2d is None:
        return None
    for entry in metadata.entry_points(group="stereo3d.detectors_2d", name="hub"):
        try:
            return entry.load()(args.detector_2d, min_score)
        except ModuleNotFoundError:
            break
    raise Stereo3DError(
        f"--detector-2d needs the hub extra. In the checkout, run: {pip()} install '.[hub]'"
    )
