"""Calibration files of ROS, Kalibr, EuRoC, OpenCV and KITTI."""

from stereo3d_ros.sources.calibration.files import find_calibration, read_stereo_calibration
from stereo3d_ros.sources.calibration.stereo import StereoCalibration

__all__ = ["StereoCalibration", "find_calibration", "read_stereo_calibration"]
