"""Ground segmentation: each point's height above the local ground, which need not be level."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.grid_projection import GridProjection

Map = NDArray[np.float32]

MAX_GRADE = 0.2
"""Ground rises or falls by no more than this for each metre."""
ROUGHNESS = 0.1
"""Metres by which ground may be uneven. A grid with smaller voxels is for floors, which are not."""
_FLOOR_ROUGHNESS = 0.05
_CELLS = 64
_MAX_TILT = 0.35  # Looser than the grade, since it is measured between two noisy points.
_MIN_CLEARANCE = 0.6  # Of the camera's height.
_BRIDGE = np.ones((5, 3), np.uint8)  # Far ground is seen in stripes, a few cells apart.
_HILL_HEIGHT = 0.25
_MIN_HILL_CELLS = 24
_DISPARITY_ERROR = 0.4
_ERROR_PER_METRE = 0.007


class Terrain(NamedTuple):
    """All in metres."""

    ground: Map
    """(64, 64) heights of the ground over the grid's footprint."""
    heights: Map
    """(h, w) of each pixel's point above the ground beneath it."""
    roughness: Map
    """(h, w) heights up to which a point may still be ground."""


def estimate_terrain(maps: DisparityMap, projection: GridProjection) -> Terrain:
    """The ground that one frame shows, and how its points stand on it."""
    depth = projection.preprocessor.focal_baseline / maps.disparity
    rows, columns, z, distance = projection.rays * depth
    z += projection.mounting.height
    grid = projection.grid
    cell = grid.voxel * grid.shape[0] / _CELLS
    for metres, origin in zip((rows, columns), grid.origin, strict=False):
        metres -= origin
        metres /= cell

    level = _is_level(z, distance) & (maps.voxels >= 0)
    level &= np.abs(z) < ROUGHNESS + 0.75 * MAX_GRADE * distance
    level &= (z < ROUGHNESS) | _passes_well_below(maps, projection)
    ground = _ground_heights(rows[level], columns[level], z[level], cell)
    u, v = columns - 0.5, rows - 0.5
    beneath = cv2.remap(ground, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    # An error in depth moves a point along its ray, so its height is off in proportion.
    error = _DISPARITY_ERROR * projection.mounting.height / maps.disparity
    np.maximum(error, _ERROR_PER_METRE * distance, out=error)
    roughness = min(max(grid.voxel, _FLOOR_ROUGHNESS), ROUGHNESS)
    return Terrain(ground, z - beneath, np.maximum(error, roughness))


def _is_level(z: Map, distance: Map) -> NDArray[np.bool_]:
    """Whether the surface runs away from the camera at about one height, on both sides."""
    step = np.abs(z[:-2] - z[2:]) < _MAX_TILT * (distance[:-2] - distance[2:])
    level = np.zeros(z.shape, bool)
    level[2:-2] = step[:-2] & step[2:]
    return level


def _passes_well_below(maps: DisparityMap, projection: GridProjection) -> NDArray[np.bool_]:
    """Whether the surface, if extended, passes under the camera as a slope of the ground would.

    A roof passes close by the camera, and so does the smear between an outline and what is behind
    it. Down the image, a plane's disparity grows by the baseline over its distance from the camera.
    """
    preprocessor = projection.preprocessor
    per_row = preprocessor.rig.baseline / (_MIN_CLEARANCE * projection.mounting.height)
    growth = maps.disparity[2:] - maps.disparity[:-2]
    step = growth < 2 * preprocessor.spec.disparity_stride * per_row
    below = np.zeros(maps.disparity.shape, bool)
    below[2:-2] = step[:-2] & step[2:]
    return below


def _ground_heights(rows: Map, columns: Map, z: Map, cell: float) -> Map:
    """Level points' continuous cell coordinates and heights -> (64, 64) heights of the ground."""
    row, column = (each.clip(0, _CELLS - 1).astype(np.int32) for each in (rows, columns))
    index = (row * _CELLS + column).astype(np.intp)
    counts, sums = (np.bincount(index, w, _CELLS**2).reshape(_CELLS, -1) for w in (None, z))
    means = (sums / np.maximum(counts, 1)).astype(np.float32)
    seen = counts >= 2
    # A roof or a table is level too, but stands higher than any slope from the ground near it.
    reachable = _lowest_cone(np.where(seen, means, np.float32(np.inf)), MAX_GRADE * cell)
    is_ground = seen & ((means < reachable + 0.05) | (np.abs(means) < ROUGHNESS))
    # Where the ground near it is hidden, any height is within reach. But a hill is seen widely.
    is_ground &= ~_small_patches(is_ground & (means > _HILL_HEIGHT))
    if not is_ground.any():
        return np.zeros_like(means)
    _, nearest = cv2.distanceTransformWithLabels(
        (~is_ground).view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )
    return means[is_ground].take(nearest - 1)


def _small_patches(cells: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of the (64, 64) cells that have few others near them."""
    if np.count_nonzero(cells) < _MIN_HILL_CELLS:
        return cells
    count, patches = cv2.connectedComponents(cv2.dilate(cells.view(np.uint8), _BRIDGE))
    sizes = np.bincount(patches[cells], minlength=count)
    return np.asarray(cells & (sizes.take(patches) < _MIN_HILL_CELLS))


def _lowest_cone(heights: Map, rise: float) -> Map:
    """For each cell, the least over all cells of their height plus `rise` for each step away."""
    ramp = np.arange(_CELLS, dtype=np.float32)[:, None] * np.float32(rise)
    for _ in range(2):
        onward = np.fmin.accumulate(heights - ramp) + ramp
        backward = np.fmin.accumulate((heights + ramp)[::-1])[::-1] - ramp
        heights = cv2.transpose(np.minimum(onward, backward))
    return heights
