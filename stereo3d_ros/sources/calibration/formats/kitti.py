"""The KITTI family: its four sets, its stereo benchmarks, KITTI-360 and DrivingStereo."""

import re
from dataclasses import replace
from pathlib import Path

from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.geometry import invert_rigid, rigid
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import StereoCalibration, Topics, camera_info, flat
from stereo3d_ros.sources.kitti.calibration import KittiCalibration, read_calibration
from stereo3d_ros.text import read_keyed

_PROJECTION = re.compile(r"""(?im)^[ \t"]*P(?:_rect_)?(0?[0-3]|10[13])\b[ \t:;,="]*[-+\d.]""")


def read_kitti(path: Path, text: str, topics: Topics) -> StereoCalibration | None:
    numbers = set(map(int, _PROJECTION.findall(text)))
    if not numbers:
        return None
    # The grey cameras are used only where the topics or folders name them, or they are all.
    is_grey = topics and re.search(r"gr[ae]y|(image|cam)_?0?0(?!\d)", topics[0])
    cameras = (101, 103) if 101 in numbers else (0, 1) if is_grey or max(numbers) < 2 else (2, 3)
    rectified = from_kitti(read_calibration(path, cameras))
    file = Document(read_keyed(path), str(path))
    if not all(file.has(f"{key}_{n:02}") for key in "SKDRT" for n in cameras):
        return rectified
    return replace(rectified, other_sizes=(_unrectified(file, cameras),))


def from_kitti(calibration: KittiCalibration) -> StereoCalibration:
    left = camera_info("left", calibration.size, p=calibration.p_left)
    right = camera_info("right", calibration.size, p=calibration.p_right)
    return StereoCalibration(left, right, rectified=True)


def _unrectified(file: Document, cameras: tuple[int, int]) -> StereoCalibration:
    """For the larger images of an `_extract` drive."""
    infos, poses = [], []
    for side, n in zip(SIDES, cameras, strict=True):
        width, height = map(int, file.need(f"S_{n:02}", count=2))
        lens = file.need(f"K_{n:02}", count=9), file.distortion(f"D_{n:02}")
        infos.append(camera_info(side, (width, height), *lens))
        poses.append(rigid(file.rotation(f"R_{n:02}"), file.need(f"T_{n:02}", count=3)))
    return StereoCalibration(infos[0], infos[1], flat(poses[1] @ invert_rigid(poses[0])), False)
