"""Disparity truth for real frames: LiDAR where there is some, and SGBM in the gaps."""

import cv2
import numpy as np

from stereo3d_models.data.sample import Array
from stereo3d_ros.geometry import StereoRig, project


def lidar_disparity(points: Array, rig: StereoRig, nearest: float = 1.0) -> Array:
    """(N, 3) points in the left optical frame -> (H, W) disparity, 0 where there is none."""
    points = points[points[:, 2] > nearest]
    columns, rows = np.rint(project(points, rig.left_projection)).astype(int).T
    seen = (columns >= 0) & (columns < rig.width) & (rows >= 0) & (rows < rig.height)
    disparity = np.zeros((rig.height, rig.width), np.float32)
    np.maximum.at(disparity, (rows[seen], columns[seen]), rig.fx * rig.baseline / points[seen, 2])
    # The scanner sits elsewhere than the camera, so it sees behind edges, and through glass.
    front = cv2.dilate(disparity, np.ones((7, 7), np.uint8))
    return np.where(front - disparity > 2 + 0.1 * front, np.float32(0), disparity)


def checked_sgbm(left: Array, right: Array, max_disparity: int) -> Array:
    """Grey images -> (H, W) disparity on which both cameras' SGBM agree, else 0."""
    count = -(-max_disparity // 16) * 16
    matcher = cv2.StereoSGBM.create(
        0, count, 5, 200, 1600, 1, 31, 15, 200, 1, cv2.STEREO_SGBM_MODE_HH4
    )

    def match(ours: Array, theirs: Array) -> Array:
        # Without a margin SGBM leaves the first `count` columns empty.
        padded = [np.pad(image, ((0, 0), (count, 0)), mode="edge") for image in (ours, theirs)]
        return matcher.compute(padded[0], padded[1])[:, count:].astype(np.float32) / 16

    forward, backward = match(left, right), match(right[:, ::-1], left[:, ::-1])[:, ::-1]
    partner = np.rint(np.arange(left.shape[1]) - forward).astype(int)
    other = np.take_along_axis(backward, partner.clip(0, left.shape[1] - 1), 1)
    lit = cv2.erode(left, np.ones((3, 3), np.uint8)) < 250
    trusted = (forward > 1) & (partner >= 0) & (abs(other - forward) < 1) & lit
    return np.where(trusted, forward, np.float32(0))


def fill_gaps(measured: Array, matched: Array) -> Array:
    """Add matched disparity wherever no measurement is near; both are (H, W) with 0 unknown."""
    near = cv2.dilate(measured, np.ones((9, 7), np.uint8)) > 0
    return np.where(near, measured, matched)
