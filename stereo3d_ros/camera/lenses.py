"""What tells two calibrations apart that rectify to the same rig: each camera's K, D and R."""

from typing import Any

import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.geometry import Rectifier

_LENGTHS = {"k": 9, "d": 14, "r": 9}

_Numbers = tuple[float, ...]
_KEYS = "fisheye", *_LENGTHS

Lenses = tuple[tuple[bool, _Numbers, _Numbers, _Numbers], ...]  # left and right, each in _KEYS


def lenses_of(
    infos: tuple[CameraInfo, CameraInfo], rectifier: Rectifier | None, rectified: bool
) -> Lenses | None:
    """None for `rectified` images whose calibration has no trace of the raw cameras."""
    rotations = [np.reshape(info.r, (3, 3)) if any(info.r) else np.eye(3) for info in infos]
    if np.allclose(rotations, np.eye(3)):
        if rectifier:  # which has them from the cameras' extrinsics
            rotations = list(rectifier.rotations)
        elif rectified and not any(any(info.d) or info.is_fisheye for info in infos):
            return None
    return tuple(
        (info.is_fisheye, _padded(info.k, "k"), _padded(info.d, "d"), _padded(rotation, "r"))
        for info, rotation in zip(infos, rotations, strict=True)
    )


def differences(ours: Lenses | None, theirs: Lenses | None) -> list[str]:
    """What is known to differ, by name."""
    return [
        f"{side} {'lens model' if name == 'fisheye' else name.upper()}"
        for side, *both in zip(SIDES, ours or (), theirs or (), strict=False)
        for name, a, b in zip(_KEYS, *both, strict=True)
        if not np.allclose(a, b, rtol=1e-5, atol=1e-5)
    ]


def lenses_to_json(lenses: Lenses) -> dict[str, Any]:
    return {
        side: dict(zip(_KEYS, lens, strict=True)) for side, lens in zip(SIDES, lenses, strict=True)
    }


def lenses_from_json(values: Any) -> Lenses:
    """Raises KeyError, TypeError or ValueError."""
    return tuple(
        (bool(v["fisheye"]), _padded(v["k"], "k"), _padded(v["d"], "d"), _padded(v["r"], "r"))
        for v in (values[side] for side in SIDES)
    )


def _padded(values: Any, name: str) -> tuple[float, ...]:
    numbers = np.nan_to_num(np.array(values, np.float64)).ravel().tolist()
    return tuple((numbers + [0.0] * _LENGTHS[name])[: _LENGTHS[name]])
