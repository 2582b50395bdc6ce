"""A stereo calibration, in the one form that topics and files are brought into."""

from dataclasses import dataclass, field, replace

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
    names_model: bool = True  # False where four distortion terms could as well be a fisheye's
    other_sizes: tuple["StereoCalibration", ...] = ()  # the same camera in its other modes

    def in_frames(self, left: str, right: str) -> "StereoCalibration":
        """With the images' TF frames, where they differ and the calibration names no two."""
        has_own = self.left.frame_id != self.right.frame_id and not self.origin
        if has_own or left == right or not (left and right):
            return self
        return replace(
            self,
            left=replace(self.left, frame_id=left),
            right=replace(self.right, frame_id=right),
        )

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
