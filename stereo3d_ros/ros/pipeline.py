"""Receiving, inference and publishing, each on its own thread, with one pair between them."""

import time
from typing import Any

from stereo3d_ros.messages.status import ERROR
from stereo3d_ros.ros.alignment_watch import AlignmentWatch
from stereo3d_ros.ros.frames import Frames
from stereo3d_ros.ros.health import Health
from stereo3d_ros.ros.inference import Inference, OpenDetector
from stereo3d_ros.ros.inputs import Inputs, Pair
from stereo3d_ros.ros.outputs import Outputs
from stereo3d_ros.ros.parameters import Parameters
from stereo3d_ros.ros.stage import Stage

_PAUSE = 2.0  # seconds between two checks that say the whole process stood still


class Pipeline:
    """All that exists between configure and clean-up. `worker.begun` is set once it can serve."""

    def __init__(
        self, node: Any, parameters: Parameters, health: Health, opener: OpenDetector
    ) -> None:
        self._parameters, self._health = parameters, health
        self._frames = Frames(node)
        self._checked = self._watching_since = time.monotonic()
        self.outputs = Outputs(node, parameters, health, self._frames)
        self.inputs = Inputs(node, parameters, health, self._on_pair)
        self._alignment = AlignmentWatch(parameters, health)
        self.inference = Inference(
            parameters, health, self._frames, self._alignment, opener, self.outputs.offer
        )
        self.worker: Stage[Pair] = Stage(
            "inference",
            self.inference,
            self._failed,
            self.inference.open,
            self.inference.close,
            feeds=self.outputs.stage,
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
        self.worker.stop(timeout * 5 / 8)
        self._alignment.close(timeout / 8)
        self._frames.close()

    def _on_pair(self, pair: Pair) -> None:
        self._health.drop("busy", self.worker.offer(pair))

    def _failed(self, error: Exception) -> None:
        self._health.refuse("pair", "bad_image", f"The pair could not be used: {error!r}")
