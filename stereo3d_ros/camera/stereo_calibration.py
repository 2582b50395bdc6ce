"""A stereo calibration, in the one form that topics and files are brought into."""

from dataclasses import dataclass, field

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.geometry import StereoRig


@dataclass(frozen=True)
class StereoCalibration:
    """Equal calibrations compare and hash alike. A size of 0 stands for the images' own."""

    left: CameraInfo
    right: CameraInfo
    right_from_left: tuple[float, ...] | None = None  # (4, 4) between the raw optical frames
    rectified: bool | None = None  # whether the images that go with it are; None is unknown
    origin: str = field(default="", compare=False)  # its files, for messages; "" for topics

    @classmethod
    def from_rig(cls, rig: StereoRig) -> "StereoCalibration":
        """For images that are rectified already."""
        unknown = (0.0,) * 9
        left, right = (
            CameraInfo(
                side, rig.width, rig.height, "", (), unknown, unknown, tuple(p.ravel().tolist())
            )
            for side, p in (("left", rig.left_projection), ("right", rig.right_projection))
        )
        return cls(left, right, rectified=True)
