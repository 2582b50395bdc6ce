"""The topic `detections_2d` -> lifted boxes among each pair's own."""

from collections import deque
from dataclasses import replace
from typing import Any

from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.camera.detector_image import DetectorImage, parse_size
from stereo3d_ros.camera.frame import changed
from stereo3d_ros.camera.problems import WARN, Problem
from stereo3d_ros.messages.type_names import BOXES_2D_TYPE
from stereo3d_ros.perception.fusion import SUBJECT, Fusion, FusionSettings
from stereo3d_ros.perception.late_boxes import MAX_WAITING
from stereo3d_ros.perception.lifting import ClassSizes
from stereo3d_ros.perception.step import FrameResult
from stereo3d_ros.ros.endpoints import AdaptiveSubscription, SubscriptionSpec, matching_spec
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.settings import Settings

TOPIC = "detections_2d"
_DEPTH = 4
_WIRING = "detections_2d topic"  # the subject of a problem


class Boxes2DInput:
    """Messages are taken on the executor's thread, and `fuse` runs on the output's. Neither waits
    for the other. It may refuse the file of class sizes."""

    def __init__(self, node: Any, settings: Settings, health: Health) -> None:
        self._node, self._health = node, health
        path = settings.class_sizes.strip()
        size = parse_size(settings.detections_2d_size, "detections_2d_size")
        self._fusion = Fusion(
            FusionSettings(
                ClassSizes.read(path) if path else ClassSizes(),
                DetectorImage(settings.detections_2d_image, size, settings.detections_2d_fit),
                settings.detections_2d_timeout,
                spell=repr,
            )
        )
        self._messages: deque[Detections2D] = deque(maxlen=MAX_WAITING)
        self._subscription = AdaptiveSubscription(node, _DEPTH, self._on_message)
        self._topic = node.resolve_topic_name(TOPIC)
        # A remap says that a detector is expected, even if it never starts.
        self._is_connected = self._topic != node.resolve_topic_name(TOPIC, only_expand=True)
        self._active = False
        self._miswired: str | None = None

    def set_active(self, active: bool) -> None:
        self._active = active
        self.tick()

    def close(self) -> None:
        self._subscription.follow(None)

    def tick(self) -> None:
        """Follow the publishers that have come and gone."""
        if not self._active:
            return self.close()
        kinds = [each.topic_type for each in self._node.get_publishers_info_by_topic(self._topic)]
        offered = matching_spec(self._node, TOPIC, (BOXES_2D_TYPE,)) if kinds else None
        spec = offered or self._subscription.spec or SubscriptionSpec(TOPIC, BOXES_2D_TYPE)
        self._subscription.follow(spec._replace(latched=False))
        self._is_connected |= bool(kinds)
        text = None
        if kinds and not offered:
            text = f"{self._topic} is of type {kinds[0]}. Convert it to {BOXES_2D_TYPE}."
        elif len(kinds) > 1:
            text = (
                f"{self._topic} has {len(kinds)} publishers, and each one's boxes replace the "
                "others'. Join them into one message."
            )
        self._miswired = text
        self._health.report(_WIRING, WARN, text)

    def fuse(self, result: FrameResult) -> FrameResult:
        """An untracked result, with whatever 2D boxes have come by now."""
        if not self._is_connected:
            return self._fusion(result)  # which remembers the pair, in case boxes come for it
        messages = tuple(self._messages.popleft() for _ in range(len(self._messages)))
        result = self._fusion(replace(result, frame=changed(result.frame, detections_2d=messages)))
        carried = self._fusion.carried
        self._health.report(SUBJECT, *result.scene_problems.get(SUBJECT, (WARN, None)))
        self._health.note(
            **{f"{TOPIC}_{name}": count for name, count in self._fusion.counts.items()},
            detections_2d_age_ms=f"{1000 * carried.age:.0f}" if carried else "unknown",
            detections_2d_skew_ms=f"{1000 * carried.skew:.0f}" if carried else "unknown",
        )
        if text := self._miswired:  # for ~/status; the diagnostics have it already
            problems = result.scene_problems | {SUBJECT: Problem(WARN, text)}
            return replace(result, scene_problems=problems)
        return result

    def _on_message(self, message: Any) -> None:
        self._messages.append(Detections2D.from_message(message))
        self._is_connected = True
