"""The TF listener: /tf and /tf_static into the buffer that replay uses too."""

import threading
import time
from functools import partial
from typing import Any

from stereo3d_ros.camera.transforms import TransformError, TransformTree
from stereo3d_ros.geometry import Floats
from stereo3d_ros.messages.type_names import TF_TYPE
from stereo3d_ros.ros.endpoints import SubscriptionSpec, parse, subscribe

_DEPTH = 100


class TfListener:
    """Fills `tree` on the executor's thread. Any thread may read it, or wait for it."""

    def __init__(self, node: Any, tree: TransformTree) -> None:
        self.tree = tree
        self._node = node
        self._changed = threading.Condition()
        self._subscriptions = [
            subscribe(
                node,
                SubscriptionSpec(topic, TF_TYPE, latched=static),
                _DEPTH,
                partial(self._on_message, static),
                raw=True,
            )
            for topic, static in (("/tf", False), ("/tf_static", True))
        ]

    def close(self) -> None:
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def wait_for(self, target: str, source: str, stamp_ns: int, deadline: float) -> Floats:
        """(4, 4) target_from_source. It waits for TF until time.monotonic() passes `deadline`."""
        with self._changed:
            while True:
                try:
                    return self.tree.lookup(target, source, stamp_ns)
                except TransformError:
                    if time.monotonic() >= deadline:
                        raise
                self._changed.wait(deadline - time.monotonic())

    def _on_message(self, static: bool, data: bytes) -> None:
        if (message := parse(TF_TYPE, data)) is None:
            return
        with self._changed:
            self.tree.add(message, static)
            self._changed.notify_all()
