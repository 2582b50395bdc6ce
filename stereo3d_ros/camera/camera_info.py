"""Two CameraInfo messages -> a rig, and a rectifier where the images need one (REP-104)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from stereo3d_ros.camera.body_frames import BODY_FROM_OPTICAL, are_body_frames
from stereo3d_ros.camera.matrices import check_camera_matrix, check_rotation
from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.transforms import TransformError
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Camera, Floats, GeometryError, Rectifier, StereoRig, rigid
from stereo3d_ros.geometry.rig import MIN_BASELINE, as_matrix, check_baseline

Size = tuple[int, int]
Lookup = Callable[[str, str], Floats]


class CalibrationError(Stereo3DError):
    """The CameraInfo messages do not describe a usable stereo pair for these images."""


@dataclass(frozen=True)
class CameraInfo:
    """A CameraInfo without its stamp, so that equal calibrations compare and hash alike."""

    frame_id: str
    width: int
    height: int
    model: str
    d: tuple[float, ...]
    k: tuple[float, ...]
    r: tuple[float, ...]
    p: tuple[float, ...]
    binning: Size = (1, 1)
    roi: tuple[int, int, int, int] = (0, 0, 0, 0)  # x, y, width, height; all 0 is the whole image
    rectify_roi: bool = False

    @classmethod
    def from_message(cls, message: Any) -> "CameraInfo":
        """From rclpy or rosbags. ROS 1 spells D, K, R and P in capitals."""
        d, k, r, p = (
            tuple(getattr(message, name if hasattr(message, name) else name.upper()).tolist())
            for name in "dkrp"
        )
        roi = message.roi
        return cls(
            message.header.frame_id,
            message.width,
            message.height,
            message.distortion_model,
            *(d, k, r, p),
            binning=(message.binning_x or 1, message.binning_y or 1),
            roi=(roi.x_offset, roi.y_offset, roi.width, roi.height),
            rectify_roi=bool(roi.do_rectify),
        )

    @property
    def is_fisheye(self) -> bool:
        return re.search("equi|fish|kannala", self.model.lower()) is not None

    @property
    def image_size(self) -> Size:
        """Width and height of the raw image, after the region of interest and binning."""
        width, height = self.roi[2:] if any(self.roi) else (self.width, self.height)
        return width // self.binning[0], height // self.binning[1]


@dataclass(frozen=True)
class Calibration:
    """`rig` describes what `rectify` returns."""

    rig: StereoRig
    rectifier: Rectifier | None = None

    def rectify(self, left: Pixels, right: Pixels) -> tuple[Pixels, Pixels]:
        return self.rectifier(left, right) if self.rectifier else (left, right)

    @property
    def image_from_optical(self) -> Floats:
        """(4, 4): the rig's left optical frame -> the frame that the left image's header names."""
        return rigid(self.rectifier.left_rotation.T, (0, 0, 0)) if self.rectifier else np.eye(4)


def looks_rectified(topic: str) -> bool:
    """By ROS's convention, only image topics with "rect" in their name are rectified."""
    return re.search(r"(?<![a-z])(?<!un_)rect", topic.lower()) is not None


def calibrate(
    left: CameraInfo,
    right: CameraInfo,
    left_size: Size,
    right_size: Size,
    *,
    rectified: bool,
    baseline: float | None = None,
    lookup: Lookup | None = None,
    origin: str = "",
    baseline_setting: str = "the baseline",
) -> Calibration:
    """Work out how to treat images of these (width, height) sizes.

    The baseline is `baseline` (metres) if given, else P's, else from `lookup(target, source)`,
    which gives TF's (4, 4) target_from_source or raises TransformError. A pair with no P is taken
    to be raw, whatever `rectified` says. Errors name `origin`, the files that the two were read
    from, or else the topics.
    """
    try:
        rectified = rectified and any(left.p) and any(right.p)
        cameras = (
            _Intrinsics("left", origin, left, left_size, rectified),
            _Intrinsics("right", origin, right, right_size, rectified),
        )
        return _calibrate(*cameras, rectified, baseline, lookup, baseline_setting)
    except GeometryError as error:
        raise CalibrationError(f"{origin or 'camera_info'}: {error}") from None


def raw_camera(left: CameraInfo, rectifier: Rectifier | None) -> tuple[Camera, Floats] | None:
    """The left camera before rectification, and its (3, 3) rotation R into the rectified frame.

    None where the images come rectified, and their K, D and R describe no camera.
    """
    if rectifier:
        return rectifier.cameras[0], rectifier.left_rotation
    try:
        intrinsics = _Intrinsics("left", "", left, left.image_size, rectified=False)
        return intrinsics.camera(), intrinsics.r
    except (GeometryError, CalibrationError):
        return None


