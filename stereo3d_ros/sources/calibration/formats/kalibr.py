"""Kalibr's camchain, and the forms in which EuRoC and VIO packages keep its result."""

import re
from collections.abc import Sequence

import numpy as np

from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, invert_rigid, rigid, rotation_from_quaternion
from stereo3d_ros.sources.calibration import lenses
from stereo3d_ros.sources.calibration.document import DISTORTION_COUNTS, Document
from stereo3d_ros.sources.calibration.formats.ros import need_two
from stereo3d_ros.sources.calibration.stereo import (
    StereoCalibration,
    Topics,
    camera_info,
    camera_matrix,
    flat,
    left_first,
)

_BODY_FROM_CAMERA = ("T_imu_cam", "T_BS", "T_SC", "T_B_C", "T_body_cam")


def read_kalibr(documents: Sequence[Document], topics: Topics) -> StereoCalibration | None:
    """The two cameras whose rostopic is being read, or else cam0 and cam1."""
    chain = documents[0]
    if chain.text("relative_config_imucam"):  # OpenVINS's estimator_config.yaml
        chain = chain.linked("relative_config_imucam")
    if len(documents) > 1 or not chain.section("cam0").has("intrinsics"):
        return None
    cameras = [chain.section("cam0")]
    while chain.has(f"cam{len(cameras)}"):
        cameras.append(chain.section(f"cam{len(cameras)}"))
    if len(cameras) < 2:
        raise Stereo3DError(f"{chain.where} has no cam1. Calibrate both cameras in one run.")
    named = [camera.text("rostopic").strip("/") for camera in cameras]
    wanted = [re.sub("/(compressed|zstd|theora|ffmpeg)$", "", t.strip("/")) for t in topics or ()]
    is_named = len(set(wanted)) == 2 and set(wanted) <= set(named)
    left, right = map(named.index, wanted) if is_named else (0, 1)
    if all(cameras[n].has("T_cn_cnm1") for n in range(1, max(left, right) + 1)):
        poses = [np.eye(4)]
        for camera in cameras[1 : max(left, right) + 1]:
            poses.append(poses[-1] @ invert_rigid(camera.transform("T_cn_cnm1")))
        stereo = _pair([cameras[left], cameras[right]], [poses[left], poses[right]])
    else:
        stereo = _pair([cameras[left], cameras[right]])
    return stereo if is_named else left_first(stereo, topics)


def read_euroc(documents: Sequence[Document], _: Topics) -> StereoCalibration | None:
    """A sensor.yaml for each camera, as Kimera keeps them too."""
    if not all(each.has("T_BS") for each in documents):
        return None
    need_two(documents)
    return _pair(documents)


def read_okvis(documents: Sequence[Document], topics: Topics) -> StereoCalibration | None:
    """A list of `cameras`, as OKVIS has it, or as SVO and maplab do."""
    entries = documents[0].sections("cameras")[:2]
    if len(entries) < 2 or not all(entry.has("T_SC", "T_B_C") for entry in entries):
        return None
    cameras = []
    for entry in entries:
        values = dict(entry.given)
        if entry.has("camera"):
            camera = entry.section("camera")
            values |= camera.given | {
                "camera_model": camera.text("type", default="pinhole"),
                "distortion_model": camera.section("distortion").text("type"),
                "distortion_coeffs": camera.section("distortion").need("parameters").tolist(),
            }
        else:
            parts = (entry.need(name, count=2) for name in ("focal_length", "principal_point"))
            values["intrinsics"] = [part.tolist() for part in parts]
        cameras.append(Document(values, entry.where))
    return left_first(_pair(cameras), topics)


def read_basalt(documents: Sequence[Document], topics: Topics) -> StereoCalibration | None:
    root = documents[0].section("value0")
    parts = root.sections("T_imu_cam"), root.sections("intrinsics"), root.rows("resolution")
    if min(map(len, parts)) < 2:
        return None
    cameras, poses = [], []
    for pose, entry, size in list(zip(*parts, strict=False))[:2]:
        kind, lens = entry.text("camera_type"), entry.section("intrinsics")
        first = {"ds": ("xi", "alpha"), "eucm": ("alpha", "beta"), "ucm": ("alpha", "beta")}
        terms = {"kb4": "k1 k2 k3 k4", "pinhole-radtan8": "k1 k2 p1 p2 k3 k4 k5 k6"}
        intrinsics = (
            lens.scalars(*first.get(kind, ()), default=1),
            lens.scalars("fx", "fy", "cx", "cy"),
        )
        values = {
            "camera_model": "pinhole" if kind in terms else {"ucm": "eucm"}.get(kind, kind),
            "intrinsics": np.concatenate(intrinsics).tolist(),
            "distortion_model": "equidistant" if kind == "kb4" else "radtan",
            "distortion_coeffs": lens.scalars(*terms.get(kind, "").split()).tolist(),
            "resolution": size,
        }
        cameras.append(Document(values, entry.where))
        quaternion = pose.scalars("qx", "qy", "qz", "qw")
        if abs(np.linalg.norm(quaternion) - 1) > 0.01:
            raise Stereo3DError(
                f"{pose.where} is not a rotation: its quaternion's length is not 1."
            )
        poses.append(rigid(rotation_from_quaternion(quaternion), pose.scalars("px", "py", "pz")))
    return left_first(_pair(cameras, poses), topics)


def _pair(cameras: Sequence[Document], poses: Sequence[Floats] = ()) -> StereoCalibration:
    """`poses` are each camera's (4, 4) in one frame. Without them, the documents hold them."""
    left, right = poses or map(_pose, cameras)
    transform = flat(invert_rigid(right) @ left)
    return StereoCalibration(
        _camera(SIDES[0], cameras[0]), _camera(SIDES[1], cameras[1]), transform
    )


def _pose(camera: Document) -> Floats:
    if camera.has(*_BODY_FROM_CAMERA):
        return camera.transform(*_BODY_FROM_CAMERA)
    return invert_rigid(camera.transform("T_cam_imu", "T_cam_body"))


def _camera(side: str, document: Document) -> CameraInfo:
    kind = document.text("camera_model", default="pinhole").lower()
    model = document.text("distortion_model", "distortion_type", default="radtan")
    if kind not in ("pinhole", "omni", "ds", "eucm") or (kind == "omni" and "equi" in model):
        raise Stereo3DError(
            f"{document.where}: the camera model '{kind}' is not supported with {model}. "
            "Calibrate as pinhole-radtan or pinhole-equi."
        )
    values = document.need("intrinsics", count={"pinhole": 4, "omni": 5}.get(kind, 6))
    if kind in ("ds", "eucm"):
        lens = (lenses.double_sphere if kind == "ds" else lenses.extended_unified)(*values[:2])
        return lenses.refitted(side, document.size(), lens, values[2:], document.where)
    names, terms = ("distortion_coeffs", "distortion_coefficients"), None
    if model.lower() != "none":
        counts = (0, 4) if kind == "omni" else (1, *DISTORTION_COUNTS)
        terms = document.need(*names, count=counts)
    if kind == "omni":
        lens = lenses.unified(values[0], terms)
        return lenses.refitted(side, document.size(), lens, values[1:], document.where)
    return camera_info(side, document.size(), camera_matrix(*values), terms, model=model)
