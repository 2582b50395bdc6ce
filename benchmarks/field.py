"""Reads a set of rectified pairs: left/, right/, calib/, and maybe depth/ or label_2/."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from stereo3d_ros import Stereo3DError, StereoRig
from stereo3d_ros.sources.kitti import read_calibration


class FieldPair(NamedTuple):
    name: str
    left: np.ndarray
    right: np.ndarray
    rig: StereoRig
    p_left: np.ndarray


def pairs(folder: Path):
    paths = sorted((folder / "left").glob("*"))
    if not paths:
        raise Stereo3DError(
            f"{folder} has no images in left/. Give --data the folder above field/."
        )
    for path in paths:
        left, right = (cv2.imread(str(folder / side / path.name)) for side in ("left", "right"))
        calibration = read_calibration(folder / "calib" / f"{path.stem}.txt")
        rig = calibration.rig(left.shape[1], left.shape[0])
        yield FieldPair(path.stem, left, right, rig, calibration.p_left)


def true_depth(folder: Path, name: str) -> np.ndarray:
    """(H, W) metres; NaN is unknown."""
    steps = cv2.imread(str(folder / "depth" / f"{name}.png"), cv2.IMREAD_UNCHANGED)
    return np.where(steps > 0, steps / 256, np.nan)
