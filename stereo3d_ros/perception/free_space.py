"""Free space: what the camera has seen through."""

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.grid_projection import GridProjection

Map = NDArray[np.float32]
Mask = NDArray[np.bool_]

MARGIN_PIXELS = 0.75
MARGIN_SHARE = 0.02
"""Of disparity, by which a surface may be nearer than it looks."""
_NEIGHBOURS = np.ones((3, 3), np.uint8)


class FreeSpace:
    """A point is free if its ray, and each ray next to it, surely ends on a surface behind it."""

    def __init__(self, maps: DisparityMap, projection: GridProjection) -> None:
        self._maps, self._projection = maps, projection
        preprocessor = projection.preprocessor
        clear = preprocessor.focal_baseline / (maps.disparity * (1 + MARGIN_SHARE) + MARGIN_PIXELS)
        clear *= maps.confident
        # Thin things and edges are where matching fails, so doubt spreads to the neighbours.
        self._clear_depth = cv2.erode(clear, _NEIGHBOURS) - projection.grid.voxel / 2

    def at_height(self, height: float) -> Mask:
        """(nx, ny): whether each column of the grid is free at this height."""
        u, v, depth = self._project(height)
        return cv2.remap(self._clear_depth, u, v, cv2.INTER_NEAREST) > depth

    def bev(self, height: float | Map, ground: NDArray[np.intp]) -> Mask:
        """`at_height`, and also where the ground was seen unless that height is hidden there.

        `ground` holds those columns' flat indices. The road that shows under a bumper is seen, but
        is not free.
        """
        u, v, depth = self._project(height)
        is_free = cv2.remap(self._clear_depth, u, v, cv2.INTER_NEAREST) > depth
        maps, ground = self._maps, ground[~is_free.ravel()[ground]]  # most are free already
        rows, columns = maps.disparity.shape
        u, v, depth = np.rint(u.ravel()[ground]), np.rint(v.ravel()[ground]), depth.ravel()[ground]
        in_view = (u >= 0) & (u < columns) & (v >= 0) & (v < rows) & (depth < np.inf)
        pixels = ((v * columns + u) * in_view).astype(np.intp)
        is_hidden = in_view & maps.confident.ravel()[pixels]
        is_hidden &= maps.disparity.ravel()[pixels] > maps.preprocessor.focal_baseline / depth
        is_free.reshape(-1)[ground[~is_hidden]] = True
        return is_free

    def _project(self, height: float | Map) -> tuple[Map, Map, Map]:
        """(nx, ny) map columns, map rows and depths of the grid's columns at a height."""
        # cv2.warpPerspective would give up on the layer that passes through the camera.
        u, v, depth = (
            cv2.scaleAdd(height, rise, plane)
            if isinstance(height, np.ndarray)
            else plane + rise * height
            for plane, rise in zip(*self._projection.footprint, strict=True)
        )
        # Nearer than the largest disparity, a thing could not have been matched.
        depth[depth < self._projection.preprocessor.near_limit] = np.inf
        u /= depth
        v /= depth
        return u, v, depth
