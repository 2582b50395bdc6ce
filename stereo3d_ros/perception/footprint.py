"""A footprint as Nav2 gives it: text, in the robot's base frame."""

import math
import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.perception.robot import Robot

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_CORNER = re.compile(rf"\[{_NUMBER},{_NUMBER}\]")
_MAX_LENGTH = 16_384


def parse_footprint(text: str) -> list[tuple[float, float]] | None:
    """The corners in "[[x, y], ...]". None for no text or "[]", which is Nav2's default."""
    text = text.strip().strip("'\"")
    if re.fullmatch(r"(\[\s*\])?", text):
        return None
    if len(text) > _MAX_LENGTH or not re.fullmatch(r"\[[\s,]*\]", _CORNER.sub("", text)):
        raise Stereo3DError(
            f"The footprint {text[:60]!r} is no list of corners. Write it as Nav2 does, in metres: "
            '"[[0.4, 0.3], [0.4, -0.3], [-0.4, -0.3], [-0.4, 0.3]]".'
        )
    corners = [(float(x), float(y)) for x, y in _CORNER.findall(text)]
    Robot(footprint=corners)  # which refuses what is no outline
    return corners


@lru_cache(maxsize=4)
def seen_from(robot: Robot, place: tuple[float, float, float] | None) -> Robot:
    """With its footprint moved from the base frame to the ground frame of a camera.

    `place` is that camera's x, y and yaw in the base frame. With None, the footprint is left out.
    """
    if robot.footprint is None:
        return robot
    mask = robot._masked  # not its file, which may have gone since
    if place is None:
        return replace(robot, footprint=None, mask=mask)
    x, y, yaw = place
    turn = [[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]]
    return replace(robot, footprint=(np.asarray(robot.footprint) - (x, y)) @ turn, mask=mask)
