"""The options that turn 2D boxes into 3D ones."""

import argparse
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from stereo3d_ros.errors import Stereo3DError, pip
from stereo3d_ros.text.arguments import number

if TYPE_CHECKING:
    from stereo3d_ros.perception.fusion import FusionSettings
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


def add_fusion_options(parser: argparse.ArgumentParser) -> None:
    """All that brings a 2D detector's boxes into a replay."""
    from stereo3d_ros.camera.detector_image import FITS, IMAGES
    from stereo3d_ros.perception.fusion import MAX_TIMEOUT, TIMEOUT

    group = parser.add_argument_group("other classes, from 2D boxes")
    origin = group.add_mutually_exclusive_group()
    add_detector_2d_option(origin)
    origin.add_argument(
        "--detections-2d",
        default="auto",
        metavar="TOPIC",
        help="a bag's Detection2DArray topic, or none (default: one that is named detections_2d)",
    )
    group.add_argument(
        "--detections-2d-image",
        choices=IMAGES,
        default="input",
        help="the left image that the topic's boxes are in (default: input, as it is in the bag)",
    )
    group.add_argument(
        "--detections-2d-size", default="", metavar="WxH", help="if the detector resized that image"
    )
    group.add_argument(
        "--detections-2d-fit", choices=FITS, default="stretch", help="how (default: stretch)"
    )
    group.add_argument(
        "--detections-2d-timeout",
        type=number(0.05, MAX_TIMEOUT, "seconds"),
        default=TIMEOUT,
        metavar="S",
        help="older boxes are given up (default: %(default)s)",
    )
    add_class_sizes_option(group)


def fusion_settings_from(args: argparse.Namespace) -> "FusionSettings":
    from stereo3d_ros.camera.detector_image import DetectorImage, parse_size
    from stereo3d_ros.perception.fusion import FusionSettings

    size = parse_size(args.detections_2d_size, "--detections-2d-size")
    image = DetectorImage(args.detections_2d_image, size, args.detections_2d_fit)
    return FusionSettings(class_sizes_from(args), image, args.detections_2d_timeout)
