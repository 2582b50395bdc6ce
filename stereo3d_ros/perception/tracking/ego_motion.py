"""Ego motion between frames, from poses that may drop out or jump."""

import cv2
import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats

MAX_COAST = 0.5  # s for which the last motion stands in for a missing pose
MAX_SPEED_CHANGE = 20.0  # m/s from one frame to the next; more is a localiser's jump
MAX_SPEED = 100.0  # m/s


class EgoMotion:
    """Turns poses in a fixed frame into steps. `known` says if the last step was measured."""

    def __init__(self) -> None:
        self.known = False
        self._pose: Floats | None = None
        self._twist: Floats | None = None  # rotation vector and translation, per second
        self._coasted = 0.0

    def step(self, fixed_from_optical: Floats | None, dt: float) -> Floats:
        """(4, 4) from the previous frame's optical frame to this one's, `dt` seconds later."""
        pose = None if fixed_from_optical is None else _checked(fixed_from_optical)
        previous, self._pose = self._pose, pose
        if pose is not None and previous is not None and dt > 0:
            motion = np.linalg.solve(pose, previous)
            rotation = cv2.Rodrigues(motion[:3, :3])[0].ravel()
            twist = np.concatenate([rotation, motion[:3, 3]]) / dt
            if self._plausible(twist):
                self.known, self._twist, self._coasted = True, twist, 0.0
                return motion

        self._coasted += dt
        motion = np.eye(4)
        if self._twist is not None and self._coasted <= MAX_COAST:
            motion[:3, :3] = cv2.Rodrigues(self._twist[:3] * dt)[0]
            motion[:3, 3] = self._twist[3:] * dt
        else:
            self.known, self._twist = pose is not None, None
        return motion

    def _plausible(self, twist: Floats) -> bool:
        if self._twist is None:
            return bool(np.linalg.norm(twist[3:]) < MAX_SPEED)
        return bool(np.linalg.norm(twist[3:] - self._twist[3:]) < MAX_SPEED_CHANGE)


def _checked(pose: Floats) -> Floats:
    pose = np.array(pose, np.float64)
    if (
        pose.shape != (4, 4)
        or not np.isfinite(pose).all()
        or np.abs(pose[:3, :3] @ pose[:3, :3].T - np.eye(3)).max() > 1e-2
        or np.abs(pose[3] - (0, 0, 0, 1)).max() > 1e-6
    ):
        raise Stereo3DError(
            "fixed_from_optical must be a finite 4x4 rigid transform from the left optical frame "
            "to the fixed frame. Pass None where the pose is not known."
        )
    return pose
