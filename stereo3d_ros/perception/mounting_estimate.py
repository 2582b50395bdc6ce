"""Mounting estimation: one rig's height, pitch and roll over time, when the user gave none."""

import logging
import math

from stereo3d_ros.geometry import Mounting
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.grid_projection import MountingSource
from stereo3d_ros.perception.ground_fit import fit_ground

log = logging.getLogger(__name__)

ASSUMED = Mounting(height=1.2)
RETRY_INTERVAL = 5
RECHECK_INTERVAL = 30
VOTES_TO_REPLACE = 3
_CLEAR_ANGLE = math.radians(3)


class MountingEstimate:
    """The first fit stands until several later ones agree that it is clearly wrong.

    A mounting that followed every fit would shake the boxes, and would make a frame's result
    depend on which frames came before it.
    """

    def __init__(self) -> None:
        self.mounting = ASSUMED
        self.source: MountingSource = "assumed"
        self._frames = 0
        self._dissent: list[Mounting] = []

    def update(self, maps: DisparityMap) -> bool:
        """Take in a frame that is not blind. True if the mounting changed."""
        frame, self._frames = self._frames, self._frames + 1
        if self.source == "fitted":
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

    def _recheck(self, fit: Mounting | None) -> bool:
        if fit is None:
            return False
        if _agree(fit, self.mounting):
            self._dissent.clear()
            return False
        self._dissent = [*(each for each in self._dissent if _agree(each, fit)), fit]
        if len(self._dissent) < VOTES_TO_REPLACE:
            return False
        middle = sorted(self._dissent, key=lambda each: each.pitch)[len(self._dissent) // 2]
        return self._adopt(middle, "The ground is not where it was")

    def _adopt(self, fit: Mounting, news: str) -> bool:
        self.mounting, self.source, self._dissent = fit, "fitted", []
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
    return is_as_high and max(abs(a.pitch - b.pitch), abs(a.roll - b.roll)) <= _CLEAR_ANGLE
