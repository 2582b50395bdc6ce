"""TF for the node: tf2_ros's buffer where it is installed, and otherwise our own."""

import threading
import time
from functools import partial
from typing import Any

from rclpy.time import Time

from stereo3d_ros.camera.transforms import TransformError, TransformTree, matrix_of, pose_of
from stereo3d_ros.geometry import Floats
from stereo3d_ros.ros.endpoints import Offer, subscribe

_TF = "tf2_msgs/msg/TFMessage"
_JUMP_NS = 500_000_000


class Tf2Tree:
    """tf2_ros.Buffer behind TransformTree's methods."""

    def __init__(self) -> None:
        import tf2_ros

        self._buffer, self._error = tf2_ros.Buffer(), tf2_ros.TransformException

    def add(self, message: Any, static: bool = False) -> None:
        insert = self._buffer.set_transform_static if static else self._buffer.set_transform
        for transform in message.transforms:
            insert(transform, "stereo3d")

    def forget_moving(self) -> None:
        self._buffer.clear()  # it keeps the static ones

    def lookup(self, target: str, source: str, stamp_ns: int | None = None) -> Floats:
        when = Time(nanoseconds=stamp_ns or 0)  # to tf2, 0 is the latest
        try:
            found = self._buffer.lookup_transform_core(target.lstrip("/"), source.lstrip("/"), when)
        except self._error as error:
            raise TransformError(
                f"TF has no transform from {source} to {target}: {error}"
            ) from None
        return matrix_of(pose_of(found.transform))


class Frames:
    """Listens on the executor's thread, and answers on any."""

    def __init__(self, node: Any) -> None:
        self._tree: Tf2Tree | TransformTree
        try:
            self._tree = Tf2Tree()
        except ImportError:
            self._tree = TransformTree()
        self._node = node
        self._changed = threading.Condition()
        self._last_stamp_ns = 0
        self._subscriptions = [
            subscribe(node, Offer("/tf", _TF), 100, partial(self._on_message, False)),
            subscribe(
                node, Offer("/tf_static", _TF, latched=True), 100, partial(self._on_message, True)
            ),
        ]

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def follow_time(self, stamp_ns: int) -> None:
        """When stamps jump back, as a looping bag's do, what TF held is of another time."""
        if stamp_ns < self._last_stamp_ns - _JUMP_NS:
            self._tree.forget_moving()
        self._last_stamp_ns = stamp_ns

    def lookup(
        self, target: str, source: str, stamp_ns: int | None = None, deadline: float = 0.0
    ) -> Floats:
        """(4, 4) target_from_source. It waits for TF until time.monotonic() passes `deadline`."""
        with self._changed:
            while True:
                try:
                    return self._tree.lookup(target, source, stamp_ns)
                except TransformError:
                    if time.monotonic() >= deadline:
                        raise
                self._changed.wait(deadline - time.monotonic())

    def _on_message(self, static: bool, message: Any) -> None:
        with self._changed:
            self._tree.add(message, static)
            self._changed.notify_all()
