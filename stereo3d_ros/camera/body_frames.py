"""Images whose header names a body frame (x forward, z up) where REP-104 wants an optical one."""

import numpy as np

from stereo3d_ros.geometry import Floats, Mounting

BODY_FROM_OPTICAL = Mounting(0).ground_from_optical

_STEEP, _SLIGHT = np.sin(np.radians([60, 15]))


def is_body_frame(name: str, level_from_frame: Floats) -> bool:
    """By the frame's (4, 4) pose in a level one. As an optical frame, it would look up."""
    _, y_up, z_up = level_from_frame[2, :3]
    if z_up > _STEEP:
        return True
    if is_named_optical(name) or abs(y_up) > _SLIGHT:
        return False
    # Only its name tells a body frame that hangs upside down from a camera that looks down.
    return bool(z_up > _SLIGHT or (z_up < -_SLIGHT and name.lower().endswith("link")))


def are_body_frames(name: str, right_from_left: Floats) -> bool:
    """Whether this (4, 4) transform sets the two cameras apart along y, and not along x."""
    along_x, along_y, along_z = np.abs(right_from_left[:3, 3])
    return not is_named_optical(name) and bool(along_y > 3 * max(along_x, along_z))


def is_named_optical(name: str) -> bool:
    return "optical" in name.lower()
