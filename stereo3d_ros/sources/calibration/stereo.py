"""Building the CameraInfos of a calibration that is read from files."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.geometry import Floats, invert_rigid

__all__ = [
    "StereoCalibration",
    "Topics",
    "camera_info",
    "camera_matrix",
    "flat",
    "left_first",
    "rectified_pair",
]

Topics = tuple[str, str] | None  # the images' topics or folders


def flat(values: ArrayLike) -> tuple[float, ...]:
    return tuple(np.asarray(values, dtype=np.float64).ravel().tolist())


def camera_info(
    side: str,
    size: tuple[int, int] | None,
    k: Floats | None = None,
    d: Floats | None = None,
    r: Floats | None = None,
    p: Floats | None = None,
    model: str = "plumb_bob",
) -> CameraInfo:
    """A CameraInfo with zeros for what is not given, as ROS has it."""
    k_, r_, p_ = (flat(np.zeros(n) if m is None else m) for m, n in ((k, 9), (r, 9), (p, 12)))
    if re.search("fish|equi|kannala|^kb[48]?$", model, re.IGNORECASE):
        model = "equidistant"
    elif re.search("rad.*tan|brown|pinhole|perspective|unknown", model, re.IGNORECASE):
        model = "plumb_bob"
    return CameraInfo(side, *(size or (0, 0)), model, () if d is None else flat(d), k_, r_, p_)


def rectified_pair(
    size: tuple[int, int] | None, left: Floats, right: Floats, baseline: float
) -> StereoCalibration:
    """From two (3, 3) camera matrices, and the baseline in metres."""
    return StereoCalibration(
        camera_info("left", size, p=np.c_[left, np.zeros(3)]),
        camera_info("right", size, p=np.c_[right, (-right[0, 0] * baseline, 0, 0)]),
        rectified=True,
    )


def left_first(stereo: StereoCalibration, topics: Topics) -> StereoCalibration:
    """cam0 may be the right camera. Then cam1 goes first, if the left images' name allows it."""
    transform = stereo.right_from_left
    may_be_cam1 = topics and re.search(r"(?i)left|(cam|camera|image)_?0?1(?!\d)", topics[0])
    if not (transform and transform[3] > 0 and may_be_cam1):
        return stereo
    left, right = replace(stereo.right, frame_id="left"), replace(stereo.left, frame_id="right")
    return StereoCalibration(left, right, flat(invert_rigid(np.reshape(transform, (4, 4)))))


def camera_matrix(fx: float, fy: float, cx: float, cy: float) -> Floats:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
