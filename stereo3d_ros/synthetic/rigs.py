"""Random stereo rigs."""

from __future__ import annotations

import math

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, StereoRig

from .world import Rng, log_uniform, pick

_SIZES = ((1248, 288), (800, 448), (672, 512))  # about the same number of pixels each


def random_rig(
    rng: Rng, size: tuple[int, int] | None = None, platform: str | None = None
) -> StereoRig:
    """A rig with a baseline of 5 to 60 cm, mounted 0.2 to 2.5 m high and pitched up to 20 degrees.

    `size` is (width, height). `platform` narrows the draw: "vehicle" is wide, high and nearly
    level, and "robot" has a short baseline and sits low.
    """
    if platform == "vehicle":
        baseline, height, pitch = rng.uniform(0.3, 0.6), rng.uniform(1.2, 2.0), rng.normal(0, 0.02)
    elif platform in ("robot", None):
        baseline = log_uniform(rng, 0.05, 0.2 if platform else 0.6)
        # A wide rig close to the ground would see the ground at more than 190 px of disparity.
        height = rng.uniform(max(0.2, 2 * baseline), 1.6 if platform else 2.5)
        pitch = math.radians(-2 + 22 * rng.random() ** 1.5)
    else:
        raise Stereo3DError(f"There is no platform {platform!r}. Use 'vehicle', 'robot' or None.")
    width, rows = size or _SIZES[pick(rng, (1, 0, 0) if platform == "vehicle" else (1, 1, 1))]
    field_of_view = rng.uniform(68, 95) if platform == "vehicle" else rng.uniform(60, 105)
    focal = width / 2 / math.tan(math.radians(field_of_view) / 2)
    cx = width * rng.uniform(0.48, 0.52)
    # A letterbox image is a crop that keeps the horizon, with more ground than sky.
    cy = rows * rng.uniform(0.47, 0.53)
    if width > 3 * rows:
        cy = rows * rng.uniform(0.25, 0.45) + focal * math.tan(pitch) * rng.uniform(0.6, 1)
        cy = min(cy, rows - 1.0)
    mounting = Mounting(height, pitch, rng.normal(0, 0.012))
    return StereoRig(focal, focal, cx, cy, baseline, width, rows, mounting=mounting)
