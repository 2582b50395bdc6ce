"""One reader for each format. A reader gives None for files that are not its own."""

from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, invert_rigid, rigid
from stereo3d_ros.sources.calibration.document import Document
from stereo3d_ros.sources.calibration.stereo import (
    StereoCalibration,
    camera_info,
    camera_matrix,
    flat,
)
from stereo3d_ros.sources.kitti.calibration import KittiCalibration
from stereo3d_ros.text import read_keyed

_DISTORTION_COUNTS = (0, 4, 5, 8, 12, 14)
Topics = tuple[str, str] | None


def from_kitti(calibration: KittiCalibration) -> StereoCalibration:
    left = camera_info("left", calibration.size, p=calibration.p_left)
    right = camera_info("right", calibration.size, p=calibration.p_right)
    return StereoCalibration(left, right, rectified=True)


def read_key_values(path: Path) -> StereoCalibration:
    """`type=StereoCamera`, then fx_l=, d_l=, b= and so on. Its lengths are in millimetres."""
    document = Document(read_keyed(path), str(path))
    size = int(document.need("w", count=1)[0]), int(document.need("h", count=1)[0])
    cameras = []
    for side in SIDES:
        values = (document.need(f"{key}_{side[0]}", count=1)[0] for key in ("fx", "fy", "cx", "cy"))
        distortion = document.numbers(f"d_{side[0]}", count=_DISTORTION_COUNTS)
        cameras.append(camera_info(side, size, camera_matrix(*values), distortion))
    transform: Floats
    if document.has("T_l") and document.has("T_r"):
        transform = invert_rigid(_transform(document, "T_r")) @ _transform(document, "T_l")
    else:
        transform = rigid(np.eye(3), (-document.need("b", count=1)[0], 0, 0))
    transform[:3, 3] /= 1000
    return StereoCalibration(cameras[0], cameras[1], flat(transform))


