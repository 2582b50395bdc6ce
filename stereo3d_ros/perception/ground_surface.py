"""The ground's height around the camera, on a polar grid whose cells grow with their distance."""

import math
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import loops
from stereo3d_ros.perception.disparity_map import Map, Mask
from stereo3d_ros.perception.grid_projection import REACH, GridProjection

RINGS, SECTORS = 48, 32
_BRIDGE = np.ones((5, 3), np.uint8)  # Far ground is seen in stripes, a few cells apart.
_HILL_HEIGHT = 0.25
_MIN_HILL_CELLS = 24


class PolarGrid:
    """Rings and sectors about the point under the camera. Cell centres are on integers."""

    def __init__(self, projection: GridProjection) -> None:
        x, y = projection.rays[:2]
        bearings = np.arctan2(y, x)
        self._first, self._sector = float(bearings.min()), float(np.ptp(bearings)) / (SECTORS - 1)
        # Rings are even near the camera, and grow in proportion further out.
        self._core = max(projection.mounting.height, 0.2)
        self._ring = math.log1p(REACH / self._core) / (RINGS - 1)
        self.sectors = (bearings - np.float32(self._first)) / np.float32(self._sector)
        self._radii = (self._core * np.expm1(np.arange(RINGS) * self._ring)).astype(np.float32)

    def rings(self, distance: Map) -> Map:
        return np.asarray(cv2.log(distance / self._core + 1) * np.float32(1 / self._ring))

    def places(self, x: Map, y: Map) -> tuple[Map, Map]:
        """The sectors and rings of points in the ground frame."""
        sectors = (np.arctan2(y, x) - np.float32(self._first)) / np.float32(self._sector)
        return sectors, self.rings(np.hypot(x, y))

    def points(self, sectors: Map, rings: Map) -> tuple[Map, Map]:
        """`places`, undone."""
        bearings, distance = sectors * self._sector + self._first, np.expm1(rings * self._ring)
        return np.cos(bearings) * distance * self._core, np.sin(bearings) * distance * self._core

    def heights(self, sectors: Map, rings: Map, z: Map, is_level: Mask, roughness: float) -> Map:
        """(h, w) points -> (rings, sectors) heights of the ground.

        Ground that was not seen is given the height of the nearest that was.
        """
        means, is_ground = np.empty((RINGS, SECTORS), np.float32), np.empty((RINGS, SECTORS), bool)
        points = sectors, rings, z, is_level
        loops.bin_ground(*points, self._radii, means, is_ground, self._sector, roughness)
        # Where the ground near it is hidden, any height is within reach. But a hill is seen widely.
        is_ground &= ~_small_patches(is_ground & (means > _HILL_HEIGHT))
        if not is_ground.any():
            return np.zeros_like(means)
        # On a hill, the cells to each side are more like a hidden one than those before and behind.
        weights, sums = (
            cv2.boxFilter(each, -1, (3, 1), normalize=False, borderType=cv2.BORDER_CONSTANT)
            for each in (is_ground.astype(np.float32), means * is_ground)
        )
        means, is_ground = np.where(is_ground, means, sums / np.maximum(weights, 1)), weights > 0.5
        _, nearest = cv2.distanceTransformWithLabels(
            (~is_ground).view(np.uint8), cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
        )
        return np.asarray(means[is_ground].take(nearest - 1))


polar_grid = lru_cache(maxsize=4)(PolarGrid)


def sample(surface: Map, sectors: Map, rings: Map) -> Map:
    """The surface's heights at these places."""
    return np.asarray(
        cv2.remap(surface, sectors, rings, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    )


def _small_patches(cells: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of the cells that have few others near them."""
    if np.count_nonzero(cells) < _MIN_HILL_CELLS:
        return cells
    count, patches = cv2.connectedComponents(cv2.dilate(cells.view(np.uint8), _BRIDGE))
    sizes = np.bincount(patches[cells], minlength=count)
    return np.asarray(cells & (sizes.take(patches) < _MIN_HILL_CELLS))
