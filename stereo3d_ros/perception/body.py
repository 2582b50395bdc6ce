"""Self-filtering: leaving the robot's own body out of the maps."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.geometry import Boxes, Floats
from stereo3d_ros.perception.disparity_map import DisparityMap, Mask
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.perception.robot import Robot

PADDING = 0.03
"""Metres around the footprint that count as the body, since its depth has an error."""
_RASTER = 256
_AROUND = np.ones((3, 3), np.uint8)  # the network blurs an outline by about an entry


@dataclass(frozen=True)
class Body:
    """A robot as one camera sees it.

    An upside-down camera's maps are its right lens's, whose ground frame is at `origin`.
    """

    robot: Robot
    origin: Floats | None = None

    def check(self, preprocessor: Preprocessor) -> None:
        """Raise ImageError if the robot's mask is another camera's."""
        _masked(self.robot, preprocessor, self.origin is not None)

    def unmasked(self, maps: DisparityMap) -> DisparityMap:
        """The maps without what the robot's mask covers."""
        return maps.without(_masked(self.robot, maps.preprocessor, self.origin is not None))

    def beyond_footprint(self, maps: DisparityMap, projection: GridProjection) -> DisparityMap:
        """The maps without the points that are over the robot's footprint."""
        if self.robot._corners is None:
            return maps
        inside = self._covers(*projection.rays[:2] * maps.depth) & maps.confident
        return maps.without(cv2.dilate(inside, _AROUND).view(bool))

    def other_than(self, boxes: Boxes) -> Boxes:
        """The boxes whose middles are not on the robot."""
        if self.robot._corners is None or not len(boxes):
            return boxes
        return boxes[self._covers(*boxes.centers.T[:2, None].astype(np.float32))[0] == 0]

    def _covers(self, x: NDArray[np.float32], y: NDArray[np.float32]) -> NDArray[np.uint8]:
        raster, corner, cell = _raster(self.robot)
        left, top = (corner if self.origin is None else corner - self.origin[:2]).tolist()
        return np.asarray(cv2.remap(raster, (x - left) / cell, (y - top) / cell, cv2.INTER_NEAREST))


@lru_cache(maxsize=8)
def _masked(robot: Robot, preprocessor: Preprocessor, is_turned: bool) -> Mask | None:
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


@lru_cache(maxsize=8)
def _raster(robot: Robot) -> tuple[NDArray[np.uint8], NDArray[np.float32], float]:
    """The padded footprint as an image, its first pixel's x and y, and a pixel's size."""
    assert robot._corners is not None
    corner = robot._corners.min(axis=0) - 2 * PADDING
    cell = float((robot._corners.max(axis=0) + 2 * PADDING - corner).max()) / _RASTER
    outline = [np.rint((robot._corners - corner) / cell).astype(np.int32)]
    raster = np.zeros((_RASTER, _RASTER), np.uint8)
    cv2.fillPoly(raster, outline, (1,))
    cv2.polylines(raster, outline, True, (1,), max(1, round(2 * PADDING / cell)))
    return raster, corner, cell
