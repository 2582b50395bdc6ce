"""Free space: the air that the camera has seen through, and the ground that it has seen clear."""

from functools import lru_cache

import cv2
import numpy as np

from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.ground_surface import polar_grid, sample
from stereo3d_ros.perception.terrain import Terrain

MARGIN_PIXELS = 0.75
MARGIN_SHARE = 0.02
"""Of disparity, by which a surface may be nearer than it looks."""
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_PROBE_HEIGHT = 0.3  # m
_GROUND_SLACK = 0.06  # of the camera's height


def free_layers(maps: DisparityMap, projection: GridProjection) -> Mask:
    """(nz, nx, ny): a point is free if its ray, and each next to it, surely ends behind it."""
    focal_baseline = projection.preprocessor.focal_baseline
    clear = focal_baseline / (maps.disparity * (1 + MARGIN_SHARE) + MARGIN_PIXELS) * maps.confident
    # Thin things and edges are where matching fails, so doubt spreads to the neighbours.
    clear = cv2.erode(clear, _NEIGHBOURS) - projection.grid.voxel / 2
    layers = []
    for height in projection.axes[2].tolist():
        u, v, depth = _project(projection, height)
        layers.append(cv2.remap(clear, u, v, cv2.INTER_NEAREST) > depth)
    return np.array(layers)


def drivable(maps: DisparityMap, projection: GridProjection, terrain: Terrain) -> Mask:
    """(nx, ny): the ground was seen in this cell, and nothing hides the space just above it."""
    is_clear = terrain.is_ground & ~_is_overhung(maps, projection, terrain)
    seen = terrain.disparity * is_clear
    u, v, depth = _project(projection, sample(terrain.surface, *_polar_cells(projection)))
    expected = projection.preprocessor.focal_baseline / depth
    seen = cv2.remap(seen, u, v, cv2.INTER_NEAREST)
    misfit = cv2.absdiff(seen, expected)
    return np.asarray((seen > 0) & (misfit < _GROUND_SLACK * expected + MARGIN_PIXELS))


def _is_overhung(maps: DisparityMap, projection: GridProjection, terrain: Terrain) -> Mask:
    """(h, w): the road that shows under a bumper is seen, but is not free."""
    lift = min(_PROBE_HEIGHT, projection.mounting.height / 2)
    u, v, disparity = projection.moved_up(terrain.disparity, lift)
    there = cv2.remap(terrain.disparity * maps.confident, u, v, cv2.INTER_NEAREST)
    return np.asarray(there > disparity * (1 - MARGIN_SHARE))


def _project(projection: GridProjection, height: float | Map) -> tuple[Map, Map, Map]:
    """(nx, ny) map columns, map rows and depths of the grid's columns at a height."""
    # cv2.warpPerspective would give up on the layer that passes through the camera.
    u, v, depth = (
        cv2.scaleAdd(height, rise, plane)
        if isinstance(height, np.ndarray)
        else plane + rise * height
        for plane, rise in zip(*projection.footprint, strict=True)
    )
    # Nearer than the largest disparity, a thing could not have been matched.
    depth[depth < projection.preprocessor.near_limit] = np.inf
    u /= depth
    v /= depth
    return u, v, depth


@lru_cache(maxsize=4)
def _polar_cells(projection: GridProjection) -> tuple[Map, Map]:
    return polar_grid(projection).places(*np.meshgrid(*projection.axes[:2], indexing="ij"))
