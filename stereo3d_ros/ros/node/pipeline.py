"""Receiving, inference and publishing, each on its own thread, with one pair between them."""

import time
from typing import Any

from stereo3d_ros.camera.problems import ERROR
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.inference import Inference, OpenDetector
from stereo3d_ros.ros.node.inputs import ImagePair, Inputs
from stereo3d_ros.ros.node.outputs import Outputs
from stereo3d_ros.ros.node.parameters import Parameters
from stereo3d_ros.ros.node.tf_listener import TfListener
from stereo3d_ros.ros.node.worker import LatestOnlyWorker

_PAUSE = 2.0  # seconds between two checks that say the whole process stood still


class Pipeline:
    """All that exists between configure and clean-up. `worker.begun` is set once it can serve."""

    def __init__(
        self, node: Any, parameters: Parameters, health: Health, opener: OpenDetector
    ) -> None:
        self._parameters, self._health = parameters, health
        self.inputs = Inputs(node, parameters, health, self._on_pair)  # first: it may refuse a file
        self._tf = TfListener(node)
        self._checked = self._watching_since = time.monotonic()
        self.outputs = Outputs(
            node, parameters, health, self._tf, lambda result: self.inference.step.track(result)
        )
        self.inference: Inference = Inference(
            parameters, health, self._tf.tree, opener, self.outputs.offer
        )
        self.worker: LatestOnlyWorker[ImagePair] = LatestOnlyWorker(
            "inference",
            self.inference,
            self._failed,
            self.inference.open,
            self.inference.close,
            feeds=self.outputs.worker,
        )

    def set_active(self, active: bool) -> None:
        self.outputs.set_active(active)
        self.inputs.set_active(active)

    def check_pace(self) -> None:
        """Call it several times a second. It gives up a back end that hangs."""
        settings, now = self._parameters.current, time.monotonic()
        if now - self._checked > _PAUSE:  # as under Ctrl-Z, which is not the back end's fault
            self._watching_since = now
        self._checked = now
        if min(self.worker.busy_for, now - self._watching_since) > settings.inference_timeout:
            self.inference.broken = (
                f"The back end gave no answer within 'inference_timeout', "
                f"{settings.inference_timeout:g} s"
            )
        stalled = self.worker.busy_for > max(settings.input_timeout, 2 * settings.latency_budget)
        self._health.report("stall", ERROR, "The back end does not answer." if stalled else None)
        self._health.hold_to_budget(settings.latency_budget)

    def close(self, timeout: float) -> None:
        """Wait up to about `timeout` seconds for the threads."""
        self.inputs.close()
        self.outputs.close(timeout / 4)
        self.worker.stop(timeout * 3 / 4)
        self._tf.close()

    def _on_pair(self, pair: ImagePair) -> None:
        self._health.drop("busy", self.worker.offer(pair))

    def _failed(self, error: Exception) -> None:
        self._health.refuse("pair", "bad_image", f"The pair could not be used: {error!r}")
