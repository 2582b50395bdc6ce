"""The learning-rate schedule, and the length of a stage."""

import math
from dataclasses import dataclass
from typing import Any

from stereo3d_models.common.stage_config import StageConfig

_DECAY = 0.1
_RISING_SHARE, _FIRST_SHARE = 0.4, 0.1  # of one cycle's steps, and of the highest rate


@dataclass(frozen=True)
class Schedule:
    """`frames` is the size of an epoch, where the stage counts in epochs."""

    stage: StageConfig
    frames: int = 0

    @property
    def steps(self) -> int:
        return self._in_steps(self.stage.length)

    def learning_rate(self, step: int) -> float:
        shapes = {"trapezoid": self._trapezoid, "steps": self._stairs, "one-cycle": self._cycle}
        return self.stage.learning_rate * shapes[self.stage.schedule](step)

    def settings(self, step: int) -> dict[str, Any]:
        """For the optimiser. Over one cycle, Adam's momentum moves against the rate."""
        settings: dict[str, Any] = {"lr": self.learning_rate(step)}
        if self.stage.schedule == "one-cycle" and self.stage.optimizer != "muon":
            settings["betas"] = 0.95 - 0.1 * self._swell(step), 0.99
        return settings

    def _in_steps(self, length: int) -> int:
        return self.stage.in_steps(length, self.frames)

    def _trapezoid(self, step: int) -> float:
        """A short warm-up, a plateau, then a straight line to 0, which averages out the noise."""
        warm_up = math.ceil(min(100, self.steps / 10))
        return min((step + 1) / warm_up, 1.0, (self.steps - step) / (0.7 * self.steps))

    def _stairs(self, step: int) -> float:
        decays = sum(step >= self._in_steps(at) for at in self.stage.decay_at)
        warm_up = self._in_steps(self.stage.warm_up)
        return (_rising(step / warm_up) if step < warm_up else 1.0) * _DECAY**decays

    def _cycle(self, step: int) -> float:
        share = step / self.steps
        return _rising(share / _RISING_SHARE) if share < _RISING_SHARE else self._swell(step)

    def _swell(self, step: int) -> float:
        """From 0 to 1 and back, by cosines."""
        share = step / self.steps
        return _eased(min(share / _RISING_SHARE, (1 - share) / (1 - _RISING_SHARE)))


def _rising(share: float) -> float:
    return _FIRST_SHARE + (1 - _FIRST_SHARE) * _eased(share)


def _eased(share: float) -> float:
    return math.sin(share * math.pi / 2) ** 2
