"""The `stereo3d` lifecycle node."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from stereo3d_ros.camera.problems import ERROR, WARN
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.ros.node.diagnostics import Diagnostics
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.inference import OpenDetector, open_detector
from stereo3d_ros.ros.node.log_bridge import LogBridge
from stereo3d_ros.ros.node.parameters import Parameters
from stereo3d_ros.ros.node.pipeline import Pipeline

_TICK = 0.2  # seconds
_CLEANUP_WAIT, _SHUTDOWN_WAIT = 10.0, 0.8
_SUCCESS = TransitionCallbackReturn.SUCCESS


class Stereo3DNode(LifecycleNode):
    """Setting `stopping` makes a configure that waits for an engine give up."""

    def __init__(self, stopping: threading.Event, opener: OpenDetector = open_detector) -> None:
        super().__init__("stereo3d", automatically_declare_parameters_from_overrides=True)
        self.parameters = Parameters(self)
        self.failure: Exception | None = None  # why the last configure failed
        self.fatal: Stereo3DError | None = None  # why the process has to end
        self._stopping, self._opener = stopping, opener
        self._health = Health()
        self._log = LogBridge(self.get_logger(), self._health)
        self._diagnostics = Diagnostics(self, self._health)
        self._pipeline: Pipeline | None = None
        self._state = "unconfigured"
        # On the steady clock, so that it goes on while sim time stands still or jumps.
        self.create_timer(_TICK, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)

    def on_configure(self, state: Any) -> Any:
        self._health.reset()
        self._log.forget()
        self.failure = None
        try:
            self._pipeline = Pipeline(
                self, self.parameters, self._health, self._opener, self._diagnostics.status
            )
            self._wait_for_backend(self._pipeline)
        except Exception as error:  # rclpy would swallow it without a word
            self.failure = error
            self._release(_SHUTDOWN_WAIT)
            self._health.report("configure", ERROR, f"Configure failed: {error}", log=False)
            return TransitionCallbackReturn.FAILURE
        self.parameters.configured, self._state = True, "inactive"
        return _SUCCESS

    def on_activate(self, state: Any) -> Any:
        assert self._pipeline
        self._pipeline.set_active(True)
        self._state = "active"
        return _SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        assert self._pipeline
        self._pipeline.set_active(False)
        self._health.resolve_all_but("backend")
        broken = self._pipeline.inference.broken
        self._diagnostics.say_cannot_see(broken or "not active")
        self._state = "inactive"
        # A callback's error is rclpy's one way into the error state.
        return TransitionCallbackReturn.ERROR if broken and not self._recovers else _SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self._release(_CLEANUP_WAIT)
        return _SUCCESS

    def on_error(self, state: Any) -> Any:
        reason = self._pipeline and self._pipeline.inference.broken
        self._release(_SHUTDOWN_WAIT)  # a back end that hangs is left to close itself
        cure = "Configure and activate the node to try again."
        self._health.report("error", ERROR, f"{reason or 'A transition failed'}. {cure}")
        return _SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        self._release(_SHUTDOWN_WAIT)
        self._state = "finalized"
        return _SUCCESS

    def destroy_node(self) -> None:
        self._release(_SHUTDOWN_WAIT)
        self._log.detach()
        super().destroy_node()

    @property
    def _recovers(self) -> bool:
        return self.parameters.current.failure_policy == "recover"

    def _wait_for_backend(self, pipeline: Pipeline) -> None:
        """Building an engine takes minutes, and the executor is in here for all of them."""
        while not pipeline.worker.begun.wait(_TICK):
            if self._stopping.is_set():
                raise InterruptedError("the node was stopped")
            self._health.report("opening", WARN, self._log.progress, log=False)
            self._diagnostics.update("configuring")
        self._health.resolve("opening")
        if pipeline.worker.begin_error:
            raise pipeline.worker.begin_error

    def _release(self, timeout: float) -> None:
        pipeline, self._pipeline = self._pipeline, None
        if pipeline:
            pipeline.close(timeout)
        self._health.reset()
        self.parameters.configured, self._state = False, "unconfigured"

    def _tick(self) -> None:
        if self._pipeline and self._state == "active":
            if self._pipeline.inference.broken:
                self._answer_failure(self._pipeline)
            else:
                self._pipeline.check_pace()
        if self._state == "inactive":  # a pair that was under way may have reported since
            self._health.resolve_all_but("backend")
        if self._pipeline:
            self._pipeline.inputs.tick()
            self._pipeline.boxes_2d.tick()
        self._diagnostics.update(self._state)

    def _answer_failure(self, pipeline: Pipeline) -> None:
        if self.parameters.current.failure_policy == "unconfigure":
            self.trigger_deactivate()
        elif not (self._recovers and pipeline.recover()):
            text = f"{pipeline.inference.broken}. The node exits, so that it can be started anew."
            self._health.report("error", ERROR, text, log=False)
            self.fatal = Stereo3DError(text)

    def _change_state(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """rclpy raises on a transition that the state does not allow, which would end the node."""
        self.failure = None
        try:
            response = change(request, response)
        except RuntimeError:
            self.get_logger().warning(f"That transition is not possible while {self._state}.")
            response.success = False
        if self.failure:
            self.get_logger().error(f"Configure failed: {self.failure}")
        return response
