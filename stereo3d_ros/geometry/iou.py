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
    a, b = np.asarray(a, np.float64), np.asarray(b, np.float64)
    reach = (a[..., 5] + b[..., 5]) / 2 - np.abs(a[..., 2] - b[..., 2])
    shared_height = np.clip(reach, 0, np.minimum(a[..., 5], b[..., 5]))
    volume_a, volume_b = (box[..., 3] * box[..., 4] * box[..., 5] for box in (a, b))
    return _ratio(footprint_intersection(a, b) * shared_height, volume_a, volume_b)


def footprint_intersection(a: Floats, b: Floats) -> Floats:
    """Square metres shared by (..., 7) rows x, y, z, length, width, height, yaw."""
    reach = (np.hypot(a[..., 3], a[..., 4]) + np.hypot(b[..., 3], b[..., 4])) / 2
    near = np.hypot(a[..., 0] - b[..., 0], a[..., 1] - b[..., 1]) < reach
    areas = np.zeros(near.shape)
    if near.any():
        a, b = np.broadcast_arrays(a, b)
        areas[near] = _clamped_area(_outline_in_frame_of(a[near], b[near]), b[near][:, 3:5] / 2)
    return areas


def _outline_in_frame_of(a: Floats, b: Floats) -> Floats:
    """(N, 4, 2) corners of each a, anticlockwise, with its b at the origin along the x axis."""
    corners = (a[:, None, 3:5] * FOOTPRINT_CORNERS) @ (1, 1j)
    offsets = (a[:, :2] - b[:, :2]) @ (1, 1j) * np.exp(-1j * b[:, 6])
    outline = corners * np.exp(1j * (a[:, 6] - b[:, 6]))[:, None] + offsets[:, None]
    return np.stack([outline.real, outline.imag], axis=-1)


def _clamped_area(outline: Floats, half_sizes: Floats) -> Floats:
    """(N,) area of each outline's part within +-half_sizes (N, 2).

    An outline that is pressed into the rectangle encloses exactly their intersection. Unlike
    polygon clipping, this has no special case for edges that touch or coincide.
    """
    limits = half_sizes[:, None]
    steps = np.roll(outline, -1, axis=1) - outline
    safe_steps = np.where(np.abs(steps) < 1e-12, np.inf, steps)
    bends = np.concatenate([(side - outline) / safe_steps for side in (-limits, limits)], axis=-1)
    bends = np.sort(np.concatenate([np.zeros_like(bends[..., :1]), bends.clip(0, 1)], axis=-1))
    path = (outline[:, :, None] + bends[..., None] * steps[:, :, None]).reshape(len(outline), -1, 2)
    x, y = np.clip(path, -limits, limits).transpose(2, 0, 1)
    areas = ((np.roll(x, -1, axis=1) + x) * (np.roll(y, -1, axis=1) - y)).sum(axis=1) / 2
    return np.where(areas > 1e-12, areas, 0.0)


def _ratio(shared: Floats, size_a: Floats, size_b: Floats) -> Floats:
    return np.clip(shared / np.maximum(size_a + size_b - shared, 1e-12), 0, 1)


def _all_pairs(paired: Callable[[Floats, Floats], Floats], a: Boxes, b: Boxes) -> Floats:
    return paired(a.to_array()[:, None], b.to_array()[None])
