"""Calibration files, as cameras and the tools of this field write them."""

from stereo3d_ros.sources.calibration.files import (
    find_calibration,
    find_calibration_in,
    read_stereo_calibration,
)
from stereo3d_ros.sources.calibration.stereo import StereoCalibration

__all__ = [
    "StereoCalibration",
    "find_calibration",
    "find_calibration_in",
    "read_stereo_calibration",
]