class _Intrinsics:
    """One camera's matrices, with the region of interest and binning applied."""

    def __init__(
        self, side: str, origin: str, info: CameraInfo, size: Size, rectified: bool
    ) -> None:
        self.name = f"{origin} ({side} camera)" if origin else f"{side}/camera_info"
        if not any(info.k) and not any(info.p):
            raise CalibrationError(
                f"{self.name} is all zeros: the camera is not calibrated. "
                "Calibrate the pair. Give its file to the driver, to the node as 'calibration', "
                "or to a command as --calibration."
            )
        self.info, self.size = info, size
        self.full_p = as_matrix(info.p, (3, 4), f"The {side} camera's P")
        if any(info.p):
            self.full_p[:, :3] = check_camera_matrix(self.full_p[:, :3], f"The {side} camera's P")
        self._k: Floats | None = None
        if any(info.k) and not rectified:
            self._k = check_camera_matrix(info.k, f"The {side} camera's K")
        self.r: Floats = np.eye(3)
        if any(info.r) and not rectified:
            self.r = check_rotation(info.r, f"The {side} camera's R")
        self._window = _image_from_sensor(side, self.name, info, size, rectified)
        self.p = self._window @ self.full_p

    def camera(self) -> Camera:
        """The camera that took the images as they arrive."""
        if self._k is None:
            return Camera(self.p[:, :3], np.zeros(5), *self.size)
        matrix = self._window @ self._k
        # With no distortion, the model's name does not matter, except for a fisheye.
        model = self.info.model if any(self.info.d) or self.info.is_fisheye else "plumb_bob"
        return Camera(matrix, np.array(self.info.d), *self.size, model)

    def needs_no_warp(self) -> bool:
        camera = self.camera()
        undistorted = not camera.distortion.any() and not camera.is_fisheye
        unturned = np.allclose(self.r, np.eye(3), atol=1e-6)
        return undistorted and unturned and np.allclose(camera.matrix, self.p[:, :3], atol=1e-3)


def _calibrate(
    left: _Intrinsics,
    right: _Intrinsics,
    rectified: bool,
    baseline: float | None,
    lookup: Lookup | None,
    baseline_setting: str,
) -> Calibration:
    has_p = left.p[0, 0] > 0 and right.p[0, 0] > 0
    if has_p and np.abs(left.full_p[:2, 3] - right.full_p[:2, 3]).max() > (
        MIN_BASELINE * left.full_p[0, 0]
    ):
        unturned = np.allclose([left.r, right.r], np.eye(3), atol=1e-6)
        if unturned and not rectified and not _same_rows(left.full_p, right.full_p):
            return _from_own_projections(left, right, baseline, lookup)
        full_right = (
            _with_baseline(left.full_p, right.full_p, baseline) if baseline else right.full_p
        )
        rig = StereoRig.from_projections(left.full_p, full_right, left.info.width, left.info.height)
        return _from_projections(left, right, rig.baseline)

    # The cameras were calibrated one by one: the rest comes from the user or from TF.
    if baseline:
        check_baseline(baseline)
        right_from_left = rigid(right.r.T @ left.r, right.r.T @ (-baseline, 0, 0))
    elif (found := _from_tf(left.info, right.info, lookup)) is not None:
        right_from_left = found
    else:
        fault = "the same as the left's" if right.info.p[3] else "0"
        raise CalibrationError(
            f"{right.name} has no baseline: P[3] is {fault}, and TF has no transform from "
            f"'{left.info.frame_id}' to '{right.info.frame_id}' that sets them apart. Calibrate "
            f"the pair, publish that transform, or set {baseline_setting} (metres)."
        )
    offset = right_from_left[:3, 3]
    distance = float(np.copysign(np.linalg.norm(offset), -offset[0]))
    side_by_side = abs(offset[0]) > 0.9 * abs(distance)
    parallel = np.allclose(right_from_left, rigid(np.eye(3), (-distance, 0, 0)), atol=1e-5)
    cameras = left.camera(), right.camera()
    if not has_p:
        for each, camera in zip((left, right), cameras, strict=True):
            each.p = np.c_[camera.matrix, np.zeros(3)]
    ready = rectified or (parallel and left.needs_no_warp() and right.needs_no_warp())
    if ready and side_by_side and _same_rows(left.p, right.p):
        return _from_projections(left, right, distance)
    rectifier = Rectifier.from_extrinsics(*cameras, right_from_left)
    return Calibration(rectifier.rig, rectifier)


def _from_own_projections(
    left: _Intrinsics, right: _Intrinsics, baseline: float | None, lookup: Lookup | None
) -> Calibration:
    """Each P is its camera's own K and offset, as a T265 sends it. Only TF has the rotation."""
    transform = _from_tf(left.info, right.info, lookup)
    if transform is None:
        offsets = [np.linalg.solve(each.full_p[:, :3], each.full_p[:, 3]) for each in (left, right)]
        transform = rigid(np.eye(3), offsets[1] - offsets[0])
    if baseline:
        offset = transform[:3, 3]
        transform = rigid(transform[:3, :3], offset * baseline / np.linalg.norm(offset))
    rectifier = Rectifier.from_extrinsics(left.camera(), right.camera(), transform)
    return Calibration(rectifier.rig, rectifier)


def _from_projections(left: _Intrinsics, right: _Intrinsics, baseline: float) -> Calibration:
    # Each camera may have a region of interest or binning of its own.
    alike = left.size == right.size and _same_rows(left.p, right.p)
    p_right = _with_baseline(left.p, right.p if alike else left.p, baseline)
    rig = StereoRig.from_projections(left.p, p_right, *left.size)
    rig = replace(rig, baseline=baseline)  # without the rounding of the way there and back
    if alike and left.needs_no_warp() and right.needs_no_warp():
        return Calibration(rig)
    rectifier = Rectifier(left.camera(), right.camera(), (left.r, right.r), (left.p, p_right))
    return Calibration(rig, rectifier)


def _with_baseline(p_left: Floats, p_right: Floats, baseline: float) -> Floats:
    result = p_right.copy()
    result[:, 3] = p_left[:, 3] - (p_left[0, 0] * baseline, 0, 0)
    return result


def _same_rows(p_left: Floats, p_right: Floats) -> bool:
    same_focal = np.allclose(np.diag(p_left)[:2], np.diag(p_right)[:2], rtol=1e-3)
    return same_focal and bool(abs(p_left[1, 2] - p_right[1, 2]) <= 0.5)


def _from_tf(left: CameraInfo, right: CameraInfo, lookup: Lookup | None) -> Floats | None:
    if lookup and left.frame_id != right.frame_id:
        try:
            transform = lookup(right.frame_id, left.frame_id)
        except TransformError:
            pass
        else:
            if are_body_frames(left.frame_id, transform):
                transform = BODY_FROM_OPTICAL.T @ transform @ BODY_FROM_OPTICAL
            if np.linalg.norm(transform[:3, 3]) >= MIN_BASELINE:
                return transform
    return None


def _image_from_sensor(
    side: str, name: str, info: CameraInfo, size: Size, rectified: bool
) -> Floats:
    """(3, 3): pixels at the calibrated resolution -> pixels of the image that was sent."""
    region = info.roi if any(info.roi) else (0, 0, info.width, info.height)
    x, y, width, height = region
    if x + width > info.width or y + height > info.height:
        raise CalibrationError(
            f"The roi of {name} ({width}x{height} at {x}, {y}) does not lie within "
            f"its {info.width}x{info.height}. Give the roi in pixels of the full, unbinned image."
        )
    across, down = info.binning
    expected = info.image_size
    if size != expected:
        mapped = _rectified_region(info, region) if rectified and info.rectify_roi else None
        if mapped is None or not np.allclose(mapped[2:] / info.binning, size, atol=1.5):
            whole = expected == (info.width, info.height)
            detail = "" if whole else f" ({expected[0]}x{expected[1]} after its roi and binning)"
            raise CalibrationError(
                f"The {side} image is {size[0]}x{size[1]}, but {name} is for "
                f"{info.width}x{info.height}{detail}. Calibrate at this size, or fill in "
                "camera_info's binning and roi."
            )
        x, y = mapped[:2]
    # A binned pixel's centre lies in the middle of the pixels that it sums.
    return np.array(
        [
            [1 / across, 0, (0.5 - x) / across - 0.5],
            [0, 1 / down, (0.5 - y) / down - 0.5],
            [0, 0, 1],
        ]
    )


def _rectified_region(info: CameraInfo, region: tuple[int, int, int, int]) -> Floats:
    """x, y, width, height of the largest rectangle inside the raw region's rectified outline."""
    x, y, width, height = region
    camera = Camera(np.array(info.k), np.array(info.d), info.width, info.height, info.model)
    grid = np.stack(np.meshgrid(np.linspace(x, x + width, 9), np.linspace(y, y + height, 9)), -1)
    module: Any = cv2.fisheye if camera.is_fisheye else cv2
    moved = module.undistortPoints(
        grid.reshape(-1, 1, 2),
        camera.matrix,
        camera.distortion,
        R=np.reshape(info.r, (3, 3)) if any(info.r) else np.eye(3),
        P=np.reshape(info.p, (3, 4))[:, :3].copy(),
    ).reshape(9, 9, 2)
    start = np.ceil([moved[:, 0, 0].max(), moved[0, :, 1].max()])
    end = np.floor([moved[:, -1, 0].min(), moved[-1, :, 1].min()])
    return np.concatenate([start, end - start])
