"""The correction that the node starts from, and the file in which it keeps what it learns."""

import math
import time
from pathlib import Path

from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.problems import WARN
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.settings import Settings

_SAVE_PERIOD = 10.0  # seconds


class CorrectionFiles:
    """Raises Stereo3DError for a file that cannot be read, or is not the node's to replace."""

    def __init__(self, settings: Settings, health: Health) -> None:
        source, self._target = (
            Path(name).expanduser().resolve() if name else None
            for name in (settings.correction, settings.save_correction)
        )
        self._kept: Correction | None = None  # what the target holds
        if self._target and self._target.exists():
            self._kept = Correction.read(self._target)
        elif source == self._target:  # the first start, with nothing learned yet
            source = None
        self.start = Correction.read(source) if source else None
        self._health = health
        self._latest = self._saved = self.start
        self._saved_at = -math.inf

    def offer(self, correction: Correction) -> None:
        """Save it now, or within a few seconds' pairs."""
        latest = self._latest
        if latest and latest is not correction and not _share_calibration(latest, correction):
            self.save()
        self._latest = correction
        if time.monotonic() - self._saved_at > _SAVE_PERIOD:
            self.save()

    def save(self) -> None:
        latest = self._latest
        if not self._target or not latest or latest.is_zero or latest == self._saved:
            return
        self._saved_at = time.monotonic()
        if self._kept and not _share_calibration(self._kept, latest):
            text = (
                f"{self._target} belongs to another calibration than the camera now has, and is "
                "left as it is. Delete it and start again, or change 'save_correction'."
            )
            return self._health.report("save_correction", WARN, text)
        try:
            latest.write(self._target)
        except OSError as error:
            text = f"{self._target} cannot be written: {error.strerror}. Check 'save_correction'."
            return self._health.report("save_correction", WARN, text)
        self._saved = self._kept = latest
        self._health.resolve("save_correction")


def _share_calibration(first: Correction, second: Correction) -> bool:
    return first.is_for(second.rig, second.lenses)
