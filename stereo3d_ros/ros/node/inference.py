"""A pair of messages -> a result. One thread runs all of this, and so owns the back end."""

import copy
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

from stereo3d_ros.backends import BackendAdapter
from stereo3d_ros.camera.camera_info import CalibrationError
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.camera.problems import WARN
from stereo3d_ros.camera.self_calibration.online import DRIFT_KEYS
from stereo3d_ros.camera.settings import PARAMETER_NAMES
from stereo3d_ros.camera.transforms import FIXED_FRAMES, TransformError, TransformTree
from stereo3d_ros.geometry import Floats
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.footprint import parse_footprint
from stereo3d_ros.perception.robot import Robot
from stereo3d_ros.perception.step import FrameResult, PerceptionStep
from stereo3d_ros.perception.tracking import Tracker
from stereo3d_ros.ros.node.correction_files import CorrectionFiles
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.inputs import ImagePair
from stereo3d_ros.ros.node.outputs import Detected
from stereo3d_ros.ros.node.parameters import Parameters
from stereo3d_ros.ros.node.settings import Settings

OpenDetector = Callable[[Settings], Detector]


def open_detector(settings: Settings) -> Detector:
    return Detector(
        settings.model or None,
        settings.backend,
        voxel=settings.voxel,
        precision=settings.precision or None,
        threads=settings.threads or None,
    )


def _robot(body: Robot, step: float, drop: float, height: float, footprint: str) -> Robot:
    return Robot(
        step or None, drop or None, height or None, parse_footprint(footprint), body._masked
    )


class Inference:
    """The life of one back end. `deliver` gets each result."""

    def __init__(
        self,
        parameters: Parameters,
        health: Health,
        tree: TransformTree,
        opener: OpenDetector,
        deliver: Callable[[Detected], None],
    ) -> None:
        self._parameters, self._health = parameters, health
        self._opener, self._deliver = opener, deliver
        self._front_end = FrontEnd(parameters.current.camera, tree)
        self._corrections = CorrectionFiles(parameters.current, health)
        self._tree, self._tracker, self._last_number = tree, Tracker(), -1
        body = Robot(mask=parameters.current.robot_mask.strip() or None)
        self._robot = lru_cache(maxsize=1)(partial(_robot, body))
        self._start_afresh()

    @property
    def has_served(self) -> bool:
        return bool(self._served_sizes)

    def successor(self) -> "Inference":
        """For a new back end. It keeps what was learned of the camera, and counts on the ids."""
        successor = copy.copy(self)
        successor._start_afresh()
        return successor

    def _start_afresh(self) -> None:
        self.broken: str | None = None  # why the back end is given up
        self.is_warming_up = True  # the pair in hand is the first of its size
        self._served_sizes: set[tuple[int, int]] = set()
        self._failures = 0

    def open(self) -> None:
        detector = self._opener(self._parameters.current)
        self.step = PerceptionStep(detector, names=PARAMETER_NAMES, tracker=self._tracker)
        if not self.broken:
            self._note_backend()

    def close(self) -> None:
        self._corrections.save()
        self.step.detector.close()

    def __call__(self, pair: ImagePair) -> None:
        if self.broken:
            return self._health.drop("inference")
        settings, start = self._parameters.current, time.monotonic()
        self._front_end.settings = replace(settings.camera, correction=self._corrections.start)
        self._front_end.repeats.pass_over(pair.number - self._last_number - 1)
        self._last_number = pair.number
        try:
            frame = self._front_end.from_messages(*pair.images, pair.calibration)
            decoded, size = time.monotonic(), (frame.rig.width, frame.rig.height)
            is_first = self.is_warming_up = size not in self._served_sizes
            result = self._detect(frame, settings)
        except ImageError as error:
            return self._health.refuse("pair", "bad_image", error)
        except CalibrationError as error:
            return self._health.refuse("pair", "bad_calibration", error)
        if result is None:
            return
        self._served_sizes.add(size)
        self._explain(result, settings)
        timings = {
            "wait": start - pair.arrived,
            "decode": decoded - start,
            **result.timings,
            "inference": time.monotonic() - decoded,
        }
        self._deliver(Detected(replace(result, timings=timings), pair.arrived, is_first))
        if frame.drift:
            self._corrections.offer(frame.drift.applied)

    def _detect(self, frame: CameraFrame, settings: Settings) -> FrameResult | None:
        threshold = settings.score_threshold
        self.step.detector.score_threshold = threshold if threshold >= 0 else None
        self.step.detector.robot = self._robot(
            settings.max_step, settings.max_drop, settings.robot_height, settings.footprint
        )
        pose = self._pose(frame, settings.fixed_frame) if frame.repeats else None
        try:
            result = self.step.detect(frame, pose)
        except ImageError:  # the input's fault, not the back end's
            raise
        except Exception as error:  # a GPU library can fail in any way
            if self.broken:
                return None
            self._failures += 1
            self._health.refuse("pair", "inference", f"Inference failed: {error}")
            if self._failures >= settings.max_failures:
                self.broken = f"The back end failed {self._failures} times in a row: {error}"
            return None
        self._failures = 0
        return None if self.broken else result  # given up meanwhile, and another may serve by now

    def _pose(self, frame: CameraFrame, fixed_frame: str) -> Floats | None:
        """Where TF has the camera so far. A frozen driver may repeat its stamp too."""
        for fixed in (fixed_frame,) if fixed_frame else FIXED_FRAMES:
            with suppress(TransformError):
                return self._tree.lookup(fixed, frame.frame_id)
        return None

    def _explain(self, result: FrameResult, settings: Settings) -> None:
        frame, scene, mounting = result.frame, result.scene, result.scene.rig.mounting
        assert mounting is not None
        near, far = scene.depth_range
        self._note_backend()  # it may have given way to another on its first run
        self._health.note(
            camera=frame.frame_id,
            rectifying=self._front_end.calibration.rectifier is not None,
            baseline_m=f"{frame.rig.baseline:.4f}",
            trusted_range_m=f"{near:.1f} to {far:.1f}",
            mounting=f"{scene.mounting_source}: height {mounting.height:.3f} m, "
            f"pitch {mounting.pitch:.3f} rad, roll {mounting.roll:.3f} rad",
        )
        if frame.row_error is not None:
            self._health.note(row_error_px=f"{frame.row_error:.2f}")
        drift = frame.drift.values() if frame.drift else dict.fromkeys(DRIFT_KEYS)
        self._health.note(**{k: "unknown" if v is None else f"{v:.2f}" for k, v in drift.items()})
        self._health.resolve("pair", "recovery")
        unused = (settings.camera_pitch or settings.camera_roll) and not settings.camera_height
        text = "camera_pitch and camera_roll are ignored without camera_height."
        self._health.report("angles", WARN, text if unused else None)

    def _note_backend(self) -> None:
        backend = BackendAdapter(self.step.detector.backend)
        self._health.note(
            model=self.step.detector.spec.name,
            backend=backend.name,
            device=backend.device,
            fallback=backend.fallback_reason or "none",
        )
        for name, value in (("precision", backend.precision), ("notice", backend.notice)):
            if value:
                self._health.note(**{name: value})
