"""The front end's settings, which the node fills from parameters and replay from flags."""

from dataclasses import dataclass
from typing import NamedTuple

from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.transforms import BASE_FRAME
from stereo3d_ros.geometry import Mounting

MAX_ROW_ERROR = 1.5  # pixels


class SettingNames(NamedTuple):
    """What a message calls each setting that it tells the user to set."""

    baseline: str
    base_frame: str
    base_height: str
    camera_height: str
    images_are_raw: str
    images_are_rectified: str


PARAMETER_NAMES = SettingNames(
    "'baseline'",
    "'base_frame'",
    "'base_height'",
    "'camera_height'",
    "'rectify' to always",
    "'rectify' to never",
)
FLAG_NAMES = SettingNames(
    "--baseline",
    "--base-frame",
    "--base-height",
    "--camera-height",
    "--rectified no",
    "--rectified yes",
)


@dataclass(frozen=True)
class CameraSettings:
    rectified: bool | None = None  # whether the images are rectified already; None finds out
    baseline: float | None = None  # metres; replaces the calibration's
    mounting: Mounting | None = None  # replaces TF's and the input's own
    base_frame: str = BASE_FRAME  # the level TF frame that gives the mounting; "" is none
    base_height: float = 0.0  # of `base_frame` above the ground, metres
    max_row_error: float = MAX_ROW_ERROR
    names: SettingNames = FLAG_NAMES
    correction: Correction | None = None  # applied from the first pair
    self_calibration: bool = True  # whether drift is measured and corrected while running
