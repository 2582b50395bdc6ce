"""ORB-SLAM's settings. Those with LEFT.K and RIGHT.K are read as OpenCV's matrices."""

from collections.abc import Sequence

import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, invert_rigid, rigid
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import (
    StereoCalibration,
    Topics,
    camera_info,
    camera_matrix,
    flat,
    rectified_pair,
)


def read_orb_slam(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    settings = documents[0]
    if not settings.has("Camera.fx", "Camera1.fx") or settings.has("LEFT.K", "LEFT.P"):
        return None
    first = "Camera1" if settings.has("Camera1.fx") else "Camera"
    left = _camera("left", settings, first)
    is_rectified = settings.text("Camera.type").lower() == "rectified"
    if settings.has("Camera2.fx") and settings.has("Stereo.T_c1_c2", "Tlr") and not is_rectified:
        transform = invert_rigid(settings.transform("Stereo.T_c1_c2", "Tlr"))
        return StereoCalibration(left, _camera("right", settings, "Camera2"), flat(transform))
    if not settings.has("Stereo.b", "Camera.bf") or (settings.has("Camera2.fx") and any(left.d)):
        raise Stereo3DError(
            f"{settings.where} has no Stereo.T_c1_c2, nor a rectified pair's Stereo.b or "
            "Camera.bf. Give ORB-SLAM's settings for a stereo camera."
        )
    baseline = settings.need("Stereo.b", "Camera.bf", count=1)[0]
    baseline /= 1 if settings.has("Stereo.b") else left.k[0] or 1
    if is_rectified or not (any(left.d) or left.is_fisheye):
        matrix = _matrix(settings, first)
        return rectified_pair(settings.size(), matrix, matrix, baseline)
    transform = rigid(np.eye(3), (-baseline, 0, 0))
    return StereoCalibration(left, _camera("right", settings, first), flat(transform))


def _matrix(settings: Document, name: str) -> Floats:
    return camera_matrix(*settings.scalars(*(f"{name}.{key}" for key in ("fx", "fy", "cx", "cy"))))


def _camera(side: str, settings: Document, name: str) -> CameraInfo:
    is_fisheye = "kannala" in settings.text("Camera.type").lower()
    keys = ("k1", "k2", "k3", "k4") if is_fisheye else ("k1", "k2", "p1", "p2", "k3")
    if any(settings.scalars(f"{name}.k1", default=0)):
        settings.scalars(*(f"{name}.{key}" for key in keys[:4]))  # ORB-SLAM needs these too
    terms = settings.scalars(*(f"{name}.{key}" for key in keys), default=0)
    model = "equidistant" if is_fisheye else "plumb_bob"
    return camera_info(side, settings.size(), _matrix(settings, name), terms, model=model)
