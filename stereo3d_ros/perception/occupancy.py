"""The occupancy grid: occupied, free and unknown space."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.perception.disparity_map import DisparityMap, Mask
from stereo3d_ros.perception.free_space import drivable, free_layers
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.robot import Robot
from stereo3d_ros.perception.terrain import Terrain, estimate_terrain

Indices = NDArray[np.int32]

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
DROP_MARK_HEIGHT = 0.2
"""Metres above a drop's edge at which it is marked, so that a filter on height keeps it."""


class Occupancy:
    """One frame's voxels, in the ground frame. Each form is worked out when it is asked for."""

    UNKNOWN, FREE, OCCUPIED = UNKNOWN, FREE, OCCUPIED

    def __init__(self, maps: DisparityMap, projection: GridProjection, robot: Robot) -> None:
        self._maps, self._projection, self._robot = maps, projection, robot

    @property
    def grid(self) -> VoxelGrid:
        """Where the voxels are."""
        return self._projection.grid

    def points(self) -> NDArray[np.float32]:
        """(N, 3) centres of the occupied voxels, metres."""
        return self._centers(self._occupied)

    def obstacles(self) -> NDArray[np.float32]:
        """(N, 3) centres of the occupied voxels that stand above the ground, and the `drops`."""
        return self._centers(_without_runs(np.sort(self._obstacles_and_blocking[0])))

    def drops(self) -> NDArray[np.float32]:
        """(N, 3) centres of voxels just above the edges at which the ground falls away."""
        return self._centers(self._drops)

    def states(self) -> NDArray[np.int8]:
        """(nx, ny, nz) of UNKNOWN, FREE and OCCUPIED."""
        is_free = free_layers(self._maps, self._projection)
        states = np.ascontiguousarray(is_free.view(np.int8).transpose(1, 2, 0)) - np.int8(1)
        states.reshape(-1)[self._occupied] = OCCUPIED
        return states

    def from_above(self) -> NDArray[np.int8]:
        """The (nx, ny) BEV grid: OCCUPIED where an obstacle or a drop blocks the way, FREE where
        the ground was seen with nothing over it, else UNKNOWN."""
        if self._terrain is None:
            cells = np.full(self.grid.shape[:2], UNKNOWN, np.int8)
        else:
            cells = drivable(self._maps, self._projection, self._terrain).view(np.int8)
            cells -= 1
        blocking = self._obstacles_and_blocking[1] // self.grid.shape[2]
        cells.reshape(-1)[blocking.astype(np.intp)] = OCCUPIED
        return cells

    @cached_property
    def _occupied(self) -> Indices:
        voxels = np.sort(self._maps.voxels, axis=None)
        return _without_runs(voxels[voxels.searchsorted(np.int32(0)) :])

    @cached_property
    def _terrain(self) -> Terrain | None:
        if self._projection.source == "assumed" or not self._maps.confident.any():
            return None
        limits = self._robot._step_and_drop(self.grid.voxel)
        return estimate_terrain(self._maps, self._projection, *limits)

    @cached_property
    def _drops(self) -> Indices:
        if self._terrain is None or not len(self._terrain.drops):
            return np.empty(0, np.int32)
        marks = self._terrain.drops + np.array([0, 0, DROP_MARK_HEIGHT])
        flat = self._projection.flat_indices(marks)
        return _without_runs(np.sort(flat[flat >= 0]))

    @cached_property
    def _obstacles_and_blocking(self) -> tuple[Indices, Indices]:
        """Flat indices, with repeats: all obstacles, and those that the robot cannot pass under."""
        voxels = self._maps.voxels
        seen = voxels >= 0
        if self._terrain is None:
            return voxels[seen], voxels[seen]
        raised = seen & self._terrain.is_raised
        headroom = self._robot._headroom(self._projection.mounting.height)
        is_low = self._terrain.heights < headroom
        unpassed = self._drops
        if headroom > self.grid.bounds[1][2]:
            unpassed = np.append(unpassed, self._over_the_grid(is_low & self._terrain.is_raised))
        obstacles = np.concatenate([voxels[raised], unpassed])
        return obstacles, np.concatenate([voxels[raised & is_low], unpassed])

    def _over_the_grid(self, is_in_the_way: Mask) -> Indices:
        """What would strike a robot that is taller than the grid is put in its top layer."""
        maps, projection = self._maps, self._projection
        kept = is_in_the_way & maps.confident & (maps.voxels < 0)
        points = (projection.rays[:3, kept] * maps.depth[kept]).T.astype(np.float64)
        points[:, 2] = projection.axes[2][-1]
        flat = projection.flat_indices(points)
        return flat[flat >= 0]

    def _centers(self, flat: Indices) -> NDArray[np.float32]:
        _, ny, nz = self.grid.shape
        column = flat // nz
        i = column // ny
        centers = np.empty((len(flat), 3), np.float32)
        for axis, index in enumerate((i, column - i * ny, flat - column * nz)):
            centers[:, axis] = self._projection.axes[axis].take(index)
        return centers


def _without_runs(flat: Indices) -> Indices:
    """After a sort, this is several times quicker than `np.unique`."""
    is_new = np.empty(len(flat), bool)
    is_new[:1] = True
    np.not_equal(flat[1:], flat[:-1], out=is_new[1:])
    return flat.compress(is_new)
