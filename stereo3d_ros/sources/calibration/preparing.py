"""Images and their calibration -> a rectified frame, through the same steps as in the node."""

import logging
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from stereo3d_ros.camera.camera_info import (
    Calibration,
    CalibrationError,
    CameraInfo,
    Lookup,
    Size,
    calibrate,
)
from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.geometry import Floats, GeometryError, Mounting
from stereo3d_ros.sources.calibration.stereo import StereoCalibration
from stereo3d_ros.sources.frame import StereoFrame
from stereo3d_ros.sources.options import SourceOptions

_log = logging.getLogger(__name__)
_CACHED = 4
_MIN_MATCHES = 30


class Preparer:
    """Keeps the rectification maps of the latest calibrations."""

    def __init__(self, options: SourceOptions, lookup: Lookup | None = None) -> None:
        self._options = options
        self._lookup = lookup
        self._cache: dict[tuple[StereoCalibration, Size, Size], Calibration] = {}

    def calibration(self, stereo: StereoCalibration, left: Pixels, right: Pixels) -> Calibration:
        """How to treat these images. Raises CalibrationError."""
        key = stereo, _size(left), _size(right)
        if key not in self._cache:
            if len(self._cache) == _CACHED:
                del self._cache[next(iter(self._cache))]
            try:
                self._cache[key] = self._work_out(stereo, left, right)
            except (CalibrationError, GeometryError) as error:
                raise CalibrationError(_in_replay_terms(str(error), stereo.origin)) from None
        return self._cache[key]

    def frame(
        self,
        stereo: StereoCalibration,
        left: Pixels,
        right: Pixels,
        mounting: Mounting | None = None,
        **details: Any,
    ) -> StereoFrame:
        """The rectified pair. `details` are StereoFrame's other fields."""
        calibration = self.calibration(stereo, left, right)
        rig = calibration.rig
        if mounting := self._options.mounting or mounting:
            rig = rig.with_mounting(mounting)
        # A left P with an offset, as KITTI's, says where the frame of the labels lies.
        if any(stereo.left.p[3::4]) and stereo.left.p[0] == rig.fx:
            details.setdefault("projection", np.reshape(stereo.left.p, (3, 4)))
        left, right = calibration.rectify(left, right)
        return StereoFrame(
            left=left,
            right=right,
            rig=rig,
            image_from_optical=calibration.image_from_optical,
            **details,
        )

    def _work_out(self, stereo: StereoCalibration, left: Pixels, right: Pixels) -> Calibration:
        infos = _sized(stereo.left, left, stereo.origin), _sized(stereo.right, right, stereo.origin)
        baseline, lookup = self._options.baseline, self._lookup
        if stereo.right_from_left is not None:
            transform = np.reshape(stereo.right_from_left, (4, 4))
            if baseline and (length := np.linalg.norm(transform[:3, 3])):
                transform[:3, 3] *= baseline / length
                baseline = None

            def lookup(target: str, source: str) -> Floats:
                return transform

        def assuming(rectified: bool) -> Calibration:
            sizes = _size(left), _size(right)
            return calibrate(*infos, *sizes, rectified=rectified, baseline=baseline, lookup=lookup)

        said = stereo.rectified if self._options.rectified is None else self._options.rectified
        chosen = assuming(bool(said))
        has_projections = all(any(info.p) for info in infos)
        if self._options.rectified and chosen.rectifier and not has_projections:
            raise CalibrationError(
                "--rectified yes needs the projection matrices that the images were rectified "
                "with, and there are none. Give those, or the raw images."
            )
        if said is None and chosen.rectifier and has_projections:
            if (
                _rows_agree(left, right)
                > 1.5 * _rows_agree(*chosen.rectify(left, right)) + _MIN_MATCHES
            ):
                _log.info("The images are rectified already (--rectified no overrides this)")
                return assuming(True)
            _log.info("Rectifying the images (if they are already, give --rectified yes)")
        return chosen


def _size(image: Pixels) -> Size:
    return image.shape[1], image.shape[0]


def _sized(info: CameraInfo, image: Pixels, origin: str) -> CameraInfo:
    """A calibration that names no size is held to the one thing that hints at it."""
    if info.width or info.height:
        return info
    width, height = _size(image)
    cx, cy = (info.k[2], info.k[5]) if any(info.k) else (info.p[2], info.p[6])
    if not (0 <= cx < width and 0 <= cy < height):
        raise CalibrationError(
            f"The principal point ({cx:g}, {cy:g}) lies outside the {width}x{height} image. "
            "Give the calibration for images of this size."
        )
    if not 0.35 < cx / width < 0.65:
        _log.warning("%s may be for another image size: cx is %g of %d.", origin, cx, width)
    return replace(info, width=width, height=height)


def _rows_agree(left: Pixels, right: Pixels) -> int:
    """The number of matched corners that lie on one row in both images."""
    detector = cv2.ORB_create(1500, nlevels=1)
    (left_points, left_codes), (right_points, right_codes) = (
        detector.detectAndCompute(np.ascontiguousarray(image), None) for image in (left, right)
    )
    if left_codes is None or right_codes is None:
        return 0
    matches = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(left_codes, right_codes)
    rows = [left_points[m.queryIdx].pt[1] - right_points[m.trainIdx].pt[1] for m in matches]
    return sum(abs(row) < 0.5 for row in rows)


def _in_replay_terms(message: str, origin: str) -> str:
    """The node's messages speak of topics and parameters; here there are files and flags."""
    message = message.replace("set the 'baseline' parameter", "give --baseline")
    if not origin:
        return message
    message = message.removeprefix("camera_info: ").replace("/camera_info", " calibration")
    message = message.replace(", or make the driver fill in binning and roi", "")
    if "no baseline" in message:
        message = "There is no baseline. Calibrate as a pair, or give --baseline (metres)."
    return f"{origin}: {message}"
