"""Self-filtering: which entries of the maps show the robot itself."""

from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.perception.disparity_map import DisparityMap, Mask
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.perception.robot import Robot

PADDING = 0.03
"""Metres around the footprint that count as the body, since its depth has an error."""
_RASTER = 256
_AROUND = np.ones((3, 3), np.uint8)  # the network blurs an outline by about an entry


@lru_cache(maxsize=8)
def masked(robot: Robot, preprocessor: Preprocessor, is_turned: bool) -> Mask | None:
    """(h, w) entries under the robot's mask. `is_turned` is for an upside-down camera."""
    if robot._masked is None:
        return None
    camera, (rows, columns) = preprocessor.camera, robot._masked.shape
    if abs(columns * camera.height / (rows * camera.width) - 1) > 0.02:
        raise ImageError(
            f"The robot's mask is {columns}x{rows}, but the images are {camera.width}x"
            f"{camera.height}. Paint it on a rectified left image of this camera."
        )
    mask = np.rot90(robot._masked, 2 * is_turned).astype(np.uint8)
    mask = cv2.resize(mask, (camera.width, camera.height), interpolation=cv2.INTER_NEAREST)
    to_map = preprocessor.map_intrinsics @ np.linalg.inv(camera.left_projection[:, :3])
    if is_turned:  # the upright view is the right lens's, where the body is further along the row
        reach = int(preprocessor.spec.max_disparity / preprocessor.scale)
        mask = cv2.dilate(mask, np.ones((1, reach), np.uint8), anchor=(reach - 1, 0))
    size = preprocessor.map_shape[::-1]
    small = cv2.warpAffine(mask, to_map[:2], size, None, cv2.INTER_NEAREST, cv2.BORDER_REPLICATE)
    return cv2.dilate(small, _AROUND).view(bool)


def in_footprint(
    robot: Robot, maps: DisparityMap, projection: GridProjection, shift: NDArray[np.float64]
) -> Mask | None:
    """(h, w) entries whose point is over the footprint. The maps' ground frame is at `shift`."""
    if robot._corners is None:
        return None
    raster, corner, cell = _raster(robot)
    x, y = projection.rays[:2] * maps.depth
    u, v = (
        (each + np.float32(shift[axis] - corner[axis])) / cell for axis, each in enumerate((x, y))
    )
    inside = cv2.remap(raster, u, v, cv2.INTER_NEAREST) & maps.confident
    return cv2.dilate(inside, _AROUND).view(bool)


@lru_cache(maxsize=8)
def _raster(robot: Robot) -> tuple[NDArray[np.uint8], NDArray[np.float32], float]:
    """The padded footprint as an image, its first pixel's x and y, and a pixel's size."""
    assert robot._corners is not None
    corner = robot._corners.min(axis=0) - 2 * PADDING
    cell = float((robot._corners.max(axis=0) + 2 * PADDING - corner).max()) / _RASTER
    outline = [np.rint((robot._corners - corner) / cell).astype(np.int32)]
    raster = cv2.fillPoly(np.zeros((_RASTER, _RASTER), np.uint8), outline, (1,))
    cv2.polylines(raster, outline, True, (1,), max(1, round(2 * PADDING / cell)))
    return raster, corner, cell