def _ros(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    """camera_calibration's YAML, or the output of `ros2 topic echo`: a file for each camera."""
    if len(documents) == 1 and documents[0].has("left") and documents[0].has("right"):
        documents = [documents[0].section(side) for side in SIDES]
    if not all(each.has("camera_matrix", "projection_matrix", "k") for each in documents):
        return None
    _need_two(documents)
    left, right = (
        camera_info(
            side,
            document.size(),
            document.numbers("camera_matrix", "k", count=9),
            document.numbers(
                "distortion_coefficients", "d", "dist_coeffs", count=_DISTORTION_COUNTS
            ),
            document.numbers("rectification_matrix", "r", count=9),
            document.numbers("projection_matrix", "p", count=12),
            document.text("distortion_model", default="plumb_bob"),
        )
        for side, document in zip(SIDES, documents, strict=True)
    )
    return StereoCalibration(left, right)


def _euroc(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    """A sensor.yaml for each camera. T_BS takes the camera's frame to the body's."""
    if not all(each.has("T_BS") for each in documents):
        return None
    _need_two(documents)
    left, right = documents
    transform = invert_rigid(_transform(right, "T_BS")) @ _transform(left, "T_BS")
    return StereoCalibration(_pinhole("left", left), _pinhole("right", right), flat(transform))


def _kalibr(documents: Sequence[Document], topics: Topics) -> StereoCalibration | None:
    """A camchain: the two cameras whose rostopic is being read, or else cam0 and cam1."""
    chain = documents[0]
    if len(documents) > 1 or not chain.section("cam0").has("intrinsics"):
        return None
    cameras = [chain.section("cam0")]
    while chain.has(f"cam{len(cameras)}"):
        cameras.append(chain.section(f"cam{len(cameras)}"))
    if len(cameras) < 2:
        raise Stereo3DError(f"{chain.where} has no cam1. Calibrate both cameras in one run.")
    named = [camera.text("rostopic").strip("/") for camera in cameras]
    wanted = [topic.strip("/").removesuffix("/compressed") for topic in topics or ()]
    left, right = map(named.index, wanted) if wanted and set(wanted) <= set(named) else (0, 1)
    if all(cameras[n].has("T_cn_cnm1") for n in range(1, max(left, right) + 1)):
        poses = [np.eye(4)]
        for camera in cameras[1 : max(left, right) + 1]:
            poses.append(_transform(camera, "T_cn_cnm1") @ poses[-1])
        transform = poses[right] @ invert_rigid(poses[left])
    else:
        left_pose, right_pose = (
            _transform(cameras[n], "T_cam_imu", "T_cn_cnm1") for n in (left, right)
        )
        transform = right_pose @ invert_rigid(left_pose)
    pair = _pinhole("left", cameras[left]), _pinhole("right", cameras[right])
    return StereoCalibration(*pair, flat(transform))


def _opencv(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    """What stereoCalibrate and stereoRectify give, in one FileStorage or spread over two."""
    document = documents[0].merged(documents[-1]) if len(documents) > 1 else documents[0]
    if not document.has(*_names(0, "M", "K", "camera_matrix", "P")):
        return None
    cameras = []
    for number, side in enumerate(SIDES):
        projection = document.numbers(*_names(number, "P"), count=12)
        read_matrix = document.need if projection is None else document.numbers
        size = document.size() or _size_of(document, side)
        cameras.append(
            camera_info(
                side,
                size,
                read_matrix(*_names(number, "M", "K", "camera_matrix"), count=9),
                document.numbers(
                    *_names(number, "D", "dist_coeffs", "distortion_coefficients", "dist"),
                    count=_DISTORTION_COUNTS,
                ),
                document.numbers(*_names(number, "R"), count=9),
                projection,
                document.text("distortion_model", default="plumb_bob"),
            )
        )
    if all(any(camera.p) for camera in cameras):
        return StereoCalibration(cameras[0], cameras[1])
    rotation = document.need("R", "rotation", "rotation_matrix", count=(9, 3))
    rotation = rotation.reshape(3, 3) if len(rotation) == 9 else cv2.Rodrigues(rotation)[0]
    translation = document.need("T", "translation", "translation_vector", count=3)
    return StereoCalibration(cameras[0], cameras[1], flat(rigid(rotation, translation)))


READERS: tuple[Callable[[Sequence[Document], Topics], StereoCalibration | None], ...] = (
    _euroc,
    _kalibr,
    _opencv,
    _ros,
)


def _names(number: int, *stems: str) -> list[str]:
    """M1, M_left, M_l, LEFT.M and so on."""
    side = SIDES[number]
    forms = (f"{{}}{number + 1}", f"{{}}_{side}", f"{{}}_{side[0]}", f"{side}.{{}}")
    return [form.format(stem) for stem in stems for form in forms]


def _size_of(document: Document, side: str) -> tuple[int, int] | None:
    if not document.has(f"{side}.width"):
        return None
    width, height = (document.need(f"{side}.{name}", count=1)[0] for name in ("width", "height"))
    return int(width), int(height)


def _pinhole(side: str, document: Document) -> CameraInfo:
    if (model := document.text("camera_model", default="pinhole")).lower() != "pinhole":
        raise Stereo3DError(
            f"{document.where}: the camera model '{model}' is not supported. "
            "Calibrate as pinhole-radtan or pinhole-equi."
        )
    return camera_info(
        side,
        document.size(),
        camera_matrix(*document.need("intrinsics", count=4)),
        document.need(
            "distortion_coeffs", "distortion_coefficients", count=(1, *_DISTORTION_COUNTS)
        ),
        model=document.text("distortion_model", default="radtan"),
    )


def _transform(document: Document, *names: str) -> Floats:
    rows = document.need(*names, count=(16, 12)).reshape(-1, 4)
    return rigid(rows[:3, :3], rows[:3, 3])


def _need_two(documents: Sequence[Document]) -> None:
    if len(documents) != 2:
        raise Stereo3DError(
            f"{documents[0].where} describes one camera. "
            "Give --calibration twice: the left camera's file, then the right's."
        )
