"""A ZED's factory file, SN<serial>.conf: a section for each lens and size, in millimetres."""

import configparser
import re
from dataclasses import replace

import cv2
import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.errors import Stereo3DError, one_line
from stereo3d_ros.geometry import rigid
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import (
    StereoCalibration,
    camera_info,
    camera_matrix,
    flat,
)

_SIZES = {
    "4K": (3840, 2160),
    "QHDPLUS": (3200, 1800),
    "2K": (2208, 1242),
    "FHD1200": (1920, 1200),
    "FHD": (1920, 1080),
    "HD": (1280, 720),
    "SVGA": (960, 600),
    "VGA": (672, 376),
}


def read_zed(text: str, where: str) -> StereoCalibration | None:
    if not re.search(r"(?im)^\s*\[LEFT_CAM_", text):
        return None
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"))
    try:
        parser.read_string(re.sub(r"(?m)^[ \t]+", "", text), where)
    except configparser.Error as error:
        raise Stereo3DError(f"{where} is not valid INI: {one_line(error)}. Correct it.") from error
    file = Document({name: dict(parser[name]) for name in parser.sections()}, where)
    modes = [_mode(file, name) for name in _SIZES if file.has(f"LEFT_CAM_{name}")]
    if not modes:
        raise Stereo3DError(f"{where} has none of a ZED's sizes ({', '.join(_SIZES)}).")
    return replace(modes[0], other_sizes=tuple(modes[1:]))


def _mode(file: Document, mode: str) -> StereoCalibration:
    stereo = file.section("STEREO")
    yaw = "RY" if stereo.has(f"RY_{mode}") else "CV"
    if stereo.has(f"RX_{mode}"):  # a yaw that is lost would scale every depth, unnoticed
        stereo.need(f"{yaw}_{mode}", yaw, count=1)
    ty, tz, *turn = (
        stereo.scalars(f"{key}_{mode}" if stereo.has(f"{key}_{mode}") else key, default=0)[0]
        for key in ("TY", "TZ", "RX", yaw, "RZ")
    )
    offset = [length / 1000 for length in (-stereo.scalars("Baseline")[0], ty, tz)]
    left, right = (_camera(file, side, mode) for side in SIDES)
    return StereoCalibration(left, right, flat(rigid(cv2.Rodrigues(np.array(turn))[0], offset)))


def _camera(file: Document, side: str, mode: str) -> CameraInfo:
    section = file.section(f"{side.upper()}_CAM_{mode}")
    matrix = camera_matrix(*section.scalars("fx", "fy", "cx", "cy"))
    # Newer files add a finer model, which holds for every size.
    lens = file.section(f"{side.upper()}_DISTO") if file.has(f"{side}_DISTO") else section
    if not lens.scalars("k1", "k2", default=0).any():
        lens = section
    if lens.has("k4") and not lens.has("p1", "k5"):
        terms = lens.scalars("k1", "k2", "k3", "k4")
        return camera_info(side, _SIZES[mode], matrix, terms, model="equidistant")
    terms = lens.scalars("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", default=0)
    return camera_info(side, _SIZES[mode], matrix, terms)
