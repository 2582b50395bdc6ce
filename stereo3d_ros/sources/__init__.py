"""Bags, KITTI, folders and generated scenes, as stereo frames."""

from pathlib import Path
from typing import Any

from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.camera.problems import Problem
from stereo3d_ros.camera.self_calibration.online import Drift
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.frame import StereoFrame, Truth
from stereo3d_ros.sources.options import SourceOptions

__all__ = [
    "Correction",
    "Detections2D",
    "Drift",
    "Problem",
    "Source",
    "SourceOptions",
    "StereoFrame",
    "Truth",
    "open_source",
]


def open_source(path: Path | str, **options: Any) -> Source:
    """Open any input as a context manager that iterates over StereoFrames.

    `options` are the fields of `SourceOptions`. `len()` is the number of frames expected; a few
    may still be dropped.
    """
    # The node imports this package too, and should not pay for the readers of bags.
    from stereo3d_ros.sources.registry import find_source

    return find_source(str(path), SourceOptions(**options))
