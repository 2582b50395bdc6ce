"""Where the left camera sits above the ground."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stereo3d_ros.geometry.errors import GeometryError
from stereo3d_ros.geometry.transforms import Floats, invert_rigid, rigid

MAX_HEIGHT = 20.0
MAX_ROLL = 3.15  # pi, however it was rounded
_BODY_FROM_OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])


@dataclass(frozen=True)
class Mounting:
    """The left camera's height in metres, and its pitch and roll in radians.

    It defines the ground frame: level, on the ground below the camera, x forward, y left, z up.
    As in REP-103, a positive pitch looks down and a positive roll lifts the camera's left side.
    """

    height: float
    pitch: float = 0.0
    roll: float = 0.0

    def __post_init__(self) -> None:
        for name in ("height", "pitch", "roll"):
            object.__setattr__(self, name, float(getattr(self, name)))
        if math.pi < abs(self.roll) <= MAX_ROLL:
            object.__setattr__(self, "roll", self.roll - math.copysign(math.tau, self.roll))
        if not 0 <= self.height <= MAX_HEIGHT:
            raise GeometryError(
                f"The camera's height is {self.height:g}. "
                f"Give it in metres above the ground, from 0 to {MAX_HEIGHT:g}."
            )
        for name, limit in (("pitch", math.pi / 2), ("roll", math.pi)):
            if not abs(getattr(self, name)) <= limit:
                raise GeometryError(
                    f"The camera's {name} is {getattr(self, name):g}. "
                    f"Give it in radians, from {-limit:.2f} to {limit:.2f}."
                )

    @classmethod
    def from_plane(cls, normal: ArrayLike, distance: float) -> "Mounting":
        """From the ground as the points p of the optical frame with normal . p + distance = 0."""
        vector = np.asarray(normal, np.float64)
        length = float(np.linalg.norm(vector))
        if vector.shape != (3,) or not 0 < length < math.inf:
            raise GeometryError(f"A plane's normal must be 3 numbers, not all 0, but is {vector}.")
        x, y, z = vector / (-length if distance < 0 else length)
        return cls(abs(distance) / length, math.atan2(-z, math.hypot(x, y)), math.atan2(-x, -y))

    @property
    def ground_from_optical(self) -> Floats:
        """(4, 4) transform from the left optical frame to the ground frame."""
        return _transforms(self)[0].copy()

    @property
    def optical_from_ground(self) -> Floats:
        """(4, 4) transform from the ground frame to the left optical frame."""
        return _transforms(self)[1].copy()


@lru_cache(maxsize=32)  # the node asks several times for each pair
def _transforms(mounting: Mounting) -> tuple[Floats, Floats]:
    cos, sin = math.cos(mounting.pitch), math.sin(mounting.pitch)
    pitch = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
    cos, sin = math.cos(mounting.roll), math.sin(mounting.roll)
    roll = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    ground_from_optical = rigid(pitch @ roll @ _BODY_FROM_OPTICAL, (0, 0, mounting.height))
    return ground_from_optical, invert_rigid(ground_from_optical)
