"""The camera front end: a pair as it arrives -> a rectified, mounted and checked frame."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from stereo3d_ros.camera.body_frames import BODY_FROM_OPTICAL, are_body_frames, is_body_frame
from stereo3d_ros.camera.camera_info import Calibration, CalibrationError
from stereo3d_ros.camera.correction import WrongCorrectionError
from stereo3d_ros.camera.frame import LEFT_FRAME_ID, CameraFrame, changed
from stereo3d_ros.camera.images import decode_pair
from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.problems import WARN, Problem, Problems, over_limit
from stereo3d_ros.camera.raw_image import RawImage, as_raw
from stereo3d_ros.camera.reading import Reading
from stereo3d_ros.camera.rectification import RectifiedCamera
from stereo3d_ros.camera.repeats import Repeats
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.camera.transforms import BASE_FRAME, TransformError, TransformTree, mounting_of
from stereo3d_ros.geometry import Floats, GeometryError, Mounting, StereoRig

# Where a repeating pattern's true match lies outside the other image, the next repeat is matched.
SWAPPED = "left and right are swapped, or something very near fills the view"

_UNNAMED_FRAME = "left_optical"
_REMEMBERED_CAMERAS = 5  # as many as KITTI's object set switches between
_mounted = lru_cache(maxsize=2)(StereoRig.with_mounting)


class FrontEnd:
    """Takes one source's pairs in order, on one thread. `settings` may be replaced between them.

    A pair that cannot be used raises ImageError or CalibrationError. Lesser faults go into the
    frame's `problems`. `calibration` is that of the latest frame.
    """

    calibration: Calibration

    def __init__(self, settings: CameraSettings, tree: TransformTree | None = None) -> None:
        self.settings = settings
        self.repeats = Repeats()
        self._tree = tree or TransformTree()
        self._cameras: dict[object, RectifiedCamera] = {}
        self._reading = lru_cache(_REMEMBERED_CAMERAS)(Reading)

    def from_messages(
        self, left: Any, right: Any, stereo: StereoCalibration, stamp_ns: int | None = None
    ) -> CameraFrame:
        """Image or CompressedImage messages, from rclpy or rosbags. TF may give the mounting.

        One message given as both holds the two views side by side.
        """
        stamp_ns = stamp_of(left) if stamp_ns is None else stamp_ns
        described = "" if stereo.origin else stereo.left.frame_id
        frame_id = left.header.frame_id or described or _UNNAMED_FRAME
        self._tree.follow_time(stamp_ns)
        stereo = stereo.in_frames(left.header.frame_id, right.header.frame_id)
        frame = self.from_images(*decode_pair(left, right, stereo), stereo, stamp_ns, frame_id)
        frame = self._in_its_frame(frame, stereo)
        mounting = self.settings.mounting or self._mounting_from_tf(frame)
        skew_ns = stamp_of(right) - stamp_of(left)
        rig, place = _mounted(frame.rig, mounting), self._place_on_base(frame)
        return changed(frame, rig=rig, skew_ns=skew_ns, place_on_base=place)

    def from_images(
        self,
        left: Pixels | RawImage,
        right: Pixels | RawImage,
        stereo: StereoCalibration,
        stamp_ns: int = 0,
        frame_id: str = LEFT_FRAME_ID,
        mounting: Mounting | None = None,
    ) -> CameraFrame:
        """uint8 (H, W) grey or (H, W, 3) BGR images, and the mounting if the input has one."""
        left, right = as_raw(left), as_raw(right)
        reading = self._reading(stereo, left.size, stereo.origin)
        repeated = self.repeats.add(left.plainest, right.plainest)
        if not self.settings.rectified:
            reading.check(left, right)
        camera = self._camera_of(reading, left, right)
        images: tuple[Any, Any] = camera(left, right, stamp_ns)  # which a frame makes on demand
        stereo = reading.stereo
        self.calibration, alignment, drift = camera.calibration, camera.alignment, camera.drift
        rig = _mounted(camera.rig, self.settings.mounting or mounting)
        # A left P with an offset, as KITTI's, says where the frame of the labels lies.
        has_offset = any(stereo.left.p[3::4]) and stereo.left.p[0] == rig.fx
        return CameraFrame(
            "",
            stamp_ns,
            *images,
            rig,
            frame_id,
            projection=np.reshape(stereo.left.p, (3, 4)) if has_offset else None,
            image_from_optical=self.calibration.image_from_optical,
            row_error=alignment.row_error if alignment else None,
            lenses=camera.lenses,
            raw_left=camera.raw_left,
            arrived_raw=self.calibration.rectifier is not None,
            drift=drift,
            blind=SWAPPED if alignment and alignment.swapped else drift and drift.excess,
            repeats=self.repeats.count,
            problems=reading.problems
            | repeated
            | (self._judge_rows(alignment.row_error) if alignment else {}),
        )

    def _camera_of(self, reading: Reading, left: RawImage, right: RawImage) -> RectifiedCamera:
        """Until a pair has texture, the lens model is the one that the correction belongs to."""
        try:
            return self._camera(reading.stereo, left, right)
        except WrongCorrectionError as error:
            if self.settings.rectified or not (other := reading.alternative):
                raise
            try:
                camera = self._camera(other, left, right)
            except CalibrationError:
                raise error from None
        reading.stereo = other
        return camera

    def _camera(
        self, stereo: StereoCalibration, left: RawImage, right: RawImage
    ) -> RectifiedCamera:
        settings = self.settings
        correcting = settings.correction, settings.self_calibration
        sizes = left.size, right.size
        key = stereo, sizes, settings.rectified, settings.baseline, correcting
        camera = self._cameras.get(key)
        if camera is None or camera.is_stale:
            earlier, camera = camera, RectifiedCamera(stereo, sizes, settings, self._tree)
            camera = earlier.renewed(camera) if earlier else camera
        self._cameras.pop(key, None)
        if len(self._cameras) == _REMEMBERED_CAMERAS:
            del self._cameras[next(iter(self._cameras))]
        self._cameras[key] = camera
        return camera

    def _judge_rows(self, error: float) -> Problems:
        text = (
            f"The two images' rows no longer line up: they are {error:.1f} px apart. Calibrate "
            f"the pair again, or set {self.settings.names.images_are_raw} for raw images."
        )
        problem = over_limit(error, self.settings.max_row_error, text)
        return {"rows": problem} if problem else {}

    def _in_its_frame(self, frame: CameraFrame, stereo: StereoCalibration) -> CameraFrame:
        """Where TF shows that the images name a body frame, the optical one is added to it."""
        name, given, is_body = frame.frame_id, self.settings.mounting, False
        lookup = self._tree.lookup_or_latest
        with suppress(TransformError):
            is_body = are_body_frames(name, lookup(stereo.right.frame_id, name, None))
        for level in filter(None, (self.settings.base_frame, "base_link")):
            with suppress(TransformError):
                is_body |= is_body_frame(name, lookup(level, name, frame.stamp_ns))
                break
        if not is_body or (given and given.pitch < -1):  # the user says that it does look up
            return frame
        text = (
            f"TF shows that the images' frame, {name}, is not an optical one, so it is taken as x "
            "forward and z up. Give the images a frame with z forward and y down."
        )
        frame.problems["frame"] = Problem(WARN, text)
        return changed(frame, image_from_optical=BODY_FROM_OPTICAL @ frame.image_from_optical)

    def _place_on_base(self, frame: CameraFrame) -> tuple[float, float, float] | None:
        """Rounded, so that it stays the same from pair to pair."""
        base = self.settings.base_frame
        if not base:
            return 0.0, 0.0, 0.0
        for name in (base, "base_link") if base == BASE_FRAME else (base,):
            with suppress(TransformError):
                pose = self._tree.lookup_or_latest(name, frame.frame_id, frame.stamp_ns)
                (ahead_x, x), (ahead_y, y) = (pose @ frame.image_from_optical)[:2, 2:].tolist()
                return round(x, 3), round(y, 3), round(math.atan2(ahead_y, ahead_x), 3)
        return None

    def _mounting_from_tf(self, frame: CameraFrame) -> Mounting | None:
        """None leaves it to the Detector's fit, and tells the frame why if that is a surprise."""
        base, names = self.settings.base_frame, self.settings.names
        if not base:
            return None
        try:
            pose = self._tree.lookup_or_latest(base, frame.frame_id, frame.stamp_ns)
        except TransformError as error:
            if base == BASE_FRAME:
                return None
            cause = f"{error}. Publish that transform"
        else:
            try:
                return mounting_of(pose @ frame.image_from_optical, self.settings.base_height)
            except (TransformError, GeometryError) as error:
                cause = f"{str(error).rstrip('.')}. Check that transform and {names.base_height}"
        text = f"{names.base_frame} gives no mounting, so the ground is fitted. {cause}."
        frame.problems["mounting"] = Problem(WARN, text)
        return None


def locate(
    frame: CameraFrame, fixed_frame: str, lookup: Callable[[str, str, int], Floats]
) -> CameraFrame:
    """The frame with its camera's pose in `fixed_frame`, or with the problem that TF has none.

    It stands apart from `FrontEnd` so that a caller can wait for odometry while the network runs.
    `lookup(target, source, stamp_ns)` gives the (4, 4) target_from_source.
    """
    try:
        pose = lookup(fixed_frame, frame.frame_id, frame.stamp_ns) @ frame.image_from_optical
    except TransformError as error:
        text = f"The camera's motion is unknown, so velocities may hold it. {error}."
        return changed(frame, problems=frame.problems | {"fixed_frame": Problem(WARN, text)})
    return changed(frame, fixed_from_optical=pose, fixed_frame_id=fixed_frame)
