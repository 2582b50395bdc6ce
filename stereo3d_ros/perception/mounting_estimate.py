"""Mounting estimation: one rig's height, pitch and roll over time, when the user gave none."""

import logging
import math
from collections import deque
from dataclasses import astuple

import numpy as np

from stereo3d_ros.geometry import Mounting
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.grid_projection import MountingSource
from stereo3d_ros.perception.ground_fit import fit_ground, follow_ground

log = logging.getLogger(__name__)

ASSUMED = Mounting(height=1.2)
RETRY_INTERVAL = 5
FOLLOW_INTERVAL = 5
FITS_KEPT, FITS_TO_TRUST = 61, 10
RECHECK_INTERVAL = 30
VOTES_TO_REPLACE = 3
_CLEAR_ANGLE = math.radians(3)
_SLIGHT_ANGLE, _SLIGHT_SHARE = math.radians(0.3), 0.015


class MountingEstimate:
    """The median of the last fits to the lane, which moves only once it is clearly elsewhere.

    A mounting that followed every fit would shake the boxes, and would take a ramp for level.
    """

    def __init__(self) -> None:
        self.mounting = ASSUMED
        self.source: MountingSource = "assumed"
        self._frames = 0
        self._fits: deque[tuple[float, ...]] = deque(maxlen=FITS_KEPT)
        self._dissent: list[Mounting] = []

    def update(self, maps: DisparityMap) -> bool:
        """Take in a frame that is not blind. True if the mounting jumped, so that the frame is
        worth running again; a small move can wait for the next."""
        frame, self._frames = self._frames, self._frames + 1
        if self.source == "fitted":
            if frame % FOLLOW_INTERVAL == 0:
                self._follow(follow_ground(maps, self.mounting))
            return frame % RECHECK_INTERVAL == 0 and self._recheck(fit_ground(maps))
        if frame >= RETRY_INTERVAL and frame % RETRY_INTERVAL:
            return False
        if fit := fit_ground(maps):
            return self._adopt(fit, "Found the ground")
        if frame == 0:
            log.warning(
                "No ground is in view, so the camera is taken to be level and %g m high until "
                "some is. Occupancy works, but boxes may be missed and everything seen counts as "
                "an obstacle. Give the camera's height and pitch to be sure.",
                ASSUMED.height,
            )
        return False

    def _follow(self, fit: Mounting | None) -> None:
        if fit is None:
            return
        self._fits.append(astuple(fit))
        usual = Mounting(*np.median(self._fits, axis=0))
        is_as_high = abs(usual.height / self.mounting.height - 1) < _SLIGHT_SHARE
        if len(self._fits) >= 3 and not (
            is_as_high and _tilt(usual, self.mounting) < _SLIGHT_ANGLE
        ):
            self.mounting = usual

    def _recheck(self, fit: Mounting | None) -> bool:
        if fit is None or self._is_lower_floor(fit):
            return False
        if _agree(fit, self.mounting):
            self._dissent.clear()
            return False
        self._dissent = [*(each for each in self._dissent if _agree(each, fit)), fit]
        if len(self._dissent) < VOTES_TO_REPLACE:
            return False
        middle = sorted(self._dissent, key=lambda each: each.pitch)[len(self._dissent) // 2]
        return self._adopt(middle, "The ground is not where it was")

    def _is_lower_floor(self, fit: Mounting) -> bool:
        """From the edge of a dock, only the ground below it shows. The camera has not risen."""
        is_lower = fit.height > self.mounting.height and not _agree(fit, self.mounting)
        is_parallel = _tilt(fit, self.mounting) <= _CLEAR_ANGLE
        return is_lower and is_parallel and len(self._fits) >= FITS_TO_TRUST

    def _adopt(self, fit: Mounting, news: str) -> bool:
        self.mounting, self.source, self._dissent = fit, "fitted", []
        self._fits.clear()
        self._fits.append(astuple(fit))
        log.info(
            "%s: the camera is %.2f m high, with pitch %.3f and roll %.3f rad.",
            news,
            fit.height,
            fit.pitch,
            fit.roll,
        )
        return True


def _agree(a: Mounting, b: Mounting) -> bool:
    is_as_high = abs(a.height - b.height) <= 0.03 + 0.12 * min(a.height, b.height)
    return is_as_high and _tilt(a, b) <= _CLEAR_ANGLE


def _tilt(a: Mounting, b: Mounting) -> float:
    return max(abs(a.pitch - b.pitch), abs(a.roll - b.roll))
