"""The node's stages, each on a thread of its own, with room for one pair between them."""

import time
from typing import Any

from stereo3d_ros.camera.problems import ERROR, WARN
from stereo3d_ros.camera.transforms import TransformTree
from stereo3d_ros.perception.step import FrameResult
from stereo3d_ros.ros.node.boxes_2d import Boxes2DInput
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.inference import Inference, OpenDetector
from stereo3d_ros.ros.node.inputs import ImagePair, Inputs
from stereo3d_ros.ros.node.outputs import Outputs
from stereo3d_ros.ros.node.parameters import Parameters
from stereo3d_ros.ros.node.preparation import Preparation, Prepared
from stereo3d_ros.ros.node.tf_listener import TfListener
from stereo3d_ros.ros.node.worker import LatestOnlyWorker

_PAUSE = 2.0  # seconds between two checks that say the whole process stood still
_RETRY_DELAYS = (0.5, 1.0, 2.0, 5.0, 10.0)  # seconds before each new back end, until one serves
_MAX_HUNG = 3  # back ends that may hold on to their threads and their memory


class Pipeline:
    """All that exists between configure and clean-up. `worker.begun` is set once it can serve."""

    def __init__(
        self, node: Any, parameters: Parameters, health: Health, opener: OpenDetector, status: Any
    ) -> None:
        self._parameters, self._health = parameters, health
        tree = TransformTree()
        # These four first: they may refuse a file.
        preparation = Preparation(
            parameters, health, tree, lambda f: self.inference.step.prepare(f), self._on_prepared
        )
        inference = Inference(
            parameters, health, tree, opener, lambda each: self.outputs.offer(each)
        )
        self.boxes_2d = Boxes2DInput(node, parameters.current, health)
        self.inputs = Inputs(node, parameters, health, self._on_pair)
        self._tf = TfListener(node, tree)
        self._checked = self._watching_since = time.monotonic()
        self.outputs: Outputs = Outputs(node, parameters, health, self._tf, self._track, status)
        self._given_up: list[LatestOnlyWorker[Prepared]] = []
        self._attempts = 0
        self._retry_at: float | None = None
        self._preparer: LatestOnlyWorker[ImagePair] = LatestOnlyWorker(
            "preparation",
            preparation,
            preparation.failed,
            end=preparation.close,
            takes_turns=lambda: self.inference.shares_cpu,
        )
        self._start(inference)

    def set_active(self, active: bool) -> None:
        self.outputs.set_active(active)
        self.inputs.set_active(active)
        self.boxes_2d.set_active(active)

    def check_pace(self) -> None:
        """Call it several times a second. It gives up a back end that hangs."""
        settings, now = self._parameters.current, time.monotonic()
        if now - self._checked > _PAUSE:  # as under Ctrl-Z, which is not the back end's fault
            self._watching_since = now
        self._checked = now
        busy = self.worker.busy_for if self.worker.begun.is_set() else now - self._started
        is_warming_up = self.inference.is_warming_up
        limit = "warmup_timeout" if is_warming_up else "inference_timeout"
        if min(busy, now - self._watching_since) > (seconds := getattr(settings, limit)):
            self.inference.broken = f"The back end gave no answer within '{limit}', {seconds:g} s"
        if error := self.worker.begin_error:
            self.inference.broken = f"The back end did not open again: {str(error).rstrip('.')}"
        if busy <= max(settings.input_timeout, 2 * settings.latency_budget):
            self._health.resolve("stall")
        elif is_warming_up:
            self._health.report("stall", WARN, "The back end is preparing for its first pair.")
        else:
            self._health.report("stall", ERROR, "The back end does not answer.")
        self._health.hold_to_budget(settings.latency_budget)

    def recover(self) -> bool:
        """Call it while the back end is given up: it opens a new one, ever more slowly.

        Returns False once too many hang, which only the end of the process frees.
        """
        if self._retry_at is None:
            self.worker.stop(0)
            self._attempts = 0 if self.inference.has_served else self._attempts + 1
            delay = _RETRY_DELAYS[min(self._attempts, len(_RETRY_DELAYS) - 1)]
            self._retry_at = time.monotonic() + delay
            self._health.resolve("stall", "pair")
            self._health.report("recovery", ERROR, f"{self.inference.broken}. Opening a new one.")
        if time.monotonic() >= self._retry_at:
            self._given_up = [each for each in (*self._given_up, self.worker) if each.is_alive]
            if len(self._given_up) >= _MAX_HUNG:
                return False
            self._retry_at = None
            self._start(self.inference.successor())
        return True

    def close(self, timeout: float) -> None:
        """Wait up to about `timeout` seconds for the threads."""
        self.inputs.close()
        self.boxes_2d.close()
        self.outputs.close(timeout / 4)
        self._preparer.stop(timeout / 4)
        self.worker.stop(timeout / 2)
        self._tf.close()

    def _start(self, inference: Inference) -> None:
        self.inference, self._started = inference, time.monotonic()
        self.worker: LatestOnlyWorker[Prepared] = LatestOnlyWorker(
            "inference",
            inference,
            self._failed,
            inference.open,
            inference.close,
            gives_way=self._gives_way,
        )
        self._preparer.feeds = self.worker, self.outputs.worker

    def _track(self, result: FrameResult, with_confirmed: bool) -> FrameResult:
        return self.inference.step.track(self.boxes_2d.fuse(result), with_confirmed)

    def _on_pair(self, pair: ImagePair) -> None:
        self._health.drop("busy", self._preparer.offer(pair))

    def _on_prepared(self, prepared: Prepared) -> None:
        self._health.drop("busy", self.worker.offer(prepared))

    def _gives_way(self) -> bool:
        has_newer = self._preparer.has_newer_than(self.worker)
        self._health.drop("busy", has_newer)
        return has_newer

    def _failed(self, error: Exception) -> None:
        self._health.refuse("pair", "bad_image", f"The pair could not be used: {error!r}")
