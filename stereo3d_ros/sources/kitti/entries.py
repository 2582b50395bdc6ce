"""Frame assembly that KITTI's four layouts share: images, calibration, LiDAR and poses."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, Mounting
from stereo3d_ros.sources.calibration import StereoCalibration
from stereo3d_ros.sources.calibration.formats.kitti import from_kitti
from stereo3d_ros.sources.image_files import list_images
from stereo3d_ros.sources.kitti.calibration import KittiCalibration, read_calibration
from stereo3d_ros.sources.kitti.lidar import read_lidar

T = TypeVar("T")
COLOUR, GREY = (2, 3), (0, 1)


class CalibrationFile:
    """One calibration file, read when it is first needed."""

    def __init__(self, path: Path, cameras: tuple[int, int] = COLOUR) -> None:
        self._path, self._cameras = path, cameras

    @cached_property
    def kitti(self) -> KittiCalibration:
        return read_calibration(self._path, self._cameras)

    def stereo(self) -> StereoCalibration:
        return replace(from_kitti(self.kitti), origin=str(self._path))

    def mounting(self) -> Mounting | None:
        return self.kitti.mounting

    def lidar(self, scan: Path | None) -> NDArray[np.float32] | None:
        """(N, 3) in the left optical frame, or None without a scan or the LiDAR's place."""
        if not (scan and scan.is_file() and self._path.is_file()):
            return None
        kitti = self.kitti
        return None if kitti.optical_from_lidar is None else read_lidar(scan, kitti)

    def camera_pose(
        self, poses: Sequence[Floats] | Floats, number: int, of_imu: bool
    ) -> Floats | None:
        """(4, 4) pose of the left optical frame, from those of the IMU or of camera 0."""
        if number >= len(poses) or not self._path.is_file():
            return None
        kitti = self.kitti
        optical_from_posed = kitti.optical_from_imu if of_imu else kitti.optical_from_reference
        if optical_from_posed is None:
            return None
        return poses[number] @ np.linalg.inv(optical_from_posed)


def image_pairs(
    left: Path, right: Path, names: Sequence[str] | None = None
) -> dict[str, tuple[Path, Path]]:
    """Both images of each named frame, or of all frames. KITTI has no frame with only one."""
    lefts, rights = list_images(left), list_images(right)
    if names is None:
        names = list(lefts | rights)
    else:  # a spreadsheet drops the zeros in front
        spelled = {name.lstrip("0"): name for name in lefts}
        names = [name if name in lefts else spelled.get(name.lstrip("0"), name) for name in names]
    for folder, images in ((left, lefts), (right, rights)):
        if missing := [name for name in names if name not in images]:
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise Stereo3DError(
                f"{folder} has no image for frame {missing[0]}{more}. "
                "Add what is missing, or leave it out of the split."
            )
    return {name: (lefts[name], rights[name]) for name in names}


def optional(read: Callable[[Path], T], path: Path, default: T) -> T:
    return read(path) if path.is_file() else default
