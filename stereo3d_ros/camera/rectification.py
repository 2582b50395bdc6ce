"""Rectification of one camera's pairs: whether they need it, doing it, and checking the result."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stereo3d_ros.camera.alignment import Alignment, count_row_offsets, measure_alignment
from stereo3d_ros.camera.camera_info import (
    Calibration,
    CalibrationError,
    CameraInfo,
    calibrate,
    raw_camera,
)
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.lenses import lenses_of
from stereo3d_ros.camera.raw_image import RawImage, Size
from stereo3d_ros.camera.rectified_image import RectifiedImage, Warp
from stereo3d_ros.camera.self_calibration.features import reduction
from stereo3d_ros.camera.self_calibration.online import Drift, DriftTracker
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.camera.transforms import TransformError, TransformTree
from stereo3d_ros.geometry import Floats, StereoRig

_log = logging.getLogger(__name__)
_MIN_VOTES = 30
_HOPELESS = 3.0  # pixels that are left between the rows in spite of self-calibration
_ALIGNED = 0.5  # pixels; rows that were further apart are checked again once they are corrected
# By the images' stamps and not by the clock, so that replay checks the pairs that the node did.
_CHECK_PERIOD_NS = 2_000_000_000
_CHECK_PERIOD_UNSTAMPED = 20  # pairs


class RectifiedCamera:
    """One calibration at one image size, with all that is learned from its pairs, in order.

    `rig` describes the pairs that it gives. `alignment` is that of the latest pair that was
    checked and had texture enough.
    """

    rig: StereoRig
    _right_warp: Warp | None

    def __init__(
        self,
        stereo: StereoCalibration,
        sizes: tuple[Size, Size],
        settings: CameraSettings,
        tree: TransformTree,
    ) -> None:
        """`sizes` are the raw images'. Raises CalibrationError."""
        self.alignment: Alignment | None = None
        self._stereo, self._settings, self._tree = stereo, settings, tree
        self._sizes = sizes
        self._infos = (
            _with_size(stereo.left, sizes[0], stereo.origin),
            _with_size(stereo.right, sizes[1], stereo.origin),
        )
        self._from_tf: tuple[tuple[str, str], Floats] | None = None
        self._checked_ns: int | None = None
        self._unstamped = 0

        rectified = stereo.rectified if settings.rectified is None else settings.rectified
        self.calibration = self._calibrate(bool(rectified))
        warps = self.calibration.rectifier is not None
        has_projections = all(any(info.p) for info in self._infos)
        # A driver that sends no P cannot have rectified, but a file says nothing of the images.
        if settings.rectified and warps and stereo.origin and not has_projections:
            raise CalibrationError(
                f"{stereo.origin} lacks the projection matrices that the images were rectified "
                "with. Give those, or the raw images."
            )
        self._is_undecided = rectified is None and warps and has_projections
        self._start_correcting(bool(rectified))

    @property
    def drift(self) -> Drift | None:
        """None without self-calibration."""
        drift = self._tracker.drift if self._tracker else None
        if drift and not drift.excess and self._rows_stay_apart:
            return drift._replace(excess="the images' rows cannot be lined up")
        return drift

    @property
    def _rows_stay_apart(self) -> bool:
        limit = _HOPELESS * reduction(self.calibration.rig.width)
        return bool(self._tracker and self.alignment and self.alignment.row_error > limit)

    @property
    def is_stale(self) -> bool:
        """Whether TF gave the cameras' extrinsics, and has changed them since."""
        with suppress(TransformError):
            if self._from_tf:
                frames, used = self._from_tf
                return bool(abs(self._tree.lookup_or_latest(*frames, None) - used).max() > 1e-6)
        return False

    def renewed(self, newer: "RectifiedCamera") -> "RectifiedCamera":
        """`newer`, unless TF's change has left the calibration as it was: then all is kept."""
        if not Correction(self.rig, lenses=self.lenses).is_for(newer.rig, newer.lenses):
            return newer
        self._from_tf = newer._from_tf
        return self

    def __call__(
        self, raw_left: RawImage, raw_right: RawImage, stamp_ns: int
    ) -> tuple[RectifiedImage, RectifiedImage]:
        """The next pair as it arrives -> as `rig` describes it."""
        is_due = self._is_check_due(stamp_ns)
        if is_due and self._is_undecided:
            self._vote(raw_left, raw_right)
        left, right = RectifiedImage(raw_left, self._left_warp), self._right(raw_left, raw_right)
        if self._tracker and self._tracker.update(left, right, stamp_ns):
            self._right_warp = Warp.correcting(self._tracker.applied, self.calibration.rectifier)
            is_whole = self.rig.corrected or self._tracker.has_moved_disparity
            self.rig = replace(self.rig, corrected=is_whole, rows_corrected=not is_whole)
            right = self._right(raw_left, raw_right)
            is_due |= bool(self.alignment and self.alignment.row_error > _ALIGNED)
        if is_due:
            self._checked_ns, self._unstamped = stamp_ns, 0
            # Too little texture to tell ends a swap, but is no news of the rows.
            earlier = self.alignment and self.alignment._replace(swapped=False)
            self.alignment = measure_alignment(left, right, self.calibration.rig) or earlier
        return left, right

    def _right(self, left: RawImage, right: RawImage) -> RectifiedImage:
        warp = self._right_warp
        return warp.right_image(left, right) if warp else RectifiedImage(right)

    def _start_correcting(self, rectified: bool) -> None:
        rig, rectifier = self.calibration.rig, self.calibration.rectifier
        self.lenses, given = lenses_of(self._infos, rectifier, rectified), self._settings.correction
        self.raw_left = raw_camera(self._infos[0], rectifier)
        if given:
            given.check(rig, self.lenses)
        start = given or Correction(rig, lenses=self.lenses)
        self._tracker = DriftTracker(start) if self._settings.self_calibration else None
        self._left_warp, self._right_warp = (
            Warp((rig.width, rig.height), side, rectifier) if rectifier else None for side in (0, 1)
        )
        if not start.is_zero:
            self._right_warp = Warp.correcting(start, rectifier)
        self.rig = replace(rig, corrected=True) if given else rig

    def _is_check_due(self, stamp_ns: int) -> bool:
        is_blind = self._rows_stay_apart or (self.alignment and self.alignment.swapped)
        if self._checked_ns is None or is_blind:
            return True
        self._unstamped += stamp_ns == self._checked_ns
        return (
            abs(stamp_ns - self._checked_ns) >= _CHECK_PERIOD_NS
            or self._unstamped >= _CHECK_PERIOD_UNSTAMPED
        )

    def _vote(self, left: RawImage, right: RawImage) -> None:
        """Whether corners share rows as they are, or once rectified. A dark pair cannot tell."""
        before = count_row_offsets(left.grey(), right.grey())
        after = count_row_offsets(*self.calibration.rectify(left.grey(), right.grey()))
        self._is_undecided = max(before[0], after[0]) <= _MIN_VOTES
        names = self._settings.names
        # Drift takes both off their rows, and then favours whichever is the more scattered.
        drift = max(before, key=before.__getitem__, default=0)
        rival = max(after[drift + step] for step in (-1, 0, 1)) if drift else after[0]
        if before[0] > 1.5 * after[0] + _MIN_VOTES and before[drift] > 1.5 * rival + _MIN_VOTES:
            _log.info("The images are rectified already (if not, set %s)", names.images_are_raw)
            self.calibration, self.alignment = self._calibrate(True), None
            self._start_correcting(True)
        elif self._checked_ns is None:
            cure = names.images_are_rectified
            _log.info("Rectifying the images (if they are already, set %s)", cure)

    def _calibrate(self, rectified: bool) -> Calibration:
        stereo, baseline = self._stereo, self._settings.baseline
        return calibrate(
            *self._infos,
            *self._sizes,
            rectified=rectified,
            baseline=baseline if self._extrinsics() is None else None,
            lookup=self._between_cameras,
            origin=stereo.origin,
            baseline_setting=self._settings.names.baseline,
        )

    def _extrinsics(self) -> Floats | None:
        """(4, 4) right_from_left where the calibration has it, scaled to a given baseline."""
        if self._stereo.right_from_left is None:
            return None
        transform, baseline = (
            np.reshape(self._stereo.right_from_left, (4, 4)),
            self._settings.baseline,
        )
        if not (length := np.linalg.norm(transform[:3, 3])):
            return None
        transform[:3, 3] *= baseline / length if baseline else 1
        return transform

    def _between_cameras(self, target: str, source: str) -> Floats:
        if (transform := self._extrinsics()) is None:
            transform = self._tree.lookup_or_latest(target, source, None)
            self._from_tf = (target, source), transform
        return transform


def _with_size(info: CameraInfo, size: Size, origin: str) -> CameraInfo:
    """A calibration that names no size is held to the one thing that hints at it."""
    if info.width or info.height:
        return info
    width, height = size
    cx, cy = (info.k[2], info.k[5]) if any(info.k) else (info.p[2], info.p[6])
    origin = origin or "camera_info"
    if not (0 <= cx < width and 0 <= cy < height):
        raise CalibrationError(
            f"{origin}: The principal point ({cx:g}, {cy:g}) lies outside the {width}x{height} "
            "image. Give the calibration for images of this size."
        )
    if cx and not 0.35 < cx / width < 0.65:
        _log.warning("%s may be for another image size: cx is %g of %d.", origin, cx, width)
    return replace(info, width=width, height=height)
