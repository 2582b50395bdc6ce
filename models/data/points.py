"""Point clouds: from a disparity map, and inside boxes."""

import numpy as np

from stereo3d_models.data.sample import Array
from stereo3d_ros.geometry import Boxes, StereoRig, transform_points


def points_of(disparity: Array, rig: StereoRig) -> Array:
    """(H, W) disparity -> (N, 3) metres in the left optical frame, of its pixels over 0."""
    rows, columns = np.nonzero(disparity > 0)
    depths = rig.fx * rig.baseline / disparity[rows, columns]
    rays = np.column_stack([(columns - rig.cx) / rig.fx, (rows - rig.cy) / rig.fy, rows * 0 + 1])
    return np.asarray(rays * depths[:, None])


def in_ground(points: Array, rig: StereoRig) -> Array:
    """(N, 3) in the left optical frame -> in the ground frame of `rig.mounting`."""
    assert rig.mounting is not None
    return transform_points(rig.mounting.ground_from_optical, points)


def inside_boxes(
    points: Array, boxes: Boxes, margins: tuple[float, float] = (0, 0), lift: float = 0
) -> Array:
    """(M, N) whether each of (N, 3) points in the ground frame is in each box.

    The boxes are longer and wider by `margins` on each side, and raised by `lift`, in metres.
    """
    inside = np.zeros((len(boxes), len(points)), bool)
    for row, (x, y, z, length, width, height, yaw) in zip(inside, boxes.to_array(), strict=True):
        turned = ((points[:, 0] - x) + 1j * (points[:, 1] - y)) * np.exp(-1j * yaw)
        row[:] = abs(points[:, 2] - z - lift) < height / 2
        row &= abs(turned.real) < length / 2 + margins[0]
        row &= abs(turned.imag) < width / 2 + margins[1]
    return inside
