"""Ray casting: level rays through the BEV grid."""

import math
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, StereoRig, VoxelGrid
from stereo3d_ros.perception.occupancy import FREE, OCCUPIED, UNKNOWN
from stereo3d_ros.perception.upside_down import is_upside_down

CELL = 0.1  # m, the coarsest cell of a costmap that the clouds allow for
_END_SPACING, _END_STAGGER = 0.0125, 0.035  # m across and along; for cells of 0.05 m up to CELL
_ENOUGH_ROOM, _ROOM_A_METRE = 1.0, 0.2  # m around a fan's origin, and what a metre further costs


class Rays(NamedTuple):
    """From below the camera."""

    angles: Floats  # (N,) about the ground frame's z, evenly spaced
    ranges: Floats  # (N,) metres to the first obstacle; inf if free to `reach`; else NaN
    clear: Floats  # (N,) metres to where the first stretch of free space ends; NaN with none
    reach: float
    distances: Floats  # (M,) metres to each ray's samples
    occupied: NDArray[np.bool_]  # (N, M)


class FreeFan(NamedTuple):
    """Rays all around a point in free space, which keep their `clearance` from all other space."""

    origin: tuple[float, float]  # in the ground frame, metres
    angles: Floats  # (N,), evenly spaced; none where no space is free
    clear: Floats  # (N,) metres


def cast_rays(
    cells: NDArray[np.int8],
    grid: VoxelGrid,
    rig: StereoRig,
    reach: float,
    blind_zone: float = math.inf,
) -> Rays:
    """`cells` is (nx, ny), as from `Occupancy.from_above`.

    A ray clears nothing if its free space starts more than `blind_zone` metres ahead.
    """
    far_edge = grid.origin[0] + grid.shape[0] * grid.voxel
    reach = max(min(reach, rig.trusted_range, far_edge), 2 * grid.voxel)
    angles, distances, indices = _samples(grid, *side_bearings(rig), reach)
    along = np.append(cells, np.int8(UNKNOWN)).take(indices)

    occupied, free = along == OCCUPIED, along == FREE
    rows = np.arange(len(angles))
    first_hit, first_free = occupied.argmax(axis=1), free.argmax(axis=1)
    hit = occupied[rows, first_hit]
    # The ground right in front of the camera is below its view, so a stretch starts further out.
    seen = free[rows, first_free] & ~(hit & (first_hit < first_free))
    seen &= distances[first_free] * np.cos(angles) <= blind_zone
    stops = free[:, :-1] > free[:, 1:]  # at each stretch's last sample
    last_free = stops.argmax(axis=1)
    stopped = stops[rows, last_free]
    clear = np.where(seen, distances[np.where(stopped, last_free, -1)], np.nan)
    ranges = np.where(hit, distances[first_hit], np.where(seen & ~stopped, np.inf, np.nan))
    return Rays(angles, ranges, clear, reach, distances, occupied)


def side_bearings(rig: StereoRig) -> tuple[float, float]:
    """Radians about the ground frame's z to the right and the left edge of the view."""
    rightmost, leftmost = math.atan2(rig.cx - rig.width, rig.fx), math.atan2(rig.cx, rig.fx)
    return (-leftmost, -rightmost) if is_upside_down(rig) else (rightmost, leftmost)


def ground_in_view_from(rig: StereoRig) -> float:
    """Metres ahead at which level ground enters the image."""
    assert rig.mounting is not None
    rows_below = rig.cy if is_upside_down(rig) else rig.height - rig.cy
    down = rig.mounting.pitch + math.atan2(rows_below, rig.fy)
    return max(rig.mounting.height / math.tan(down), 0.0) if down > 0 else math.inf


def clearance(grid: VoxelGrid) -> float:
    """Metres between cells' centres: enough that no rounding lets a ray touch an edge's mark."""
    return grid.voxel + 2 * CELL


def cast_free_fan(cells: NDArray[np.int8], grid: VoxelGrid, reach: float) -> FreeFan:
    """From a roomy place near the camera, out to `reach` metres from the camera."""
    window, ranges = _surroundings(grid, reach + clearance(grid) + grid.voxel)
    is_free = cv2.copyMakeBorder(
        (cells[window] == FREE).view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT
    )
    room = cv2.distanceTransform(is_free, cv2.DIST_L2, 5)[1:-1, 1:-1] * grid.voxel
    is_open = (room > 0.99 * clearance(grid)) & (ranges < reach + grid.voxel / 2)
    if not is_open.any():
        return FreeFan((0.0, 0.0), np.zeros(0), np.zeros(0))
    merit = np.where(is_open, np.minimum(room, _ENOUGH_ROOM) - _ROOM_A_METRE * ranges, -np.inf)
    i, j = map(int, np.unravel_index(merit.argmax(), merit.shape))
    angles, distances, across, along = _spokes(grid.voxel, reach)
    samples = cv2.remap(is_open.view(np.uint8), across + j, along + i, cv2.INTER_NEAREST)
    samples[:, -1] = 0
    x, y = (
        start + (part.start + index + 0.5) * grid.voxel
        for start, part, index in zip(grid.origin[:2], window, (i, j), strict=True)
    )
    return FreeFan((x, y), angles, distances[samples.argmin(axis=1) - 1])


def close_ends(angles: Floats, clear: Floats) -> Floats:
    """(N, 3) ends of rays between those that are not NaN, so many that they miss no cell.

    Lines drawn to one thin arc of cells leave holes near the diagonals, so some end a little short.
    """
    gaps, lengths = np.diff(angles), np.minimum(clear[:-1], clear[1:])
    counts = np.ceil(np.nan_to_num(gaps * lengths) / _END_SPACING).astype(np.intp)
    gap = np.repeat(np.arange(len(gaps)), counts)
    number = np.arange(len(gap))
    within = (number - (counts.cumsum() - counts)[gap] + 0.5) / counts[gap]
    bearings = angles[gap] + within * gaps[gap]
    ranges = np.maximum(lengths[gap] - _END_STAGGER * (number % 3), 0)
    return np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings), 0 * ranges])


@lru_cache(maxsize=2)
def _surroundings(grid: VoxelGrid, reach: float) -> tuple[tuple[slice, slice], Floats]:
    """The part of the BEV within `reach` of the camera, and the metres to each of its cells."""
    x, y = (grid.origin[k] + (np.arange(grid.shape[k]) + 0.5) * grid.voxel for k in (0, 1))
    rows, columns = (slice(*each.searchsorted((-reach, reach)).tolist()) for each in (x, y))
    return (rows, columns), np.hypot(x[rows, None], y[columns])


@lru_cache(maxsize=2)
def _spokes(voxel: float, reach: float) -> tuple[Floats, Floats, NDArray, NDArray]:
    """Angles and distances all around, and each sample's offset in columns and in rows."""
    angles = np.linspace(-math.pi, math.pi, math.ceil(math.tau * reach / voxel) + 1)
    steps = np.arange(0, 1.2 * reach / voxel + 2, 0.5)
    across, along = (np.outer(f(angles), steps).astype(np.float32) for f in (np.sin, np.cos))
    return angles, steps * voxel, across, along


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
