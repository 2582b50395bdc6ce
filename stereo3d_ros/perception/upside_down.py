"""An upside-down camera, for a network that has only seen upright ones.

Turned by half a turn, its images are an upright pair whose left view is the right lens's. The
results are moved back from below that lens to below the left one.
"""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.rectified_image import AnyImage, pixels_of
from stereo3d_ros.geometry import Floats, Mounting, StereoRig, VoxelGrid, transform_points
from stereo3d_ros.geometry.mounting import MAX_HEIGHT
from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask
from stereo3d_ros.perception.occupancy import Indices, Occupancy
from stereo3d_ros.perception.preprocessor import Image, check_image
from stereo3d_ros.perception.scene import Scene


def is_upside_down(rig: StereoRig) -> bool:
    return rig.mounting is not None and abs(rig.mounting.roll) > math.pi / 2


def turned(left: AnyImage, right: AnyImage, rig: StereoRig) -> tuple[Image, Image, StereoRig]:
    """The upright pair, and its rig."""
    assert rig.mounting is not None
    roll = rig.mounting.roll - math.copysign(math.pi, rig.mounting.roll)
    height = float(np.clip(_right_lens(rig)[2], 0, MAX_HEIGHT))
    upright = replace(
        rig,
        cx=rig.width - 1 - (rig.cx - rig.disparity_offset),
        right_cx=rig.width - 1 - rig.cx,
        cy=rig.height - 1 - rig.cy,
        mounting=Mounting(height, rig.mounting.pitch, roll),
    )
    check_image(left, "left", rig)
    check_image(right, "right", rig)
    return cv2.flip(pixels_of(right), -1), cv2.flip(pixels_of(left), -1), upright


def turned_back(scene: Scene, rig: StereoRig) -> Scene:
    """The scene of the `turned` pair -> that of `rig` itself."""
    shift, maps = upright_origin(rig), scene._maps
    return replace(
        scene,
        boxes=replace(scene.boxes, centers=scene.boxes.centers + shift),
        occupancy=_ShiftedOccupancy(scene.occupancy, shift),
        rig=rig,
        _maps=_TurnedMap(maps.preprocessor, maps.disparity, maps.confidence, maps.voxels),
    )


def upright_origin(rig: StereoRig) -> Floats:
    """(3,) the origin of the `turned` pair's ground frame, in that of `rig`."""
    return _right_lens(rig) * (1, 1, 0)


def _right_lens(rig: StereoRig) -> Floats:
    """(3,) in the ground frame, metres."""
    assert rig.mounting is not None
    return transform_points(rig.mounting.ground_from_optical, (rig.baseline, 0, 0))


class _ShiftedOccupancy(Occupancy):
    def __init__(self, upright: Occupancy, shift: Floats) -> None:
        super().__init__(upright._maps, upright._projection, upright._robot)
        self._shift = shift

    @property
    def grid(self) -> VoxelGrid:
        grid = self._projection.grid
        x, y, z = (self._shift + grid.origin).tolist()
        return replace(grid, origin=(x, y, z))

    def _centers(self, flat: Indices) -> NDArray[np.float32]:
        return super()._centers(flat) + self._shift.astype(np.float32)


@dataclass(frozen=True, eq=False)
class _TurnedMap(DisparityMap):
    def _spread(self, kept: Mask) -> NDArray[np.float32]:
        """The right lens's depths, each moved to where the left lens sees that point."""
        camera = self.preprocessor.camera
        seen = np.rot90(super()._spread(kept), 2)
        rows, columns = np.nonzero(seen > 0)
        depths = seen[rows, columns]
        moved = columns + camera.disparity_offset + camera.fx * camera.baseline / depths
        nearest = np.full(seen.shape, np.nan, np.float32)
        for at in (np.floor(moved).astype(int), np.ceil(moved).astype(int)):  # leaves no cracks
            inside = (at >= 0) & (at < camera.width)
            np.fmin.at(nearest, (rows[inside], at[inside]), depths[inside])
        return nearest

    def depth_lattice(self, columns: Map, rows: Map, min_confidence: float) -> tuple[Map, Map, Map]:
        camera = self.preprocessor.camera
        upright = self._from_other_lens(min_confidence)
        right, bottom = camera.width - 1 + camera.disparity_offset, camera.height - 1
        columns, rows, depths = upright.depth_lattice(right - columns, bottom - rows, 1)
        return right - columns, bottom - rows, depths

    def _from_other_lens(self, min_confidence: float) -> DisparityMap:
        """The upright map as the left lens sees it, with the right lens's principal point."""
        rows, columns = np.nonzero(self.confidence >= min_confidence)
        values = self.disparity[rows, columns]
        moved = columns - values / self.preprocessor.spec.disparity_stride
        nearest = np.zeros_like(self.disparity)
        for at in (np.floor(moved).astype(int), np.ceil(moved).astype(int)):
            np.maximum.at(nearest.ravel(), (rows * nearest.shape[1] + at)[at >= 0], values[at >= 0])
        confidence = (nearest > 0).astype(np.float32)
        return DisparityMap(self.preprocessor, nearest + 1 - confidence, confidence, self.voxels)
