"""Measurement noise: the covariance of a detected box's centre."""

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Boxes, StereoRig

DISPARITY_NOISE = 0.3  # px
BEARING_NOISE = 0.003  # rad
SIZE_NOISE = 0.04  # of the box's length: the centre is hidden behind the surface that is seen
FLOOR = 0.05  # m
CUT_OFF_NOISE = 0.12  # of the box's length, where the image's edge cuts it


def measurement_covariances(boxes: Boxes, rig: StereoRig) -> NDArray[np.float64]:
    """(N, 3, 3) in the ground frame, m². Along the line of sight it grows with depth squared."""
    # A frame has few boxes, for which plain floats are quicker than arrays.
    rows = zip(boxes.centers.tolist(), boxes.sizes.tolist(), strict=True)
    matrices = [_covariance(center[0], center[1], size[0], rig) for center, size in rows]
    return np.array(matrices, np.float64).reshape(-1, 3, 3)


def determinant(covariance: list[list[float]]) -> float:
    """Of one of those, whose height is independent of the rest."""
    (xx, xy, _), (_, yy, _), (_, _, zz) = covariance
    return (xx * yy - xy * xy) * zz


def _covariance(x: float, y: float, length: float, rig: StereoRig) -> tuple[float, ...]:
    to_the_side = (rig.cx if y > 0 else rig.width - rig.cx) / rig.fx * x - abs(y)
    hidden = FLOOR + length * (CUT_OFF_NOISE if to_the_side < length / 2 else SIZE_NOISE)
    across = hidden**2 + BEARING_NOISE**2 * (x * x + y * y)
    along = (DISPARITY_NOISE * x / (rig.fx * rig.baseline)) ** 2  # times the distance squared
    xy = along * x * y
    return across + along * x * x, xy, 0, xy, across + along * y * y, 0, 0, 0, across
