"""Keeps checking that the images are a rectified left and right."""

import time

from stereo3d_ros.camera.alignment import Alignment, measure_alignment
from stereo3d_ros.camera.images import ImageError, Pixels
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.ros.health import Health
from stereo3d_ros.ros.parameters import Parameters
from stereo3d_ros.ros.stage import Stage

_PERIOD = 2.0  # seconds


class AlignmentWatch:
    """A check takes about as long as a fast inference, so routine ones have a thread of their own.

    A pair waits for its check only while the order of the two images is in doubt.
    """

    def __init__(self, parameters: Parameters, health: Health) -> None:
        self._parameters, self._health = parameters, health
        self._in_doubt, self._due = True, 0.0
        self._stage: Stage[tuple[Pixels, Pixels, StereoRig]] = Stage(
            "alignment", self._check_in_passing, lambda _: self.doubt()
        )

    def close(self, timeout: float) -> None:
        self._stage.stop(timeout)

    def doubt(self) -> None:
        """Hold the next pair until it is checked."""
        self._in_doubt = True

    def check(self, left: Pixels, right: Pixels, rig: StereoRig) -> None:
        if self._in_doubt:
            alignment = measure_alignment(left, right, rig)
            if alignment and alignment.swapped:
                raise ImageError(
                    "Left and right are swapped: near things lie further right in the right "
                    "image. Swap the two image topics."
                )
            self._in_doubt, self._due = False, time.monotonic() + _PERIOD
            self._report(alignment)
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + _PERIOD
            self._stage.offer((left, right, rig))

    def _check_in_passing(self, pair: tuple[Pixels, Pixels, StereoRig]) -> None:
        alignment = measure_alignment(*pair)
        if alignment and alignment.swapped:
            self.doubt()
        else:
            self._report(alignment)

    def _report(self, alignment: Alignment | None) -> None:
        if alignment:
            error, limit = alignment.row_error, self._parameters.current.max_row_error
            self._health.note(row_error_px=f"{error:.2f}")
            text = (
                f"The two images' rows no longer line up: they are {error:.1f} px apart. "
                "Calibrate the pair again, or set 'rectify' to always for raw images."
            )
            self._health.grade("rows", error, limit, text)
