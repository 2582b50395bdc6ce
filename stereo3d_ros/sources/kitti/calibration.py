"""KITTI's calibration files, as the object, tracking, odometry and raw sets each spell them."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, GeometryError, Mounting, StereoRig, camera0_offset, rigid
from stereo3d_ros.text import parse_numbers, read_keyed


@dataclass(frozen=True, eq=False)
class KittiCalibration:
    """One stereo pair. The reference frame is camera 0's rectified frame, which labels are in."""

    p_left: Floats  # (3, 4) P2: reference frame -> left pixels
    p_right: Floats  # (3, 4) P3
    reference_from_lidar: Floats | None = None  # (4, 4)
    lidar_from_imu: Floats | None = None  # (4, 4)
    size: tuple[int, int] | None = None  # of the rectified images; only the raw set gives it
    # Two lines that `stereo3d label` adds, and KITTI's own files lack.
    mounting: Mounting | None = None
    corrected: bool = False

    def rig(self, width: int, height: int) -> StereoRig:
        """The rig for images of this size."""
        rig = StereoRig.from_projections(self.p_left, self.p_right, width, height)
        return replace(rig, mounting=self.mounting, corrected=self.corrected)

    @cached_property
    def optical_from_reference(self) -> Floats:
        """(4, 4) shift to the left optical frame."""
        return rigid(np.eye(3), camera0_offset(self.p_left))

    @cached_property
    def optical_from_lidar(self) -> Floats | None:
        """(4, 4), or None where the file does not place the LiDAR."""
        if self.reference_from_lidar is None:
            return None
        return self.optical_from_reference @ self.reference_from_lidar

    @cached_property
    def optical_from_imu(self) -> Floats | None:
        """(4, 4), or None where the file does not place the IMU."""
        if self.optical_from_lidar is None or self.lidar_from_imu is None:
            return None
        return self.optical_from_lidar @ self.lidar_from_imu


class _Entries:
    """The matrices of one file, looked up by any of their names."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._fields = read_keyed(path)

    def find(self, shape: tuple[int, int], *names: str) -> Floats | None:
        for name in names:
            if (fields := self._fields.get(name.lower())) is not None:
                if len(fields) != shape[0] * shape[1]:
                    raise Stereo3DError(
                        f"{self._path}: {name} has {len(fields)} numbers and needs "
                        f"{shape[0] * shape[1]}. Put the whole matrix on its line."
                    )
                return parse_numbers(fields, f"{self._path}, {name}").reshape(shape)
        return None

    def need(self, shape: tuple[int, int], *names: str) -> Floats:
        if (matrix := self.find(shape, *names)) is None:
            raise Stereo3DError(
                f"{self._path} has no {' or '.join(names)} line. Give a KITTI calibration file."
            )
        return matrix

    def mounting(self) -> Mounting | None:
        values = self.find((1, 3), "mounting")
        try:
            return None if values is None else Mounting(*values[0])
        except GeometryError as error:
            raise Stereo3DError(f"{self._path}, mounting: {error}") from None

    def projection(self, camera: int) -> Floats:
        matrix = self.need((3, 4), f"P{camera}", f"P_rect_{camera:02}")
        if min(matrix[0, 0], matrix[1, 1]) <= 0 or not np.allclose(matrix[2, :3], (0, 0, 1)):
            raise Stereo3DError(
                f"{self._path}: P{camera} is not a projection. It must read "
                "fx 0 cx tx 0 fy cy ty 0 0 1 tz, with positive focal lengths."
            )
        return matrix


def read_calibration(path: Path, cameras: tuple[int, int] = (2, 3)) -> KittiCalibration:
    """Read a file for the colour cameras, or for the grey ones (0, 1).

    For the raw set give calib_cam_to_cam.txt; the two files beside it are read where present.
    """
    path = Path(path)
    entries = _Entries(path)
    p_left, p_right = (entries.projection(camera) for camera in cameras)
    rectified = _homogeneous(entries.find((3, 3), "R0_rect", "R_rect", "R_rect_00"))
    lidar = _homogeneous(entries.find((3, 4), "Tr_velo_to_cam", "Tr_velo_cam", "Tr"))
    imu = _homogeneous(entries.find((3, 4), "Tr_imu_to_velo", "Tr_imu_velo"))
    if lidar is None:
        lidar = _read_raw_transform(path.with_name("calib_velo_to_cam.txt"))
        imu = _read_raw_transform(path.with_name("calib_imu_to_velo.txt"))
    if lidar is not None and rectified is not None:  # the odometry set's Tr is already rectified
        lidar = rectified @ lidar
    sides = entries.find((1, 2), f"S_rect_{cameras[0]:02}")
    size = None if sides is None else (int(sides[0, 0]), int(sides[0, 1]))
    corrected = bool(entries.find((1, 1), "corrected"))
    return KittiCalibration(p_left, p_right, lidar, imu, size, entries.mounting(), corrected)


def _read_raw_transform(path: Path) -> Floats | None:
    if not path.is_file():
        return None
    entries = _Entries(path)
    return _homogeneous(np.hstack([entries.need((3, 3), "R"), entries.need((3, 1), "T")]))


def _homogeneous(matrix: Floats | None) -> Floats | None:
    if matrix is None:
        return None
    full = np.eye(4)
    full[:3, : matrix.shape[1]] = matrix
    return full
