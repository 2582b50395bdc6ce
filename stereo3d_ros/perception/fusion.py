"""Fusion: a 2D detector's boxes are lifted and join the network's, before tracking."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.camera.detector_image import DetectorImage
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.problems import WARN, Problem
from stereo3d_ros.geometry import Boxes, Floats, StereoRig
from stereo3d_ros.perception.late_boxes import OTHER_CLOCK, Carried, LateBoxes, PastPair
from stereo3d_ros.perception.lifting import Boxes2D, ClassSizes, Detector2D, lift
from stereo3d_ros.perception.lifting.merge import find_doubles, merged_rows, without_doubles
from stereo3d_ros.perception.step import FrameResult
from stereo3d_ros.perception.upside_down import is_upside_down

SUBJECT = "detections_2d"  # of its problems
TIMEOUT, MAX_TIMEOUT = 1.0, 10.0  # s
COUNTS = ("received", "used", "lifted", "left_out")  # messages, then boxes


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class FusionSettings:
    """The node fills it from parameters, and replay from flags."""

    sizes: ClassSizes = field(default_factory=ClassSizes)
    image: DetectorImage = field(default_factory=DetectorImage)
    timeout: float = TIMEOUT  # s of age at which 2D boxes are given up
    spell: Callable[[str], str] = as_flag  # a parameter's name -> what a message calls it


class Fusion:
    """Takes one source's results in order, on one thread.

    The 2D boxes are those of `detector`, which runs on each frame, or else the frames' own
    `detections_2d`, which may be for earlier pairs. `carried` is what the latest result got.
    """

    def __init__(
        self, settings: FusionSettings | None = None, detector: Detector2D | None = None
    ) -> None:
        self.settings, self._detector = settings or FusionSettings(), detector
        self.counts = dict.fromkeys(COUNTS, 0)
        self.carried: Carried | None = None
        self._late = LateBoxes(self._lift_message, self.settings.timeout)
        self._expected_since: int | None = None  # a stamp
        self._heard_ns = 0  # the stamp of the last pair that came with a message
        self._mistake: str | None = None  # that the boxes in use show

    def __call__(self, result: FrameResult) -> FrameResult:
        """`PerceptionStep.detect`'s result, with the lifted boxes among its scene's."""
        frame, scene, start = result.frame, result.scene, time.perf_counter()
        pair = PastPair(
            frame.stamp_ns,
            scene.rig,
            scene._maps,
            scene.boxes,
            frame.frame_id,
            frame.raw_left,
            frame.arrived_raw,
            frame.fixed_from_optical,
        )
        timings = {}
        if self._detector:
            found = detect_upright(self._detector, frame)
            timings["detector_2d"], start = time.perf_counter() - start, time.perf_counter()
            self.counts["received"] += 1
            boxes = self._lift(found, pair)
            self.carried = Carried(boxes, np.zeros(len(boxes)), 0.0, 0.0, True)
        else:
            self.carried = self._late.update(pair, frame.detections_2d or ())
            if frame.detections_2d is None:
                return result
            self.counts["received"] += len(frame.detections_2d)
            self._heard_ns = frame.stamp_ns if frame.detections_2d else self._heard_ns
            if text := self._trouble(frame.stamp_ns):
                problems = result.scene_problems | {SUBJECT: Problem(WARN, text)}
                result = replace(result, scene_problems=problems)
        if self.carried and len(self.carried.boxes) and not scene.blind:
            result = _joined(result, self.carried)
        timings["lifting"] = time.perf_counter() - start
        return replace(result, timings=result.timings | timings)

    def _lift(self, found: Boxes2D, pair: PastPair) -> Boxes:
        lifted = lift(pair.maps, pair.rig, found, self.settings.sizes)
        self.counts["used"] += 1
        self.counts["lifted"] += len(lifted)
        self.counts["left_out"] += lifted.left_out
        return without_doubles(lifted)

    def _lift_message(self, message: Detections2D, pair: PastPair) -> Boxes:
        is_raw = self.settings.image.is_raw(pair.arrived_raw)
        if is_raw and pair.raw_left is None:
            self._mistake = (
                "2D boxes in the raw image need its K, D and R, which the left calibration lacks. "
                "Run the 2D detector on the rectified image."
            )
            return Boxes.empty()
        raw = pair.raw_left if is_raw else None
        boxes = self.settings.image.rectified(message.boxes, pair.rig, raw)
        self._mistake = mistake_in(message, boxes, pair, self.settings)
        return self._lift(Boxes2D(boxes, message.labels, message.scores), pair)

    def _trouble(self, stamp_ns: int) -> str | None:
        if self.carried:
            self._expected_since = stamp_ns - round(self.carried.age * 1e9)
            return self._mistake
        if self._expected_since is None or stamp_ns < self._expected_since:
            self._expected_since = stamp_ns
        timeout = self.settings.timeout
        if (stamp_ns - self._expected_since) / 1e9 <= timeout:
            return None
        is_alive = abs(stamp_ns - self._heard_ns) / 1e9 <= timeout
        ahead = self._late.unmatched if is_alive else None
        cure = f"raise {self.settings.spell('detections_2d_timeout')}"
        if ahead is not None and abs(ahead) >= OTHER_CLOCK:
            return "The 2D boxes' stamps are not the images'. Give them their image's header."
        if ahead is not None and -ahead <= timeout:
            return (
                "The 2D boxes are all for pairs that were dropped. Give them their image's header, "
                "or lower the camera's rate."
            )
        return (
            f"No 2D boxes are newer than {timeout:g} s, so only the network's classes are found. "
            f"Check that the 2D detector runs, or {cure} if it is slow."
        )


def detect_upright(detector: Detector2D, frame: CameraFrame) -> Boxes2D:
    """The left image's boxes. The detector sees an upside-down camera's image the right way up."""
    if not is_upside_down(frame.rig):
        return Boxes2D.of(*detector(frame.left))
    found = Boxes2D.of(*detector(np.rot90(frame.left, 2).copy()))
    corner = (frame.rig.width - 1, frame.rig.height - 1) * 2
    return found._replace(boxes=corner - found.boxes[:, [2, 3, 0, 1]])


def mistake_in(
    message: Detections2D, boxes: Floats, pair: PastPair | CameraFrame, settings: FusionSettings
) -> str | None:
    """What shows that a message is of another image. `boxes` are its own, rectified."""
    if message.frame_id.lstrip("/") not in ("", pair.frame_id.lstrip("/")):
        return (
            f"The 2D boxes are in the frame {message.frame_id}, and the left image is in "
            f"{pair.frame_id}. Run the 2D detector on the left image, and keep its header."
        )
    if _are_misplaced(boxes, pair.rig, settings.image.is_raw(pair.arrived_raw)):
        return (
            "The 2D boxes do not fit the left image. Give the size of the detector's own in "
            f"{settings.spell('detections_2d_size')}, or 1x1 if they are normalised."
        )
    return None


def _are_misplaced(boxes: Floats, rig: StereoRig, is_raw: bool) -> bool:
    """A raw image shows more than the rectified one, so its boxes may well lie outside that."""
    is_outside = not is_raw and (boxes[:, :2] > (rig.width, rig.height)).any()
    return bool(is_outside or (len(boxes) and (np.abs(boxes[:, 2:] - boxes[:, :2]) <= 1.5).all()))


def _joined(result: FrameResult, carried: Carried) -> FrameResult:
    own, weak = result.scene.boxes, result.weak_boxes
    boxes, rows = merged_rows(own, carried.boxes, carried.slack)
    is_lifted = rows >= len(own)
    if weak is not None:
        doubles = [row for row, _ in find_doubles(weak, boxes[is_lifted])]
        weak = weak[np.delete(np.arange(len(weak)), doubles)]
    repeats = () if carried.is_new else tuple(np.flatnonzero(is_lifted).tolist())
    scene = replace(result.scene, boxes=boxes)
    return replace(result, scene=scene, weak_boxes=weak, repeats=repeats)
