"""Scenes -> tracks -> the topics that somebody reads."""

import math
import threading
import time
from typing import Any

import scipy.optimize  # noqa: F401  (the tracker would import it between the first two frames)

from stereo3d_ros.camera.transforms import TransformError
from stereo3d_ros.geometry import Floats, invert_rigid
from stereo3d_ros.messages import TOPICS, Result, Target
from stereo3d_ros.messages.status import WARN, cannot_see
from stereo3d_ros.perception.tracking import Tracker
from stereo3d_ros.ros.cdr import serialize
from stereo3d_ros.ros.conversion import Fields, message_class
from stereo3d_ros.ros.endpoints import create_publisher
from stereo3d_ros.ros.frames import Frames
from stereo3d_ros.ros.health import Health
from stereo3d_ros.ros.inference import Seen
from stereo3d_ros.ros.parameters import Parameters
from stereo3d_ros.ros.settings import Settings
from stereo3d_ros.ros.stage import Stage

_RATES = {"~/occupancy_markers": "marker_rate", "~/debug_image": "debug_image_rate"}


class Outputs:
    def __init__(self, node: Any, parameters: Parameters, health: Health, frames: Frames) -> None:
        self._node, self._parameters, self._health, self._frames = node, parameters, health, frames
        self._ground_frame = (
            node.get_fully_qualified_name().strip("/").replace("/", "_") + "_ground"
        )
        self._publishers = {
            name: create_publisher(node, message_class(topic.type), name)
            for name, topic in TOPICS.items()
        }
        self._gate = threading.Lock()  # once `set_active(False)` returns, nothing more goes out
        self._active = False
        self._tracker = Tracker()
        self._due = {name: -math.inf for name, topic in TOPICS.items() if topic.dear}
        self.stage: Stage[Seen] = Stage("output", self._publish_scene, self._failed)
        self._dear: Stage[Result] = Stage("pictures", self._publish_dear, self._failed)

    def set_active(self, active: bool) -> None:
        with self._gate:
            self._active = active

    def close(self, timeout: float) -> None:
        self.set_active(False)
        for stage in (self.stage, self._dear):
            stage.stop(timeout / 2)
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)

    def offer(self, seen: Seen) -> None:
        self._health.drop("output", self.stage.offer(seen))

    def say_cannot_see(self, reason: str) -> None:
        """On ~/status, when there is no pair to say it with."""
        fields = cannot_see(self._node.get_clock().now().nanoseconds, reason)
        self._publishers["~/status"].publish(serialize(TOPICS["~/status"].type, fields))

    def _publish_scene(self, seen: Seen) -> None:
        settings, start = self._parameters.current, time.monotonic()
        ground_frame = settings.ground_frame or self._ground_frame
        try:
            target = self._target(seen, ground_frame, settings)
        except TransformError as error:
            cure = "Publish that transform, raise 'tf_timeout', or change 'target_frame'."
            return self._health.refuse("output", "tf", f"{error}. {cure}")
        pose = self._pose(seen, settings)
        located = time.monotonic()
        tracks = self._tracker.update(seen.scene, seen.stamp_ns, pose)
        tracked = time.monotonic()

        result = Result(
            seen.scene,
            seen.stamp_ns,
            seen.frame_id,
            tracks,
            seen.image,
            target,
            seen.image_from_optical,
            ground_frame,
            settings.max_marker_voxels,
            settings.scan_range,
        )
        for name, topic in TOPICS.items():
            if not topic.dear and self._is_read(name):
                self._publish(name, topic.build(result))
        if any(map(self._is_due, self._due)):
            self._dear.offer(result)

        end = time.monotonic()
        self._health.resolve("output")
        self._health.published(
            {
                **seen.seconds,
                "tf": located - start,
                "tracking": tracked - located,
                "messages": end - tracked,
                "latency": end - seen.arrived,
                "age": (self._node.get_clock().now().nanoseconds - seen.stamp_ns) / 1e9,
            }
        )

    def _publish_dear(self, result: Result) -> None:
        for name in filter(self._is_due, self._due):
            self._due[name] = time.monotonic() + 1 / getattr(self._parameters.current, _RATES[name])
            self._publish(name, TOPICS[name].build(result))

    def _target(self, seen: Seen, ground_frame: str, settings: Settings) -> Target | None:
        frame, mounting = settings.target_frame, seen.scene.rig.mounting
        if not frame:
            return None
        if frame == ground_frame and mounting:  # TF hears of it only from this very pair
            return Target(
                frame, mounting.ground_from_optical @ invert_rigid(seen.image_from_optical)
            )
        return Target(frame, self._lookup(frame, seen, settings))

    def _pose(self, seen: Seen, settings: Settings) -> Floats | None:
        """fixed_from_optical, where a fixed frame is given and TF knows it."""
        pose, doubt = None, None
        if settings.fixed_frame:
            try:
                pose = self._lookup(settings.fixed_frame, seen, settings) @ seen.image_from_optical
            except TransformError as error:
                doubt = f"The camera's motion is unknown, so velocities may hold it. {error}."
        self._health.report("fixed_frame", WARN, doubt)
        return pose

    def _lookup(self, frame: str, seen: Seen, settings: Settings) -> Floats:
        deadline = seen.arrived + settings.tf_timeout
        return self._frames.lookup(frame, seen.frame_id, seen.stamp_ns, deadline)

    def _is_due(self, name: str) -> bool:
        return time.monotonic() >= self._due[name] and self._is_read(name)

    def _is_read(self, name: str) -> bool:
        own = name == "/tf"  # the node itself listens there
        with self._gate:
            return self._active and self._publishers[name].get_subscription_count() > own

    def _publish(self, name: str, fields: Fields | None) -> None:
        if fields is not None:
            message = serialize(TOPICS[name].type, fields)
            with self._gate:
                if self._active:
                    self._publishers[name].publish(message)

    def _failed(self, error: Exception) -> None:
        self._health.refuse("output", "output", f"Publishing failed: {error!r}")
