"""The one form that every calibration is brought into: two CameraInfos."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.geometry import Floats, StereoRig


@dataclass(frozen=True)
class StereoCalibration:
    """Equal calibrations compare and hash alike. A size of 0 stands for the images' own."""

    left: CameraInfo
    right: CameraInfo
    right_from_left: tuple[float, ...] | None = None  # (4, 4) between the raw optical frames
    rectified: bool | None = None  # whether the images that go with it are; None is unknown
    origin: str = field(default="", compare=False)  # for error messages

    @classmethod
    def from_rig(cls, rig: StereoRig) -> "StereoCalibration":
        """For images that are rectified already."""
        size = rig.width, rig.height
        left = camera_info("left", size, p=rig.left_projection)
        right = camera_info("right", size, p=rig.right_projection)
        return cls(left, right, rectified=True)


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
    return CameraInfo(side, *(size or (0, 0)), model, () if d is None else flat(d), k_, r_, p_)


def camera_matrix(fx: float, fy: float, cx: float, cy: float) -> Floats:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
