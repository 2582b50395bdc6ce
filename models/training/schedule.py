"""How long a stage is, and its learning rate at each step."""

import math
from dataclasses import dataclass

from stereo3d_models.config import StageConfig

_DECAY = 0.1
_RISING_SHARE, _FIRST_SHARE = 0.4, 0.1  # of one cycle's steps, and of its highest rate


@dataclass(frozen=True)
class Schedule:
    """`frames` is the size of an epoch, where the stage counts in epochs."""

    stage: StageConfig
    frames: int = 0

    @property
    def steps(self) -> int:
        return self._in_steps(self.stage.steps or self.stage.epochs or 0)

    def learning_rate(self, step: int) -> float:
        shapes = {"trapezoid": self._trapezoid, "steps": self._stairs, "one-cycle": self._cycle}
        return self.stage.learning_rate * shapes[self.stage.schedule](step)

    def _in_steps(self, length: int) -> int:
        return math.ceil(length * self.frames / self.stage.batch) if self.stage.epochs else length

    def _trapezoid(self, step: int) -> float:
        """A short warm-up, a plateau, then a straight line to 0, which averages out the noise."""
        warm_up = math.ceil(min(100, self.steps / 10))
        return min((step + 1) / warm_up, 1.0, (self.steps - step) / (0.7 * self.steps))

    def _stairs(self, step: int) -> float:
        decays = sum(step >= self._in_steps(at) for at in self.stage.decay_at)
        return min((step + 1) / max(self._in_steps(self.stage.warm_up), 1), 1.0) * _DECAY**decays

    def _cycle(self, step: int) -> float:
        past_peak = step / self.steps - _RISING_SHARE
        if past_peak < 0:
            return 1 - (1 - _FIRST_SHARE) * math.sin(past_peak / _RISING_SHARE * math.pi / 2) ** 2
        return math.cos(past_peak / (1 - _RISING_SHARE) * math.pi / 2) ** 2
