"""The stereo surface in and around 2D boxes.

Every box is sampled on the same lattice, so all boxes are worked on at once, and a large one costs
no more than a small one. A range is a distance from the camera, seen from above.
"""

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.perception.disparity_map import DisparityMap

SIDE = 16  # samples along each side of a box
RING = 2  # more on each side, outside it
INNER = np.s_[..., RING:-RING, RING:-RING]
FAR = np.float32(1e6)  # the range of a sample that shows nothing above the ground
DISPARITY_NOISE = 0.3  # px of the network's input
MIN_DISPARITY = 1.0  # px; any less says only "far"
CONFIDENCE_SHARE = 2 / 3  # of what one pixel needs to count, since many must agree here

LATTICE = np.array([-0.25, -0.1, *(np.arange(SIDE) + 0.5) / SIDE, 1.1, 1.25], np.float32)
"""Shares of a box's width or height."""
MIDDLE = len(LATTICE) // 2


class BoxSamples:
    """Arrays are (N, rows, columns) or (N,), in the ground frame, in metres."""

    def __init__(self, maps: DisparityMap, rig: StereoRig, boxes: Floats) -> None:
        """`boxes` are (N, 4) x1, y1, x2, y2 in the left image."""
        assert rig.mounting is not None
        rotation, self.height = rig.mounting.ground_from_optical[:3, :3], rig.mounting.height
        self.is_upright = bool(rotation[2, 1] < 0)
        self._corners = corners = boxes.astype(np.float32)
        spans = corners[:, 2:] - corners[:, :2]
        self._u = corners[:, 0, None] + spans[:, 0, None] * LATTICE
        self._v = corners[:, 1, None] + spans[:, 1, None] * LATTICE
        min_confidence = CONFIDENCE_SHARE * maps.preprocessor.spec.min_confidence
        columns, rows, depths = maps.depth_lattice(self._u, self._v, min_confidence)
        self._across, self._down = (columns - rig.cx) / rig.fx, (rows - rig.cy) / rig.fy
        self._rotation, (a, b, c) = rotation.astype(np.float32), rotation[2].tolist()
        rises = (a * self._across + c)[:, None] + (b * self._down)[..., None]  # at a depth of 1 m
        squares = (self._across**2 + 1.0001)[:, None] + (self._down**2)[..., None]
        flat = np.sqrt(squares - rises**2)
        self.slopes = rises / flat  # metres up for each metre of range

        focal_baseline = maps.preprocessor.focal_baseline
        self.known = depths < focal_baseline / MIN_DISPARITY
        # At a range of 1 m: the depth, a pixel, the box's (N, 2) width and height, a range's error.
        depth = 1 / flat[:, MIDDLE, MIDDLE]
        self.pixel = depth / rig.fx
        self.extent = spans * self.pixel[:, None] * np.array([1, rig.fx / rig.fy], np.float32)
        self.noise = depth * (DISPARITY_NOISE / focal_baseline)

        ranges, heights = depths * flat, depths * rises + self.height
        below = np.s_[:, -RING:, RING:-RING] if self.is_upright else np.s_[:, :RING, RING:-RING]
        self.ground = _ground_height(ranges[below], heights[below])
        margin = 0.8 * self.noise * self.height + 0.05 * self.extent[:, 1]
        stands = heights - margin[:, None, None] * ranges > self.ground[:, None, None] + 0.01
        self.ranges = np.where(self.known & stands, ranges, FAR)

    def bearings(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        """(N, K, 2) unit vectors from above, to the samples in (N, K) rows and (K,) columns."""
        down = self._down[np.arange(len(rows))[:, None], rows]
        a, b, c = self._rotation[:2].T[..., None, None]
        rays = a * self._across[:, columns] + b * down + c
        return np.asarray(rays / (np.hypot(*rays) + 1e-6)).transpose(1, 2, 0)

    def covered(self) -> NDArray[np.bool_]:
        """(N, SIDE, SIDE): the samples that lie in a box that reaches lower, so is nearer."""
        x1, y1, x2, y2 = self._corners.T[..., None]
        feet = y2 if self.is_upright else -y1
        is_before = feet > (feet + 0.04 * np.sqrt((x2 - x1) * (y2 - y1)))[:, None]
        u, v = self._u[:, None, RING:-RING], self._v[:, None, RING:-RING]
        in_rows = ((v > y1) & (v < y2) & is_before).astype(np.float32)
        return in_rows.transpose(0, 2, 1) @ ((u > x1) & (u < x2)).astype(np.float32) > 0


def _ground_height(ranges: Floats, heights: Floats) -> NDArray[np.float32]:
    """(N,) from the samples just before each box, if they show ground; else the mounting's."""
    is_ground = np.abs(heights) < 0.04 + 0.025 * ranges
    ordered = np.sort(np.where(is_ground, heights, FAR).reshape(len(heights), -1))
    counts = is_ground.sum((1, 2))
    return np.where(counts >= SIDE // 2, ordered[np.arange(len(counts)), counts // 3], 0)
