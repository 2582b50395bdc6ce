"""Grid projection: a mounted camera's occupancy grid, and the matrices that the graph needs."""

import math
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, Mounting, VoxelGrid, transform_points
from stereo3d_ros.perception.disparity_map import Map, indices
from stereo3d_ros.perception.preprocessor import Preprocessor

MountingSource = Literal["given", "fitted", "assumed"]

MIN_VOXEL, MAX_VOXEL = 0.02, 1.0
REACH = 64.0
MAX_SIDE = 320
MAX_VOXELS = 8_000_000
ROOM_DEPTH = 3.0
"""Whatever the camera sees within this depth is in the grid, even if the ground is wrong."""
_LOWEST, _HIGHEST = -1.5, 3.1
_LAYERS_BELOW = 7.5  # A fine grid is for level floors, and need not reach as far down.
_LAYERS_AROUND_AXIS = 32


class GridProjection:
    """Everything that depends on the mounting and not on the images."""

    def __init__(
        self, preprocessor: Preprocessor, mounting: Mounting, source: MountingSource, voxel: float
    ) -> None:
        self.preprocessor, self.mounting, self.source = preprocessor, mounting, source
        self.rig = preprocessor.camera.with_mounting(mounting)
        self.optical_from_ground = mounting.optical_from_ground
        self.grid = _covering_grid(
            preprocessor, mounting, voxel, is_ground_known=source != "assumed"
        )
        self._to_map = preprocessor.map_intrinsics @ self.optical_from_ground[:3]
        self.rise: list[float] = self._to_map[:, 2].tolist()  # of `planes`, for each metre up
        seen = preprocessor.rig
        from_index = self.optical_from_ground @ preprocessor.spec.volume.ground_from_index
        to_cell = self.grid.cell_from_ground @ mounting.ground_from_optical
        self.inputs = {
            "projections": np.array(
                [seen.left_projection @ from_index, seen.right_projection @ from_index], np.float32
            ),
            "pixel_to_voxel": (to_cell @ seen.optical_from_disparity).astype(np.float32),
            "grid_shape": np.array(self.grid.shape, np.float32),
        }

    def moved_up(self, disparity: Map, rise: Map | float) -> tuple[Map, Map, Map]:
        """(h, w) columns, rows and disparities of the maps' points, once `rise` metres higher."""
        per_u, per_v, per_depth = self.rise
        rows, columns = indices(disparity.shape)
        step = disparity * (rise / self.preprocessor.focal_baseline)
        scale: Map = np.reciprocal(np.maximum(1 + per_depth * step, 0.1))
        return (columns + per_u * step) * scale, (rows + per_v * step) * scale, disparity * scale

    def voxels_of(
        self, rows: NDArray[np.intp], columns: NDArray[np.intp], disparity: NDArray[np.float32]
    ) -> NDArray[np.int32]:
        """(N,) entries of the maps at these disparities -> flat indices into the grid, or -1."""
        points = self.rays[:3, rows, columns] * (self.preprocessor.focal_baseline / disparity)
        return self.flat_indices(points.T + np.array([0, 0, self.mounting.height]))

    def flat_indices(self, points: Floats) -> NDArray[np.int32]:
        """(N, 3) in the ground frame -> (N,) flat indices into the grid, or -1."""
        cells = self.grid.indices(points)
        flat = np.ravel_multi_index(tuple(cells.T), self.grid.shape, mode="clip")
        return np.where(self.grid.contains(cells), flat, -1).astype(np.int32)

    @cached_property
    def rays(self) -> NDArray[np.float32]:
        """(4, h, w): from the camera to each map entry's point at a depth of 1 m.

        x, y and z on the ground frame's axes, and then the level distance.
        """
        rotation = self.mounting.ground_from_optical[:3, :3].astype(np.float32)
        x, y, z = np.einsum("ij,jhw->ihw", rotation, self.preprocessor.rays)
        return np.array([x, y, z, np.hypot(x, y)])

    @cached_property
    def footprint(self) -> Map:
        """(3, nx, ny) `planes` of the grid's columns."""
        x, y, _ = self.axes
        return self.planes(x[:, None], y)

    def planes(self, x: Map, y: Map) -> Map:
        """Points at a height of 0 -> (3, ...) homogeneous (column, row, depth) in the maps."""
        planes = [per_x * x + offset + per_y * y for per_x, per_y, _, offset in self._to_map]
        return np.array(planes, np.float32)

    @cached_property
    def axes(self) -> list[NDArray[np.float32]]:
        """(nx,), (ny,) and (nz,): the voxels' centres along each axis, metres."""
        grid = self.grid
        return [
            ((np.arange(count) + 0.5) * grid.voxel + origin).astype(np.float32)
            for count, origin in zip(grid.shape, grid.origin, strict=True)
        ]

    @cached_property
    def view_planes(self) -> Floats:
        """(5, 4): planes in the ground frame that are all positive inside the camera's view."""
        u, v, z = self.rig.left_projection @ self.optical_from_ground
        return np.array([z, u, v, self.rig.width * z - u, self.rig.height * z - v])


def _covering_grid(
    preprocessor: Preprocessor, mounting: Mounting, voxel: float, *, is_ground_known: bool
) -> VoxelGrid:
    """A square grid ahead of the camera, with the ground in the middle of a layer."""
    corners = preprocessor.rays[:, [0, 0, -1, -1], [0, -1, 0, -1]].T.astype(np.float64)
    # Very wide lenses would ask for a tower.
    corners[:, :2] = corners[:, :2].clip(-1.5, 1.5)
    room = transform_points(mounting.ground_from_optical, corners * ROOM_DEPTH)
    heights = [max(_LOWEST, -_LAYERS_BELOW * voxel), _HIGHEST, *room[:, 2]]
    if not is_ground_known:
        spread = min(_LAYERS_AROUND_AXIS * voxel, REACH / 4)
        heights += [mounting.height - spread, mounting.height + spread]
    first = math.floor(min(heights) / voxel + 0.5 + 1e-6)
    layers = math.ceil(max(heights) / voxel + 0.5 - 1e-6) - first
    side = min(
        MAX_SIDE, math.ceil(REACH / voxel / 2) * 2, math.isqrt(MAX_VOXELS // layers // 4) * 2
    )
    behind = max(min(0, math.floor(room[:, 0].min() / voxel)), -side // 2)
    origin = behind * voxel, -side // 2 * voxel, (first - 0.5) * voxel
    return VoxelGrid(origin, voxel, (side, side, layers))
