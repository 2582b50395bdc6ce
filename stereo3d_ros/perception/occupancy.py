"""The occupancy grid: occupied, free and unknown space."""

from functools import cached_property

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.free_space import FreeSpace
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.terrain import Terrain, estimate_terrain

Indices = NDArray[np.int32]

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
HEADROOM = 2.0
"""In the BEV, things higher than this, and well over the camera, do not block the way."""
_PROBE_HEIGHT = 0.3


class Occupancy:
    """One frame's voxels, in the ground frame. Each form is worked out when it is asked for."""

    UNKNOWN, FREE, OCCUPIED = UNKNOWN, FREE, OCCUPIED

    def __init__(self, maps: DisparityMap, projection: GridProjection) -> None:
        self._maps, self._projection = maps, projection

    @property
    def grid(self) -> VoxelGrid:
        """Where the voxels are."""
        return self._projection.grid

    def points(self) -> NDArray[np.float32]:
        """(N, 3) centres of the occupied voxels, metres."""
        return self._centers(self._occupied)

    def obstacles(self) -> NDArray[np.float32]:
        """(N, 3) centres of the occupied voxels that stand above the ground beneath them."""
        return self._centers(_without_runs(np.sort(self._voxels_by_kind[1])))

    def states(self) -> NDArray[np.int8]:
        """(nx, ny, nz) of UNKNOWN, FREE and OCCUPIED."""
        grid = self.grid
        heights = grid.origin[2] + (np.arange(grid.shape[2]) + 0.5) * grid.voxel
        is_free = np.array([self._free_space.at_height(height) for height in heights.tolist()])
        states = np.ascontiguousarray(is_free.view(np.int8).transpose(1, 2, 0)) - np.int8(1)
        states.reshape(-1)[self._occupied] = OCCUPIED
        return states

    def from_above(self) -> NDArray[np.int8]:
        """The (nx, ny) BEV grid: OCCUPIED where an obstacle blocks the way, FREE where the
        space just above the ground was seen, or the ground with nothing over it, else UNKNOWN."""
        on_ground, _, in_the_way = self._voxels_by_kind
        probe = self._projection.mounting.height
        if self._terrain is not None:
            lifted = self._terrain.ground + min(_PROBE_HEIGHT, probe / 2)
            probe = cv2.resize(lifted, self.grid.shape[1::-1])
        layers = self.grid.shape[2]
        ground, blocking = ((each // layers).astype(np.intp) for each in (on_ground, in_the_way))
        cells = self._free_space.bev(probe, ground).view(np.int8)
        cells -= 1
        cells.reshape(-1)[blocking] = OCCUPIED
        return cells

    @cached_property
    def _occupied(self) -> Indices:
        voxels = np.sort(self._maps.voxels, axis=None)
        return _without_runs(voxels[voxels.searchsorted(np.int32(0)) :])

    @cached_property
    def _free_space(self) -> FreeSpace:
        return FreeSpace(self._maps, self._projection)

    @cached_property
    def _terrain(self) -> Terrain | None:
        if self._projection.source == "assumed" or self._maps.voxels.max() < 0:
            return None
        return estimate_terrain(self._maps, self._projection)

    @cached_property
    def _voxels_by_kind(self) -> tuple[Indices, Indices, Indices]:
        """Flat indices, with repeats: the ground, obstacles, and obstacles that block the way."""
        voxels = self._maps.voxels
        seen = voxels >= 0
        if self._terrain is None:
            return voxels[:0, 0], voxels[seen], voxels[seen]
        _, heights, roughness = self._terrain
        raised = seen & (heights > roughness)
        headroom = max(HEADROOM, self._projection.mounting.height + 0.3)
        on_ground = seen & (np.abs(heights) <= roughness)
        return voxels[on_ground], voxels[raised], voxels[raised & (heights < headroom)]

    def _centers(self, flat: Indices) -> NDArray[np.float32]:
        _, ny, nz = self.grid.shape
        column = flat // nz
        i = column // ny
        centers = np.empty((len(flat), 3), np.float32)
        for axis, index in enumerate((i, column - i * ny, flat - column * nz)):
            centers[:, axis] = self._projection.axes[axis][index.astype(np.intp)]
        return centers


def _without_runs(flat: Indices) -> Indices:
    """After a sort, this is several times quicker than `np.unique`."""
    is_new = np.ones(len(flat), bool)
    np.not_equal(flat[1:], flat[:-1], out=is_new[1:])
    return flat[is_new.nonzero()[0]]
