"""Middlebury's calib.txt, which ETH3D uses too. Its baseline is in millimetres."""

import re
from pathlib import Path

from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import StereoCalibration, rectified_pair
from stereo3d_ros.text import read_keyed


def read_middlebury(path: Path, text: str) -> StereoCalibration | None:
    if not re.search(r"(?im)^\s*cam0\s*=", text):
        return None
    file = Document(read_keyed(path), str(path))
    left, right = (file.need(name, count=9).reshape(3, 3) for name in ("cam0", "cam1"))
    return rectified_pair(file.size(), left, right, file.scalars("baseline")[0] / 1000)
