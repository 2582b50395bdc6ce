"""The perception step: detect and track, from one rectified frame to one FrameResult."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.frame import CameraFrame, changed, images_of
from stereo3d_ros.camera.problems import ERROR, WARN, Problem, Problems
from stereo3d_ros.camera.rectified_image import pixels_of
from stereo3d_ros.camera.settings import FLAG_NAMES, SettingNames
from stereo3d_ros.geometry import Boxes, Floats
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.footprint import seen_from
from stereo3d_ros.perception.frozen import FROZEN, FrozenCheck
from stereo3d_ros.perception.preprocessor import prefetch
from stereo3d_ros.perception.robot import Robot
from stereo3d_ros.perception.scene import Scene
from stereo3d_ros.perception.tracking import Tracker, Tracks
from stereo3d_ros.perception.upside_down import is_upside_down

_Frame = TypeVar("_Frame", bound=CameraFrame)

WEAK_SCORE = 0.05  # AP is an area under a curve, which the model's own threshold would cut short


@dataclass(frozen=True, eq=False)
class FrameResult:
    """One frame and all that was found in it, from which every message and file is made."""

    frame: CameraFrame
    scene: Scene
    tracks: Tracks | None = None  # None where the frame stands alone
    weak_boxes: Boxes | None = None  # under the score threshold, where they were asked for
    timings: dict[str, float] = field(default_factory=dict)  # seconds, by stage
    scene_problems: Problems = field(default_factory=dict)
    confirmed: Tracks | None = None  # see `Tracker.confirmed`
    repeats: tuple[int, ...] = ()  # see `Tracker.update`

    @property
    def problems(self) -> Problems:
        """All that is wrong with this frame, from the front end and from the scene."""
        return self.frame.problems | self.scene_problems

    @property
    def all_boxes(self) -> Boxes:
        """The detections and then the weak boxes: what a precision-recall curve needs."""
        if self.weak_boxes is None:
            return self.scene.boxes
        return Boxes.concatenate([self.scene.boxes, self.weak_boxes])

    def depth_image(self) -> NDArray[np.float32]:
        """(H, W) metres as REP-118 gives them: NaN is unknown, and -inf too near to measure."""
        depth = self.scene.depth()
        depth[self.scene.too_near()] = -np.inf
        return depth


class PerceptionStep:
    """Takes one source's frames in order. Each of its stages may have a thread of its own.

    With `weak_score`, boxes from there up to the detector's threshold are kept apart, for AP.
    The footprint of the detector's robot is taken to be in the base frame, as Nav2's is.
    """

    def __init__(
        self,
        detector: Detector,
        weak_score: float | None = None,
        names: SettingNames = FLAG_NAMES,
        tracker: Tracker | None = None,
    ) -> None:
        import scipy.optimize  # noqa: F401  (the tracker would, between the first two frames)

        self.detector = detector
        self._weak_score, self._names = weak_score, names
        self._tracker = tracker or Tracker()
        self._frozen = FrozenCheck()
        self._detected_sequence: str | None = None
        self._tracked_sequence: str | None = None

    def __call__(self, frame: CameraFrame) -> FrameResult:
        return self.track(self.detect(frame))

    def prepare(self, frame: _Frame) -> _Frame:
        """The frame, with the network's images made, so that `detect` need not make them."""
        for image in images_of(frame):
            if is_upside_down(frame.rig):
                pixels_of(image)
            else:
                prefetch(image, frame.rig, self.detector.spec)
        return frame

    def detect(self, frame: CameraFrame) -> FrameResult:
        """The result without its tracks."""
        return self.begin(frame)()

    def begin(self, frame: CameraFrame, pose: Floats | None = None) -> Callable[[], FrameResult]:
        """As much of `detect` as needs the back end. What is returned does the rest.

        `pose` is the camera's (4, 4) in any fixed frame, for a frame that has none yet.
        """
        pose = frame.fixed_from_optical if pose is None else pose
        if (frozen := self._frozen(frame, pose)) and not frame.blind:
            frame = changed(frame, blind=frozen)
        if frame.sequence != self._detected_sequence:
            self.detector.reset()  # The ground that one drive began on says nothing of the next.
            self._detected_sequence = frame.sequence
        detector = self.detector
        robot, threshold = detector.robot, detector.score_threshold
        detector.robot = seen_from(robot, frame.place_on_base)
        if self._weak_score is not None:
            detector.score_threshold = min(self._weak_score, threshold)
        try:
            finish = detector._begin(*images_of(frame), frame.rig, frame.blind)
        finally:
            detector.robot, detector.score_threshold = robot, threshold
        return partial(self._finish, finish, frame, robot, threshold)

    def track(self, result: FrameResult, with_confirmed: bool = True) -> FrameResult:
        """`detect`'s result with its tracks, unless its frame stands alone."""
        frame, start = result.frame, time.perf_counter()
        if frame.sequence != self._tracked_sequence:
            self._tracker.reset()
            self._tracked_sequence = frame.sequence
        if frame.sequence is None:
            return result
        tracks = self._tracker.update(
            result.scene, frame.stamp_ns, frame.fixed_from_optical, repeats=result.repeats
        )
        confirmed = self._tracker.confirmed() if with_confirmed else None
        timings = result.timings | {"tracking": time.perf_counter() - start}
        return replace(result, tracks=tracks, confirmed=confirmed, timings=timings)

    def _finish(
        self, finish: Callable[[], Scene], frame: CameraFrame, robot: Robot, threshold: float
    ) -> FrameResult:
        scene, weak = finish(), None
        # A weak box never displaces a stronger one, so those over the threshold are the same.
        if self._weak_score is not None:
            strong = scene.boxes.scores >= threshold
            scene, weak = replace(scene, boxes=scene.boxes[strong]), scene.boxes[~strong]
        problems = self._problems(frame, scene, robot)
        return FrameResult(frame, scene, None, weak, scene.timings, problems)

    def _problems(self, frame: CameraFrame, scene: Scene, robot: Robot) -> Problems:
        if scene.blind:
            cure = "Check which image is which." if frame.blind else "Is a lens covered?"
            if scene.blind == FROZEN:
                cure = "Restart the camera's driver."
            elif frame.drift and scene.blind == frame.drift.excess:
                cure = (
                    f"Calibrate the pair again, or set {self._names.images_are_raw} for raw images."
                )
            return {"sight": Problem(ERROR, f"Cannot see: {scene.blind}. {cure}")}
        problems: Problems = {}
        if scene.spoiled:
            text = f"Part of the view is unknown: {scene.spoiled}. Clean the lens."
            problems["lens"] = Problem(WARN, text)
        if frame.place_on_base is None and robot.footprint is not None:
            text = (
                f"The footprint is not used, since TF does not lead from {self._names.base_frame} "
                "to the camera. Publish that, or make it empty to measure from below the camera."
            )
            problems["footprint"] = Problem(WARN, text)
        if scene.mounting_source == "assumed":
            cure = f"Set {self._names.camera_height}."
            text = f"No ground is in view, so all that is seen is an obstacle. {cure}"
            problems["ground"] = Problem(WARN, text)
        return problems
