"""Results -> tracks -> the topics that somebody reads."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from stereo3d_ros.camera.front_end import locate
from stereo3d_ros.camera.transforms import TransformError
from stereo3d_ros.geometry import Floats, invert_rigid
from stereo3d_ros.messages import TOPICS, MessageContext, Target
from stereo3d_ros.messages.cdr import Fields, serialize
from stereo3d_ros.perception.step import FrameResult
from stereo3d_ros.ros.endpoints import create_publisher
from stereo3d_ros.ros.node.health import Health, lateness
from stereo3d_ros.ros.node.parameters import Parameters
from stereo3d_ros.ros.node.tf_listener import TfListener
from stereo3d_ros.ros.node.worker import LatestOnlyWorker

_RATES = {"~/occupancy_markers": "marker_rate", "~/debug_image": "debug_image_rate"}
_DENSE = [name for name, topic in TOPICS.items() if topic.dense]
_LATE_START = "This result is late, since the back end had to prepare for it."


class Detected(NamedTuple):
    result: FrameResult  # still untracked
    arrived: float  # time.monotonic()
    is_first: bool = False  # of its size, so that its time may hold the back end's compiling


Unfinished = Callable[[], Detected]  # the work that is left once the network has run


class Outputs:
    """`track` is the second half of the perception step, which runs on `worker`'s thread.

    `status` is the publisher of ~/status, which is the node's, since it speaks in every state.
    """

    def __init__(
        self,
        node: Any,
        parameters: Parameters,
        health: Health,
        tf: TfListener,
        track: Callable[[FrameResult, bool], FrameResult],
        status: Any,
    ) -> None:
        self._node, self._parameters, self._health = node, parameters, health
        self._tf, self._track = tf, track
        own_name = node.get_fully_qualified_name().strip("/").replace("/", "_")
        self._ground_frame = f"{own_name}_ground"
        self._publishers = {
            name: status if name == "~/status" else create_publisher(node, topic.type, name)
            for name, topic in TOPICS.items()
        }
        self._gate = threading.Lock()  # once `set_active(False)` returns, nothing more goes out
        self._active = False
        self._due = {name: -math.inf for name, topic in TOPICS.items() if topic.throttled}
        self.worker = LatestOnlyWorker("output", self._publish_result, self._failed)
        self._throttled = LatestOnlyWorker("pictures", self._publish_throttled, self._failed)
        self._dense = LatestOnlyWorker("depth", self._publish_dense, self._failed)

    def set_active(self, active: bool) -> None:
        with self._gate:
            self._active = active

    def close(self, timeout: float) -> None:
        self.set_active(False)
        for worker in (self.worker, self._throttled, self._dense):
            worker.stop(timeout / 3)
        for name in self._publishers.keys() - {"~/status"}:
            self._node.destroy_publisher(self._publishers[name])

    def offer(self, finish: Unfinished) -> None:
        self._health.drop("output", self.worker.offer(finish))

    def _publish_result(self, finish: Unfinished) -> None:
        result, arrived, is_first = finish()
        settings, start = self._parameters.current, time.monotonic()
        ground_frame = settings.ground_frame or self._ground_frame
        lookup = partial(self._tf.wait_for, deadline=arrived + settings.tf_timeout)
        if settings.fixed_frame:
            result = replace(result, frame=locate(result.frame, settings.fixed_frame, lookup))
        self._health.follow(result.problems)
        try:
            target = _target(result, settings.target_frame, ground_frame, lookup)
        except TransformError as error:
            cure = "Publish that transform, raise 'tf_timeout', or change 'target_frame'."
            return self._health.refuse("output", "tf", f"{error}. {cure}")
        read, located = self._read_among(TOPICS), time.monotonic()
        result = self._track(result, "~/confirmed_tracks" in read)
        tracked = time.monotonic()

        if late := lateness(tracked - arrived, self._age(result), settings.latency_budget):
            late = late._replace(text=_LATE_START) if is_first else late
            result = replace(result, scene_problems=result.scene_problems | {"latency": late})
        context = MessageContext(
            result,
            target,
            ground_frame,
            settings.max_marker_voxels,
            settings.scan_range,
            with_view_frame="~/lasting/clearing" in read,
        )
        for name in read:
            if not (TOPICS[name].throttled or TOPICS[name].dense):
                self._publish(name, TOPICS[name].build(context))
        if any(name in read for name in _DENSE):
            self._dense.offer(context)
        if any(self._is_due(name) for name in self._due if name in read):
            self._throttled.offer(context)

        end = time.monotonic()
        self._health.resolve("output")
        self._health.published(
            {
                **result.timings,
                "skew": result.frame.skew_ns / 1e9,
                "tf": located - start,
                "messages": end - tracked,
                "latency": end - arrived,
                "age": self._age(result),
            },
            is_typical=not is_first,
        )

    def _age(self, result: FrameResult) -> float:
        return float(self._node.get_clock().now().nanoseconds - result.frame.stamp_ns) / 1e9

    def _publish_dense(self, context: MessageContext) -> None:
        for name in self._read_among(_DENSE):
            self._publish(name, TOPICS[name].build(context))

    def _publish_throttled(self, context: MessageContext) -> None:
        for name in self._read_among(filter(self._is_due, self._due)):
            self._due[name] = time.monotonic() + 1 / getattr(self._parameters.current, _RATES[name])
            self._publish(name, TOPICS[name].build(context))

    def _is_due(self, name: str) -> bool:
        return time.monotonic() >= self._due[name]

    def _read_among(self, names: Iterable[str]) -> list[str]:
        """The node itself is one of /tf's subscribers."""
        with self._gate:
            return [
                name
                for name in (names if self._active else ())
                if self._publishers[name].get_subscription_count() > (name == "/tf")
            ]

    def _publish(self, name: str, fields: Fields | None) -> None:
        if fields is not None:
            message = serialize(TOPICS[name].type, fields)
            with self._gate:
                if self._active:
                    self._publishers[name].publish(message)

    def _failed(self, error: Exception) -> None:
        self._health.refuse("output", "output", f"Publishing failed: {error!r}")


def _target(
    result: FrameResult, name: str, ground_frame: str, lookup: Callable[[str, str, int], Floats]
) -> Target | None:
    frame, mounting = result.frame, result.scene.rig.mounting
    if not name:
        return None
    if name == ground_frame and mounting:  # TF hears of it only from this very pair
        return Target(name, mounting.ground_from_optical @ invert_rigid(frame.image_from_optical))
    return Target(name, lookup(name, frame.frame_id, frame.stamp_ns))
