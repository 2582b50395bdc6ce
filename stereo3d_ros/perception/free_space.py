"""Free space: the air that the camera has seen through, and the ground that it has seen clear."""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import loops
from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.ground_surface import RINGS, SECTORS, polar_grid
from stereo3d_ros.perception.terrain import Terrain

MARGIN_PIXELS = 0.75
MARGIN_SHARE = 0.02
"""Of disparity, by which a surface may be nearer than it looks."""
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_FINER = 4
_PROBE_HEIGHT = 0.3  # m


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
    probes, preprocessor = _probes(projection), projection.preprocessor
    heights = cv2.resize(terrain.surface, None, fx=_FINER, fy=_FINER)
    is_free = np.empty(probes.of_cells.shape, bool)
    seen = terrain.disparity, maps.confident, terrain.is_ground
    places = probes.planes, heights, np.array(projection.rise, np.float32), probes.of_cells
    lift = min(_PROBE_HEIGHT, projection.mounting.height / 2)
    ranges = preprocessor.focal_baseline, preprocessor.near_limit
    loops.probe_ground(*seen, *places, is_free, *ranges, lift, MARGIN_PIXELS, MARGIN_SHARE)
    return is_free


def _project(projection: GridProjection, height: float) -> tuple[Map, Map, Map]:
    """Map columns, map rows and depths, at a height, of the grid's columns."""
    # cv2.warpPerspective would give up on the layer that passes through the camera.
    planes = zip(projection.footprint, projection.rise, strict=True)
    u, v, depth = (plane + rise * height for plane, rise in planes)
    # Nearer than the largest disparity, a thing could not have been matched.
    depth[depth < projection.preprocessor.near_limit] = np.inf
    u /= depth
    v /= depth
    return u, v, depth


class _Probes(NamedTuple):
    """Points on a finer polar grid. They are far fewer than the cells, and as dense as the maps."""

    planes: Map
    of_cells: NDArray[np.uint16]  # (nx, ny) each cell's probe; one past the last for none


@lru_cache(maxsize=4)
def _probes(projection: GridProjection) -> _Probes:
    polar, shape = polar_grid(projection), (RINGS * _FINER, SECTORS * _FINER)
    rings, sectors = (np.indices(shape, np.float32) + 0.5) / _FINER - 0.5
    planes = projection.planes(*polar.points(sectors, rings))
    places = polar.places(*np.meshgrid(*projection.axes[:2], indexing="ij"))
    sector, ring = (np.floor((each + 0.5) * _FINER).astype(np.intp) for each in places)
    is_inside = (sector >= 0) & (sector < shape[1]) & (ring < shape[0])
    of_cells = np.where(is_inside, ring * shape[1] + sector, planes[0].size)
    return _Probes(planes, of_cells.astype(np.uint16))
