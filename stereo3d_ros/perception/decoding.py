"""Box decoding: the graph's peaks -> boxes, with NMS."""

import math

import cv2
import numpy as np

from stereo3d_ros.geometry import Boxes, Floats, wrap_angles
from stereo3d_ros.perception.grid_projection import GridProjection

MAX_OVERLAP = 0.1
"""Solid things do not share ground, whatever their classes."""

_Row = list[float]  # a frame has few boxes, for which plain floats are quicker than arrays
_Footprint = tuple[tuple[float, float], tuple[float, float], float]


def decode_boxes(peaks: Floats, projection: GridProjection, score_threshold: float) -> Boxes:
    """(K, 9) rows x y z l w h yaw score class -> the boxes in view after NMS, best first."""
    classes = projection.preprocessor.spec.classes
    rows = peaks[peaks[:, 7] >= score_threshold].astype(np.float64)
    planes = projection.view_planes.tolist()
    found = [row for row in rows.tolist() if _is_sound(row, len(classes)) and _in_view(row, planes)]
    found.sort(key=lambda row: -row[7])
    rows = np.array(nms(found)).reshape(-1, 9)
    labels = np.array(classes)[rows[:, 8].astype(int)]
    return Boxes(rows[:, :3], rows[:, 3:6], wrap_angles(rows[:, 6]), rows[:, 7], labels)


def _is_sound(row: _Row, classes: int) -> bool:
    return math.isfinite(sum(row)) and min(*row[3:6], row[7]) > 0 and 0 <= row[8] < classes


def _in_view(row: _Row, planes: list[list[float]]) -> bool:
    """Whether the box reaches the inner side of every plane."""
    x, y, z, length, width, height, yaw, _, _ = row
    for a, b, c, offset in planes:
        inside = a * x + b * y + c * z + offset
        if inside <= 0:
            cos, sin = math.cos(yaw), math.sin(yaw)
            reach = abs(cos * a + sin * b) * length + abs(cos * b - sin * a) * width
            if inside + (reach + abs(c) * height) / 2 <= 0:
                return False
    return True


def nms(rows: list[_Row]) -> list[_Row]:
    """Non-maximum suppression in the BEV, across classes, of rows that are sorted best first."""
    kept, footprints = [], list[_Footprint]()
    for row in rows:
        footprint = (row[0], row[1]), (row[3], row[4]), math.degrees(row[6])
        if not any(_overlap(footprint, better) for better in footprints):
            kept.append(row)
            footprints.append(footprint)
    return kept


def _overlap(a: _Footprint, b: _Footprint) -> bool:
    """For a frame's few pairs, OpenCV is several times quicker than the arrays of `iou_bev`."""
    if 2 * math.dist(a[0], b[0]) >= math.hypot(*a[1]) + math.hypot(*b[1]):
        return False
    _, corners = cv2.rotatedRectangleIntersection(a, b)
    shared = 0.0 if corners is None else cv2.contourArea(cv2.convexHull(corners))
    return shared > MAX_OVERLAP * (math.prod(a[1]) + math.prod(b[1]) - shared)
