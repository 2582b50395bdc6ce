"""Which scenes training renders, and through which cameras."""

import math

import numpy as np

from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.synthetic import GeneratedScene
from stereo3d_ros.synthetic.photos import Photos
from stereo3d_ros.synthetic.varied import varied_scene
from stereo3d_ros.synthetic.world import log_uniform, pick

# Each kind's share of the scenes, and the share of those that a vehicle's camera sees.
_KINDS = {
    "street": (0.38, 0.85),
    "pavement": (0.24, 0.5),
    "interior": (0.23, 0.0),
    "yard": (0.08, 0.2),
    "clutter": (0.07, 0.5),
}


def training_scene(seed: int, size: tuple[int, int], photos: Photos | None) -> GeneratedScene:
    """The seed picks the kind, and a window of `size` in some camera's image."""
    rng = np.random.default_rng([seed, 1])
    kind = list(_KINDS)[pick(rng, [share for share, _ in _KINDS.values()])]
    rig = _vehicle_rig if rng.random() < _KINDS[kind][1] else _robot_rig
    return varied_scene(seed, rig(rng, *size), kind, photos)


def _vehicle_rig(rng: np.random.Generator, width: int, height: int) -> StereoRig:
    focal = log_uniform(rng, 480, 1000)
    baseline = min(rng.uniform(0.3, 0.65), 480 / focal)
    pitch = rng.normal(0, 0.02) if rng.random() < 0.85 else rng.uniform(0, 0.3)
    mounting = Mounting(rng.uniform(1.2, 2.1), pitch, rng.normal(0, 0.012))
    cx, cy = (
        width / 2 + rng.uniform(-260, 260),
        height * rng.uniform(0.18, 0.55) + focal * pitch / 2,
    )
    return StereoRig(focal, focal, cx, min(cy, height - 1), baseline, width, height, None, mounting)


def _robot_rig(rng: np.random.Generator, width: int, height: int) -> StereoRig:
    focal, baseline = (
        log_uniform(rng, 280, 950 if rng.random() < 0.35 else 620),
        log_uniform(rng, 0.05, 0.28),
    )
    above = log_uniform(rng, max(0.2, 2.2 * baseline), 1.9)
    pitch = math.radians(-5 + 30 * rng.random() ** 2)
    cx, cy = width / 2 + rng.uniform(-50, 50), height / 2 + rng.uniform(-70, 90)
    mounting = Mounting(above, pitch, rng.normal(0, 0.015))
    return StereoRig(focal, focal, cx, cy, baseline, width, height, None, mounting)
