"""Rigid transforms, projection and rotations on plain arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]


def transform_points(matrix: ArrayLike, points: ArrayLike) -> Floats:
    """Apply a (4, 4) or (3, 4) affine matrix to (..., 3) points. float32 stays float32."""
    points = np.asarray(points)
    matrix = np.asarray(matrix, np.float32 if points.dtype == np.float32 else np.float64)
    return points @ np.ascontiguousarray(matrix[:3, :3].T) + matrix[:3, 3]


def project(points: ArrayLike, projection: ArrayLike) -> Floats:
    """(..., 3) points, metres -> (..., 2) pixels, centres on integers; NaN behind the camera."""
    homogeneous = transform_points(projection, points)
    depth = homogeneous[..., 2:]
    return homogeneous[..., :2] / np.where(depth > 0, depth, np.nan)


def rigid(rotation: ArrayLike, translation: ArrayLike) -> Floats:
    """(3, 3) rotation and (3,) translation -> (4, 4) transform."""
    matrix = np.eye(4)
    matrix[:3, :3] = rotation
    matrix[:3, 3] = np.ravel(translation)
    return matrix


def invert_rigid(matrix: Floats) -> Floats:
    """The inverse of a (4, 4) rigid transform."""
    rotation = matrix[:3, :3].T
    return rigid(rotation, -rotation @ matrix[:3, 3])


def wrap_angles(angles: ArrayLike) -> Floats:
    """Radians -> the same angles in [-pi, pi)."""
    return (np.asarray(angles, np.float64) + np.pi) % (2 * np.pi) - np.pi


def quaternion_from_rotation(rotation: ArrayLike) -> Floats:
    """(3, 3) rotation, or a (4, 4) transform's -> (4,) unit quaternion x, y, z, w with w >= 0."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = np.asarray(rotation, np.float64)[:3, :3].tolist()
    # This is 4 q q^T. Its row with the largest diagonal is the best conditioned multiple of q.
    outer = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    row = outer[max(range(4), key=lambda i: outer[i][i])]
    return np.array(row) / math.copysign(math.hypot(*row), row[3])


def rotation_from_quaternion(quaternion: ArrayLike) -> Floats:
    """(4,) quaternion x, y, z, w of any non-zero length -> (3, 3) rotation."""
    values = np.asarray(quaternion, np.float64)
    x, y, z, w = values / np.linalg.norm(values)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross
