"""Which reading of a calibration fits a camera's images, by their size and their first corners."""

import logging
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from stereo3d_ros.camera.camera_info import CalibrationError, CameraInfo
from stereo3d_ros.camera.problems import WARN, Problem, Problems
from stereo3d_ros.camera.raw_image import RawImage
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.geometry import Camera, Floats, GeometryError, rigid

_log = logging.getLogger(__name__)
_WIDTH = 1000  # pixel figures here are for images of at most this width
_MIN_MATCHES = 40
_FITS, _MISFITS = 0.7, 1.0  # pixels from the epipolar line
_CLEARLY_BETTER = {False: 1.15, True: 1.5}  # by whether the calibration names its lens model
_RETRY_PERIOD = 20  # pairs


class Reading:
    """One calibration at one image size. `stereo` is what fits, and `problems` what does not.

    The first pair with texture settles the lens model. A calibration that does not fit it is held
    against later pairs too, until one fits.
    """

    def __init__(self, stereo: StereoCalibration, size: tuple[int, int], origin: str) -> None:
        """`size` is the left image's width and height. Raises CalibrationError."""
        self.stereo = replace(_for_size(stereo, size), origin=origin)
        self.problems: Problems = {}
        self._is_settled = self._is_judged = False
        self._pairs = 0

    @property
    def alternative(self) -> StereoCalibration | None:
        """With the other lens model, for as long as the images may yet show that to be right."""
        return None if self._is_judged else _with_other_lens(self.stereo)

    def check(self, left: RawImage, right: RawImage) -> None:
        """Take the next pair as it arrives."""
        self._pairs += 1
        if self._is_settled or (self._pairs > 3 and self._pairs % _RETRY_PERIOD):
            return
        if left.size != right.size or not _can_be_checked(self.stereo):
            self._is_settled = self._is_judged = True
        elif (corners := _matched_corners(left, right)) is not None:
            try:
                self._judge(corners, max(1, left.size[0] / _WIDTH))
            except GeometryError:  # rectification says what is wrong with it
                self._is_settled = True
            return
        if self._pairs == 1:
            self._warn_of_doubt()

    def _warn_of_doubt(self) -> None:
        stereo = self.stereo
        if not (stereo.names_model or stereo.rectified) and any(stereo.left.d):
            _log.warning(
                "%s names no lens model, so it is read as a pinhole until the images tell. "
                "Add 'distortion_model: fisheye' or 'plumb_bob' to it.",
                stereo.origin,
            )

    def _judge(self, corners: Floats, scale: float) -> None:
        stereo, origin = self.stereo, self.stereo.origin or "camera_info"
        as_they_are = (corners[0, :, 1] - corners[1, :, 1]) / scale
        errors = _epipolar_errors(stereo, corners) / scale
        self.problems, self._is_judged = {}, True
        if (other := _with_other_lens(stereo)) and _typical(as_they_are) > _typical(errors) / 2:
            others = _epipolar_errors(other, corners) / scale
            factor = _CLEARLY_BETTER[stereo.names_model]
            if _typical(others) < min(_FITS, _typical(errors) / factor, _typical(as_they_are)):
                kind = "a fisheye's" if other.left.model == "equidistant" else "a pinhole's"
                say = _log.warning if stereo.names_model else _log.info
                say("The images show that the distortion terms in %s are %s.", origin, kind)
                self.stereo, errors = replace(other, names_model=True), others
            elif _typical(others) < factor * _typical(errors):
                self._warn_of_doubt()
        # A knock moves all rows alike, and is the row check's to judge. A wrong lens scatters them.
        scatter = min(_scatter(each, corners[0]) for each in (errors, as_they_are))
        self._is_settled = scatter <= _MISFITS
        if not self._is_settled:
            text = (
                f"{origin} does not fit the images: their rows scatter by {scatter * scale:.1f} "
                "px. Check that it is this camera's, and its distortion and lens model (fisheye "
                "or pinhole)."
            )
            self.problems = {"calibration": Problem(WARN, text)}


def _for_size(stereo: StereoCalibration, size: tuple[int, int]) -> StereoCalibration:
    if not stereo.other_sizes:
        return stereo
    modes = (stereo, *stereo.other_sizes)
    for mode in modes:
        if mode.left.image_size == size:
            return replace(mode, rectified=_is_rectified(stereo, mode))
    sizes = ", ".join(dict.fromkeys("{}x{}".format(*mode.left.image_size) for mode in modes))
    raise CalibrationError(
        f"The left image is {size[0]}x{size[1]}, but {stereo.origin} is for {sizes}. "
        "Record at one of those sizes."
    )


def _is_rectified(stereo: StereoCalibration, mode: StereoCalibration) -> bool | None:
    return stereo.rectified if mode.rectified is None else mode.rectified


def _can_be_checked(stereo: StereoCalibration) -> bool:
    infos = stereo.left, stereo.right
    is_whole = all(any(i.k) and i.image_size == (i.width, i.height) for i in infos)
    has_lenses = bool(stereo.origin) or any(any(info.d) for info in infos)
    return is_whole and has_lenses and not stereo.rectified and _extrinsics(stereo) is not None


def _extrinsics(stereo: StereoCalibration) -> Floats | None:
    """(4, 4) right_from_left at any scale, unless only TF has it."""
    if stereo.right_from_left is not None:
        transform = np.reshape(stereo.right_from_left, (4, 4))
        return transform if transform[:3, 3].any() else None
    left, right = stereo.left, stereo.right
    if left.p[3] == right.p[3] or not np.allclose(left.p[5:7], right.p[5:7], atol=0.5):
        return None
    r_left, r_right = (np.reshape(i.r, (3, 3)) if any(i.r) else np.eye(3) for i in (left, right))
    return rigid(r_right.T @ r_left, -r_right[0])


def _with_other_lens(stereo: StereoCalibration) -> StereoCalibration | None:
    """Four terms may be a pinhole's k1 k2 p1 p2, or a fisheye's k1 to k4."""
    infos = stereo.left, stereo.right
    if not all(any(info.d[:4]) and not any(info.d[4:]) for info in infos):
        return None
    model = "plumb_bob" if _camera(stereo.left).is_fisheye else "equidistant"
    left, right = (replace(info, model=model) for info in infos)
    return replace(stereo, left=left, right=right)


def _camera(info: CameraInfo) -> Camera:
    model = info.model if any(info.d) or info.is_fisheye else "plumb_bob"
    return Camera(np.array(info.k), np.array(info.d), 1, 1, model)


def _epipolar_errors(stereo: StereoCalibration, corners: Floats) -> Floats:
    """(2, N, 2) raw pixels -> (N,) signed pixels from each right one to its epipolar line."""
    rays = []
    for info, pixels in zip((stereo.left, stereo.right), corners, strict=True):
        camera = _camera(info)
        module: Any = cv2.fisheye if camera.is_fisheye else cv2
        plane = module.undistortPoints(pixels[:, None].copy(), camera.matrix, camera.distortion)
        ray = np.c_[plane.reshape(-1, 2), np.ones(len(pixels))]
        rays.append(ray / np.linalg.norm(ray, axis=1, keepdims=True))
    transform = _extrinsics(stereo)
    assert transform is not None
    normals = np.cross(transform[:3, 3], rays[0] @ transform[:3, :3].T)
    with np.errstate(all="ignore"):
        sines = (normals * rays[1]).sum(axis=1) / np.linalg.norm(normals, axis=1)
    errors = np.nan_to_num(sines, nan=1.0) * stereo.right.k[4]
    return errors - np.median(errors)  # a knock says nothing of the lens


def _typical(errors: Floats) -> float:
    """The mean of the best four fifths: lens models differ most away from the centre."""
    return float(np.sort(np.abs(errors))[: 4 * len(errors) // 5].mean())


def _scatter(errors: Floats, pixels: Floats) -> float:
    """What four fifths of the (N,) errors stay within, about a plane over their (N, 2) pixels."""
    terms, kept = np.c_[pixels, np.ones(len(pixels))], np.ones(len(pixels), bool)
    for _ in range(3):
        rest = np.abs(errors - terms @ np.linalg.lstsq(terms[kept], errors[kept], rcond=None)[0])
        kept = rest <= np.quantile(rest, 0.7)
    return float(np.quantile(rest, 0.8))


def _matched_corners(left: RawImage, right: RawImage) -> Floats | None:
    """(2, N, 2) pixels of the same points in both images, or None with too few that are sure."""
    scale = -(-left.size[0] // (2 * _WIDTH))
    if min(left.size) < 64 * scale:
        return None
    images = [
        cv2.resize(image.grey(), None, fx=1 / scale, fy=1 / scale, interpolation=cv2.INTER_AREA)
        for image in (left, right)
    ]
    orb = cv2.ORB_create(1500, nlevels=1, edgeThreshold=16, scoreType=cv2.ORB_FAST_SCORE)
    (lefts, left_codes), (rights, right_codes) = (orb.detectAndCompute(i, None) for i in images)
    if min(len(lefts), len(rights)) < _MIN_MATCHES:
        return None
    matches = [
        best
        for best, second in cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(left_codes, right_codes, 2)
        if best.distance < min(50, 0.7 * second.distance)
    ]
    if len(matches) < _MIN_MATCHES:
        return None
    starts = np.array([lefts[match.queryIdx].pt for match in matches], np.float32)
    ends = np.array([rights[match.trainIdx].pt for match in matches], np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        *images, starts, ends, winSize=(11, 11), maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    corners = np.array([starts, ends.reshape(-1, 2)], np.float64)[:, found.ravel() == 1]
    if corners.shape[1] < _MIN_MATCHES:
        return None
    # Any calibration moves neighbours alike, and a repeating pattern's false matches do not.
    rows = corners[0, :, 1] - corners[1, :, 1]
    distances = np.linalg.norm(corners[0, :, None] - corners[0], axis=2)
    nearby = np.median(rows[np.argsort(distances, axis=1)[:, 1:8]], axis=1)
    sure = np.abs(rows - nearby) < 3
    if sure.sum() < max(_MIN_MATCHES, 0.6 * len(sure)):
        return None
    return (corners[:, sure] + 0.5) * scale - 0.5
