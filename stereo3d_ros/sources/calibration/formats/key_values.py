"""`type=StereoCamera`, then fx_l=, d_l=, b= and so on. Its lengths are in millimetres."""

import re
from pathlib import Path

import numpy as np

from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.geometry import Floats, invert_rigid, rigid
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import (
    StereoCalibration,
    camera_info,
    camera_matrix,
    flat,
)
from stereo3d_ros.text import read_keyed


def read_key_values(path: Path, text: str) -> StereoCalibration | None:
    if not re.search(r"(?im)^\s*fx_l\s*=", text):
        return None
    file = Document(read_keyed(path), str(path))
    width, height = map(int, file.scalars("w", "h"))
    cameras = []
    for side in SIDES:
        matrix = camera_matrix(*file.scalars(*(f"{k}_{side[0]}" for k in ("fx", "fy", "cx", "cy"))))
        cameras.append(camera_info(side, (width, height), matrix, file.distortion(f"d_{side[0]}")))
    transform: Floats
    if file.has("T_l") and file.has("T_r"):
        transform = invert_rigid(file.transform("T_r")) @ file.transform("T_l")
    else:
        transform = rigid(np.eye(3), (-file.scalars("b")[0], 0, 0))
    transform[:3, 3] /= 1000
    return StereoCalibration(cameras[0], cameras[1], flat(transform))
