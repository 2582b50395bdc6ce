"""Ray casting: level rays from below the camera through the BEV grid."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, StereoRig, VoxelGrid
from stereo3d_ros.perception.occupancy import FREE, OCCUPIED, UNKNOWN
from stereo3d_ros.perception.upside_down import is_upside_down


class Rays(NamedTuple):
    angles: Floats  # (N,) about the ground frame's z, evenly spaced
    ranges: Floats  # (N,) metres to the first obstacle; inf if free to `reach`; else NaN
    clear: Floats  # (N,) metres to where the first stretch of free space ends; NaN with none
    reach: float


def cast_rays(cells: NDArray[np.int8], grid: VoxelGrid, rig: StereoRig, reach: float) -> Rays:
    """`cells` is (nx, ny), as from `Occupancy.from_above`."""
    far_edge = grid.origin[0] + grid.shape[0] * grid.voxel
    reach = max(min(reach, rig.trusted_range, far_edge), 2 * grid.voxel)
    rightmost, leftmost = math.atan2(rig.cx - rig.width, rig.fx), math.atan2(rig.cx, rig.fx)
    if is_upside_down(rig):
        rightmost, leftmost = -leftmost, -rightmost
    angles, distances, indices = _samples(grid, rightmost, leftmost, reach)
    along = np.append(cells, np.int8(UNKNOWN)).take(indices)

    occupied, free = along == OCCUPIED, along == FREE
    rows = np.arange(len(angles))
    first_hit, first_free = occupied.argmax(axis=1), free.argmax(axis=1)
    hit = occupied[rows, first_hit]
    # The ground right in front of the camera is below its view, so a stretch starts further out.
    seen = free[rows, first_free] & ~(hit & (first_hit < first_free))
    stops = free[:, :-1] > free[:, 1:]  # at each stretch's last sample
    last_free = stops.argmax(axis=1)
    stopped = stops[rows, last_free]
    clear = np.where(seen, distances[np.where(stopped, last_free, -1)], np.nan)
    ranges = np.where(hit, distances[first_hit], np.where(seen & ~stopped, np.inf, np.nan))
    return Rays(angles, ranges, clear, reach)


@lru_cache(maxsize=2)
def _samples(
    grid: VoxelGrid, rightmost: float, leftmost: float, reach: float
) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """Angles, distances and each sample's flat cell index, dense enough to miss no cell."""
    step = grid.voxel / 2
    angles = np.linspace(rightmost, leftmost, math.ceil((leftmost - rightmost) * reach / step) + 1)
    distances = np.arange(step / 2, reach, step)
    points = np.multiply.outer(np.stack([np.cos(angles), np.sin(angles)]), distances)
    i, j = np.floor((points - np.reshape(grid.origin[:2], (2, 1, 1))) / grid.voxel).astype(np.intp)
    nx, ny, _ = grid.shape
    inside = (i >= 0) & (i < nx) & (j >= 0) & (j < ny)
    return angles, distances, np.where(inside, i * ny + j, nx * ny)
