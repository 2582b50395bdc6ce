"""A prepared frame -> a result. One thread runs the network, and so owns the back end."""

import copy
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

from stereo3d_ros.backends import BackendAdapter
from stereo3d_ros.backends.cores import runs_on_cpu
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.camera.problems import WARN
from stereo3d_ros.camera.settings import PARAMETER_NAMES
from stereo3d_ros.camera.transforms import FIXED_FRAMES, TransformError, TransformTree
from stereo3d_ros.geometry import Floats
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.footprint import parse_footprint
from stereo3d_ros.perception.robot import Robot
from stereo3d_ros.perception.step import FrameResult, PerceptionStep
from stereo3d_ros.perception.tracking import Tracker
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.outputs import Detected, Unfinished
from stereo3d_ros.ros.node.parameters import Parameters
from stereo3d_ros.ros.node.preparation import Prepared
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
    """The life of one back end. `deliver` gets what finishes each result, for another thread."""

    def __init__(
        self,
        parameters: Parameters,
        health: Health,
        tree: TransformTree,
        opener: OpenDetector,
        deliver: Callable[[Unfinished], None],
    ) -> None:
        self._parameters, self._health = parameters, health
        self._opener, self._deliver = opener, deliver
        self._tree, self._tracker = tree, Tracker()
        body = Robot(mask=parameters.current.robot_mask.strip() or None)
        self._robot = lru_cache(maxsize=1)(partial(_robot, body))
        self._start_afresh()

    @property
    def has_served(self) -> bool:
        return bool(self._served_sizes)

    def successor(self) -> "Inference":
        """For a new back end. It counts on the tracks' ids."""
        successor = copy.copy(self)
        successor._start_afresh()
        return successor

    def _start_afresh(self) -> None:
        self.broken: str | None = None  # why the back end is given up
        self.is_warming_up = True  # the pair in hand is the first of its size
        self._served_sizes: set[tuple[int, int]] = set()
        self._failures = 0
        # Work beside a network on the CPU gains nothing, and stalls all of that one's threads.
        self.shares_cpu = False

    def open(self) -> None:
        detector = self._opener(self._parameters.current)
        self.step = PerceptionStep(detector, names=PARAMETER_NAMES, tracker=self._tracker)
        if not self.broken:
            self._note_backend()

    def close(self) -> None:
        self.step.detector.close()

    def __call__(self, prepared: Prepared) -> None:
        if self.broken:
            return self._health.drop("inference")
        settings, start = self._parameters.current, time.monotonic()
        size = prepared.frame.rig.width, prepared.frame.rig.height
        is_first = self.is_warming_up = size not in self._served_sizes
        try:
            finish = self._begin(prepared.frame, settings)
        except ImageError as error:
            return self._health.refuse("pair", "bad_image", error)
        if finish is None:
            return
        self._served_sizes.add(size)
        self._note_backend()  # it may have given way to another on its first run
        self._health.resolve("pair", "recovery")
        unfinished = partial(self._finish, finish, prepared, start, is_first)
        if self.shares_cpu:
            detected = unfinished()
            return self._deliver(lambda: detected)
        self._deliver(unfinished)

    def _finish(
        self, finish: Callable[[], FrameResult], prepared: Prepared, start: float, is_first: bool
    ) -> Detected:
        result = finish()
        self._explain(result, self._parameters.current)
        timings = {
            "wait": start - prepared.arrived - prepared.seconds,
            "decode": prepared.seconds,
            **result.timings,
            "inference": time.monotonic() - start,
        }
        return Detected(replace(result, timings=timings), prepared.arrived, is_first)

    def _begin(self, frame: CameraFrame, settings: Settings) -> Callable[[], FrameResult] | None:
        threshold = settings.score_threshold
        self.step.detector.score_threshold = threshold if threshold >= 0 else None
        self.step.detector.robot = self._robot(
            settings.max_step, settings.max_drop, settings.robot_height, settings.footprint
        )
        pose = self._pose(frame, settings.fixed_frame) if frame.repeats else None
        try:
            finish = self.step.begin(frame, pose)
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
        return None if self.broken else finish  # given up meanwhile, and another may serve by now

    def _pose(self, frame: CameraFrame, fixed_frame: str) -> Floats | None:
        """Where TF has the camera so far. A frozen driver may repeat its stamp too."""
        for fixed in (fixed_frame,) if fixed_frame else FIXED_FRAMES:
            with suppress(TransformError):
                return self._tree.lookup(fixed, frame.frame_id)
        return None

    def _explain(self, result: FrameResult, settings: Settings) -> None:
        scene, mounting = result.scene, result.scene.rig.mounting
        assert mounting is not None
        near, far = scene.depth_range
        self._health.note(
            trusted_range_m=f"{near:.1f} to {far:.1f}",
            mounting=f"{scene.mounting_source}: height {mounting.height:.3f} m, "
            f"pitch {mounting.pitch:.3f} rad, roll {mounting.roll:.3f} rad",
        )
        unused = (settings.camera_pitch or settings.camera_roll) and not settings.camera_height
        text = "camera_pitch and camera_roll are ignored without camera_height."
        self._health.report("angles", WARN, text if unused else None)

    def _note_backend(self) -> None:
        backend = BackendAdapter(self.step.detector.backend)
        self.shares_cpu = runs_on_cpu(backend.name)
        self._health.note(
            model=self.step.detector.spec.name,
            backend=backend.name,
            device=backend.device,
            fallback=backend.fallback_reason or "none",
        )
        for name, value in (("precision", backend.precision), ("notice", backend.notice)):
            if value:
                self._health.note(**{name: value})
