"""Intersection over union of rotated boxes, in BEV and in 3D."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.geometry.boxes import FOOTPRINT_CORNERS, Boxes
from stereo3d_ros.geometry.transforms import Floats


def iou_bev(a: Boxes, b: Boxes) -> Floats:
    """(N, M) IoU of the footprints."""
    return _all_pairs(paired_iou_bev, a, b)


def iou_3d(a: Boxes, b: Boxes) -> Floats:
    """(N, M) IoU of the volumes."""
    return _all_pairs(paired_iou_3d, a, b)


def paired_iou_bev(a: ArrayLike, b: ArrayLike) -> Floats:
    """Footprint IoU of (..., 7) rows x, y, z, length, width, height, yaw, which broadcast."""
    a, b = np.asarray(a, np.float64), np.asarray(b, np.float64)
    return _ratio(footprint_intersection(a, b), a[..., 3] * a[..., 4], b[..., 3] * b[..., 4])


def paired_iou_3d(a: ArrayLike, b: ArrayLike) -> Floats:
    """Volume IoU of (..., 7) rows x, y, z, length, width, height, yaw, which broadcast."""
    return paired_ious(a, b)[1]


def paired_ious(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Floats]:
    """`paired_iou_bev` and `paired_iou_3d`, for the price of one."""
    a, b = np.asarray(a, np.float64), np.asarray(b, np.float64)
    reach = (a[..., 5] + b[..., 5]) / 2 - np.abs(a[..., 2] - b[..., 2])
    shared_height = np.clip(reach, 0, np.minimum(a[..., 5], b[..., 5]))
    shared, area_a, area_b = footprint_intersection(a, b), *(x[..., 3] * x[..., 4] for x in (a, b))
    volumes = shared * shared_height, area_a * a[..., 5], area_b * b[..., 5]
    return _ratio(shared, area_a, area_b), _ratio(*volumes)


def footprint_intersection(a: Floats, b: Floats) -> Floats:
    """Square metres shared by (..., 7) rows x, y, z, length, width, height, yaw."""
    reach = (np.hypot(a[..., 3], a[..., 4]) + np.hypot(b[..., 3], b[..., 4])) / 2
    near = np.hypot(a[..., 0] - b[..., 0], a[..., 1] - b[..., 1]) < reach
    areas = np.zeros(near.shape)
    if near.any():
        a, b = np.broadcast_arrays(a, b)
        a, b = a[near].T, b[near].T
        areas[near] = _clamped_area(*_outline_in_frame_of(a, b), b[3] / 2, b[4] / 2)
    return areas


def _outline_in_frame_of(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """(7, N) boxes -> (4, N) x and y of each a's corners, anticlockwise, on the axes of its b."""
    along, across = FOOTPRINT_CORNERS[:, :1] * a[3], FOOTPRINT_CORNERS[:, 1:] * a[4]
    dx, dy, cos_b, sin_b = a[0] - b[0], a[1] - b[1], np.cos(b[6]), np.sin(b[6])
    cos, sin = np.cos(a[6] - b[6]), np.sin(a[6] - b[6])
    x = along * cos - across * sin + (dx * cos_b + dy * sin_b)
    return x, along * sin + across * cos + (dy * cos_b - dx * sin_b)


def _clamped_area(x: Floats, y: Floats, reach_x: Floats, reach_y: Floats) -> Floats:
    """(N,) area of each (4, N) outline's part within +-reach_x and +-reach_y.

    An outline that is pressed into the rectangle encloses exactly their intersection: the sum
    over its edges of their rise times their mean x. Unlike polygon clipping, this has no special
    case for edges that touch or coincide.
    """
    following = [1, 2, 3, 0]
    rise, start = y[following] - y, np.minimum(np.maximum(y, -reach_y), reach_y)
    slope = (x[following] - x) / np.where(np.abs(rise) < 1e-30, np.inf, rise)
    ends = x + slope * (start - y), x + slope * (start[following] - y)
    low, high = np.minimum(*ends), np.maximum(*ends)
    first, last = (np.minimum(np.maximum(each, -reach_x), reach_x) for each in (low, high))
    beyond = np.maximum(high, reach_x) - np.maximum(low, reach_x)
    before = np.minimum(high, -reach_x) - np.minimum(low, -reach_x)
    within = last - first + 1e-100  # so that an upright edge is its own mean
    whole = beyond + before + within
    mean = reach_x * (beyond - before) / whole + within / whole * (first + last) / 2
    areas = ((start[following] - start) * mean).sum(axis=0)
    return np.where(areas > 1e-12, areas, 0.0)


def _ratio(shared: Floats, size_a: Floats, size_b: Floats) -> Floats:
    return np.clip(shared / np.maximum(size_a + size_b - shared, 1e-12), 0, 1)


def _all_pairs(paired: Callable[[Floats, Floats], Floats], a: Boxes, b: Boxes) -> Floats:
    return paired(a.to_array()[:, None], b.to_array()[None])
