"""A pair of messages -> a scene. One thread runs all of this, and so owns the back end."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from stereo3d_ros import Detector, Scene
from stereo3d_ros.backends import BackendAdapter
from stereo3d_ros.camera.camera_info import Calibration, CalibrationError, calibrate
from stereo3d_ros.camera.images import ImageError, Pixels, decode_pair
from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.camera.transforms import BASE_FRAME, TransformError, mounting_of
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, GeometryError, Mounting, StereoRig
from stereo3d_ros.messages.status import ERROR, WARN
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.ros.alignment_watch import AlignmentWatch
from stereo3d_ros.ros.frames import Frames
from stereo3d_ros.ros.health import Health
from stereo3d_ros.ros.inputs import Pair
from stereo3d_ros.ros.parameters import Parameters
from stereo3d_ros.ros.settings import Settings

OpenDetector = Callable[[Settings], Detector]

_UNNAMED_FRAME = "left_optical"
_mounted = lru_cache(maxsize=1)(StereoRig.with_mounting)


def open_detector(settings: Settings) -> Detector:
    return Detector(
        settings.model or None,
        settings.backend,
        voxel=settings.voxel,
        precision=settings.precision or None,
        threads=settings.threads or None,
    )


@dataclass(frozen=True)
class Seen:
    scene: Scene
    stamp_ns: int
    frame_id: str
    image: Pixels
    image_from_optical: Floats
    arrived: float  # time.monotonic()
    seconds: dict[str, float]


class Inference:
    def __init__(
        self,
        parameters: Parameters,
        health: Health,
        frames: Frames,
        alignment: AlignmentWatch,
        opener: OpenDetector,
        deliver: Callable[[Seen], None],
    ) -> None:
        self.broken: str | None = None  # why the back end is given up
        self._parameters, self._health, self._frames = parameters, health, frames
        self._alignment, self._opener, self._deliver = alignment, opener, deliver
        self._failures = 0
        self._calibrated: tuple[object, Calibration] | None = None
        self._from_tf: tuple[tuple[str, str], Floats] | None = None

    def open(self) -> None:
        self._detector = self._opener(self._parameters.current)
        self._note_backend()

    def close(self) -> None:
        self._detector.close()

    def __call__(self, pair: Pair) -> None:
        if self.broken:
            return self._health.drop("inference")
        settings, start = self._parameters.current, time.monotonic()
        stamp_ns = stamp_of(pair.images[0])
        frame_id = pair.images[0].header.frame_id or pair.infos[0].frame_id or _UNNAMED_FRAME
        self._frames.follow_time(stamp_ns)
        try:
            images = decode_pair(*pair.images)
            calibration = self._calibration(pair, images, settings)
            left, right = calibration.rectify(*images)
            self._alignment.check(left, right, calibration.rig)
        except (ImageError, CalibrationError) as error:
            cause = "bad_image" if isinstance(error, ImageError) else "bad_calibration"
            return self._health.refuse("pair", cause, error)
        image_from_optical = calibration.image_from_optical
        mounting = self._mounting(frame_id, stamp_ns, image_from_optical, settings)
        decoded = time.monotonic()

        scene = self._detect(left, right, _mounted(calibration.rig, mounting), settings)
        if scene is None:
            return
        self._explain(scene, frame_id)
        seconds = {
            "wait": start - pair.arrived,
            "decode": decoded - start,
            **scene.timings,
            "inference": time.monotonic() - decoded,
            "skew": (stamp_of(pair.images[1]) - stamp_ns) / 1e9,
        }
        self._deliver(
            Seen(scene, stamp_ns, frame_id, left, image_from_optical, pair.arrived, seconds)
        )

    def _calibration(
        self, pair: Pair, images: tuple[Pixels, Pixels], settings: Settings
    ) -> Calibration:
        left_size, right_size = ((image.shape[1], image.shape[0]) for image in images)
        key = pair.infos, left_size, right_size, pair.rectified, settings.baseline
        if self._calibrated and self._calibrated[0] == key and not self._has_tf_changed():
            return self._calibrated[1]
        self._calibrated = self._from_tf = None
        calibration = calibrate(
            *pair.infos,
            left_size,
            right_size,
            rectified=pair.rectified,
            baseline=settings.baseline or None,
            lookup=self._between_cameras,
        )
        try:
            Preprocessor(calibration.rig, self._detector.spec)
        except (Stereo3DError, GeometryError) as error:  # the input's fault, not the back end's
            raise ImageError(str(error)) from None
        self._calibrated = key, calibration
        self._alignment.doubt()
        self._health.note(
            rectifying=calibration.rectifier is not None,
            baseline_m=f"{calibration.rig.baseline:.4f}",
        )
        return calibration

    def _between_cameras(self, target: str, source: str) -> Floats:
        transform = self._frames.lookup(target, source)
        self._from_tf = (target, source), transform
        return transform

    def _has_tf_changed(self) -> bool:
        with suppress(TransformError):
            if self._from_tf:
                frames, used = self._from_tf
                return bool(abs(self._frames.lookup(*frames) - used).max() > 1e-6)
        return False

    def _mounting(
        self, frame_id: str, stamp_ns: int, image_from_optical: Floats, settings: Settings
    ) -> Mounting | None:
        """From the parameters, else from TF, else None for the Detector to fit one."""
        mounting, doubt = None, None
        if settings.camera_height:
            mounting = Mounting(settings.camera_height, settings.camera_pitch, settings.camera_roll)
        elif settings.camera_pitch or settings.camera_roll:
            doubt = "camera_pitch and camera_roll are ignored without camera_height."
        if mounting is None and settings.base_frame:
            pose = None
            try:
                pose = self._camera_pose(settings.base_frame, frame_id, stamp_ns)
                mounting = mounting_of(pose @ image_from_optical, settings.base_height)
            except (TransformError, GeometryError) as error:
                if pose is not None or settings.base_frame != BASE_FRAME:
                    doubt = f"base_frame gives no mounting, so the ground is fitted. {error}"
        self._health.report("mounting", WARN, doubt)
        return mounting

    def _camera_pose(self, base: str, frame_id: str, stamp_ns: int) -> Floats:
        try:
            return self._frames.lookup(base, frame_id, stamp_ns)
        except TransformError:  # a moving head's joints may lag behind the image
            return self._frames.lookup(base, frame_id)

    def _detect(
        self, left: Pixels, right: Pixels, rig: StereoRig, settings: Settings
    ) -> Scene | None:
        threshold = settings.score_threshold
        self._detector.score_threshold = threshold if threshold >= 0 else None
        try:
            scene = self._detector(left, right, rig)
        except Exception as error:  # a GPU library can fail in any way
            if self.broken:
                return None
            self._failures += 1
            self._health.refuse("pair", "inference", f"Inference failed: {error}")
            if self._failures >= settings.max_failures:
                self.broken = f"The back end failed {self._failures} times in a row: {error}"
            return None
        self._failures = 0
        return None if self.broken else scene  # given up meanwhile, and another may serve by now

    def _explain(self, scene: Scene, frame_id: str) -> None:
        mounting = scene.rig.mounting
        assert mounting is not None
        near, far = scene.depth_range
        self._note_backend()  # it may have given way to another on its first run
        self._health.note(
            camera=frame_id,
            trusted_range_m=f"{near:.1f} to {far:.1f}",
            mounting=f"{scene.mounting_source}: height {mounting.height:.3f} m, "
            f"pitch {mounting.pitch:.3f} rad, roll {mounting.roll:.3f} rad",
        )
        self._health.resolve("pair")
        blind = scene.blind and f"Cannot see: {scene.blind}. Is a lens covered?"
        self._health.report("sight", ERROR, blind)
        assumed = scene.mounting_source == "assumed" and not scene.blind
        text = "No ground is in view, so all that is seen is an obstacle. Set 'camera_height'."
        self._health.report("ground", WARN, text if assumed else None)

    def _note_backend(self) -> None:
        backend = BackendAdapter(self._detector.backend)
        self._health.note(
            model=self._detector.spec.name,
            backend=backend.name,
            device=backend.device,
            fallback=backend.fallback_reason or "none",
        )
        for name, value in (("precision", backend.precision), ("notice", backend.notice)):
            if value:
                self._health.note(**{name: value})
