"""Telling a frozen camera from a still scene: the image stays the same while the robot moves."""

import math

import numpy as np

from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.geometry import Floats

FROZEN = "the camera repeats one frame while the robot moves"

_MAX_SHIFT, _MAX_TURN = 0.03, math.radians(2)  # m, rad
_WINDOW_NS = 10_000_000_000  # odometry's drift at rest must not add up to a move


class FrozenCheck:
    """Takes one source's frames in order. A camera stays frozen until its image changes."""

    def __init__(self) -> None:
        self._start: tuple[int, Floats] | None = None
        self._has_moved = False

    def __call__(self, frame: CameraFrame, pose: Floats | None) -> str | None:
        """Why the frame is blind, or None. `pose` is the camera's (4, 4) in a fixed frame."""
        if not frame.repeats:
            self._start, self._has_moved = None, False
        elif pose is not None:
            since_ns, start = self._start or (frame.stamp_ns, pose)
            motion = np.linalg.solve(start, pose)
            self._has_moved |= bool(
                np.linalg.norm(motion[:3, 3]) > _MAX_SHIFT
                or np.trace(motion[:3, :3]) < 1 + 2 * math.cos(_MAX_TURN)
            )
            is_recent = abs(frame.stamp_ns - since_ns) < _WINDOW_NS
            self._start = (since_ns, start) if is_recent else (frame.stamp_ns, pose)
        return FROZEN if self._has_moved and "repeats" in frame.problems else None
