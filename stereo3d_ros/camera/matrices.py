"""Checks that a calibration's matrices can be what they are called."""

import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.geometry import Floats, GeometryError, rigid
from stereo3d_ros.geometry.rig import as_matrix

_TRANSPOSED = " It looks transposed, as MATLAB writes it: give it row by row."


def check_camera_matrix(values: ArrayLike, what: str) -> Floats:
    """9 numbers -> (3, 3). Some drivers leave the last at 0, which is taken for 1."""
    matrix = as_matrix(values, (3, 3), what)
    matrix[2, 2] = matrix[2, 2] or 1
    if not _is_camera_matrix(matrix):
        cure = _TRANSPOSED if _is_camera_matrix(matrix.T) else " Check it, or calibrate again."
        raise GeometryError(
            f"{what} is not a camera matrix: it reads {_spelled(matrix)}, and must read "
            f"fx 0 cx, 0 fy cy, 0 0 1, with each focal length in pixels.{cure}"
        )
    return matrix


def check_rotation(values: ArrayLike, what: str) -> Floats:
    """9 numbers -> (3, 3)."""
    matrix = as_matrix(values, (3, 3), what)
    if not np.allclose(matrix @ matrix.T, np.eye(3), atol=0.01) or np.linalg.det(matrix) < 0:
        raise GeometryError(
            f"{what} is not a rotation: it reads {_spelled(matrix)}. "
            "Check its numbers, or calibrate again."
        )
    return matrix


def check_transform(values: Floats, what: str) -> Floats:
    """12 or 16 numbers, row by row -> a (4, 4) rigid transform."""
    rows = values.reshape(-1, 4)
    if len(rows) == 4 and not np.allclose(rows[3], (0, 0, 0, 1), atol=1e-6):
        cure = _TRANSPOSED if np.allclose(rows[:, 3], (0, 0, 0, 1)) else " Correct it."
        raise GeometryError(f"{what} is not a transform: its last row must be 0 0 0 1.{cure}")
    return rigid(check_rotation(rows[:3, :3], f"{what}, without its last column,"), rows[:3, 3])


def _is_camera_matrix(matrix: Floats) -> bool:
    (fx, skew, _), (below, fy, _), last = matrix
    is_upper = abs(below) < 1e-3 and np.allclose(last, (0, 0, 1), atol=1e-6)
    return bool(is_upper and min(fx, fy) >= 10 and 0.1 < fx / fy < 10 and abs(skew) < 0.05 * fx)


def _spelled(matrix: Floats) -> str:
    return ", ".join(" ".join(f"{value:.4g}" for value in row) for row in matrix)
