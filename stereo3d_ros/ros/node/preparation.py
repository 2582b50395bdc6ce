"""A pair of messages -> a frame that is ready for the network, while that works on the last one."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from stereo3d_ros.camera.camera_info import CalibrationError
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.camera.self_calibration.online import DRIFT_KEYS
from stereo3d_ros.camera.transforms import TransformTree
from stereo3d_ros.ros.node.correction_files import CorrectionFiles
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.inputs import ImagePair
from stereo3d_ros.ros.node.parameters import Parameters


class Prepared(NamedTuple):
    frame: CameraFrame
    arrived: float  # time.monotonic()
    seconds: float  # that preparing it took


class Preparation:
    """It outlives a back end, with all that is learned of the camera.

    `finish` does what depends on the model. Raises Stereo3DError for a bad correction.
    """

    def __init__(
        self,
        parameters: Parameters,
        health: Health,
        tree: TransformTree,
        finish: Callable[[CameraFrame], object],
        deliver: Callable[[Prepared], None],
    ) -> None:
        self._parameters, self._health = parameters, health
        self._finish, self._deliver = finish, deliver
        self._front_end = FrontEnd(parameters.current.camera, tree)
        self._corrections = CorrectionFiles(parameters.current, health)
        self._last_number = -1

    def close(self) -> None:
        self._corrections.save()

    def __call__(self, pair: ImagePair) -> None:
        camera, start = self._parameters.current.camera, time.monotonic()
        self._front_end.settings = replace(camera, correction=self._corrections.start)
        self._front_end.repeats.pass_over(pair.number - self._last_number - 1)
        self._last_number = pair.number
        try:
            frame = self._front_end.from_messages(*pair.images, pair.calibration)
            self._finish(frame)
        except ImageError as error:
            return self._health.refuse("input", "bad_image", error)
        except CalibrationError as error:
            return self._health.refuse("input", "bad_calibration", error)
        self._explain(frame)
        self._deliver(Prepared(frame, pair.arrived, time.monotonic() - start))
        if frame.drift:
            self._corrections.offer(frame.drift.applied)

    def failed(self, error: Exception) -> None:
        self._health.refuse("input", "bad_image", f"The pair could not be used: {error!r}")

    def _explain(self, frame: CameraFrame) -> None:
        drift = frame.drift.values() if frame.drift else dict.fromkeys(DRIFT_KEYS)
        self._health.note(
            camera=frame.frame_id,
            rectifying=self._front_end.calibration.rectifier is not None,
            baseline_m=f"{frame.rig.baseline:.4f}",
            **{key: "unknown" if value is None else f"{value:.2f}" for key, value in drift.items()},
        )
        if frame.row_error is not None:
            self._health.note(row_error_px=f"{frame.row_error:.2f}")
        self._health.resolve("input")
