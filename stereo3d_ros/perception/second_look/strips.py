"""Both images as strips: one row for each of the maps' rows, and two columns for each column."""

from functools import cached_property

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.backends import Arrays
from stereo3d_ros.channels import as_grey
from stereo3d_ros.perception.disparity_map import DisparityMap, Map, indices

Indices = NDArray[np.intp]

EDGE = 12
"""Grey levels from one neighbour to the other that make an edge."""
LEAST_SHIFT = 4
"""Columns. Further off, thin things are left to the network."""
_STEEPEST = 3 * EDGE  # so that one strong edge cannot make a match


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
        self.left_slopes, self.right_slopes = (
            cv2.Sobel(each, cv2.CV_16S, 1, 0, ksize=1) for each in (self.left, self.right)
        )

    @cached_property
    def in_right(self) -> tuple[Map, Map]:
        """Each column's and row's place in the right strip, by the network's disparity."""
        rows, columns = indices(self.left.shape)
        shifts = cv2.resize(self.maps.disparity, None, fx=2, fy=1, interpolation=cv2.INTER_NEAREST)
        return cv2.scaleAdd(shifts, -1 / self.pixels, columns), rows

    @cached_property
    def details(self) -> tuple[Map, Map, Map]:
        """The left and right slopes, and the right ones where the network puts them in the left."""
        left, right = (
            each.clip(-_STEEPEST, _STEEPEST).astype(np.float32)
            for each in (self.left_slopes, self.right_slopes)
        )
        return left, right, cv2.remap(right, *self.in_right, cv2.INTER_LINEAR)

    @property
    def agreement(self) -> float:
        """The correlation of the two images' details, as the network pairs them."""
        ours, _, theirs = self.details
        return float(np.vdot(ours, theirs)) / (cv2.norm(ours) * cv2.norm(theirs) + 1)

    def network_shifts(self, rows: Indices, columns: Indices) -> Map:
        return np.asarray(self.maps.disparity[rows, columns // 2] / self.pixels, np.float32)


def _squeezed(image: NDArray[np.uint8], rows: int, columns: int) -> NDArray[np.uint8]:
    if image.shape[1] == 4 * columns:  # OpenCV is many times quicker at exact halves
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return np.asarray(cv2.addWeighted(image[::2], 0.5, image[1::2], 0.5, 0))
    return np.asarray(cv2.resize(image, (2 * columns, rows), interpolation=cv2.INTER_AREA))
