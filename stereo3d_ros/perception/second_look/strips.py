"""Both images as strips: one row for each of the maps' rows, and two columns for each column."""

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.backends import Arrays
from stereo3d_ros.channels import as_grey
from stereo3d_ros.perception.disparity_map import DisparityMap

Indices = NDArray[np.intp]


class Strips:
    """All arrays are (h, 2w). A shift is a disparity in their columns."""

    def __init__(self, images: Arrays, maps: DisparityMap) -> None:
        self.maps = maps
        (rows, columns), stride = maps.disparity.shape, maps.preprocessor.spec.disparity_stride
        self.pixels = stride / 2  # of the input, in a column
        self.max_shift = int(maps.preprocessor.spec.max_disparity / self.pixels)
        self.left, self.right = (
            _squeezed(as_grey(images[side][0, : rows * stride, : columns * stride]), rows, columns)
            for side in ("left", "right")
        )


def _squeezed(image: NDArray[np.uint8], rows: int, columns: int) -> NDArray[np.uint8]:
    if image.shape[1] == 4 * columns:  # OpenCV is many times quicker at exact halves
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return np.asarray(cv2.addWeighted(image[::2], 0.5, image[1::2], 0.5, 0))
    return np.asarray(cv2.resize(image, (2 * columns, rows), interpolation=cv2.INTER_AREA))
