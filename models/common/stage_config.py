"""The base stage config: the optimiser and its schedule."""

from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from stereo3d_models.common.base_config import BaseConfig
from stereo3d_models.common.data_config import DataConfig


class StageConfig(BaseConfig):
    """One run of the optimiser over one part of the network. A family adds its own keys."""

    # One of the family's tasks.
    task: str
    steps: PositiveInt | None = None
    # Of all processes together.
    batch: PositiveInt = 4
    optimizer: Literal["muon", "adam", "adamw"] = "muon"
    learning_rate: PositiveFloat = 0.003
    weight_decay: NonNegativeFloat = 0.05
    schedule: Literal["trapezoid", "steps", "one-cycle"] = "trapezoid"
    # For the `steps` schedule, in the stage's own unit.
    decay_at: tuple[PositiveInt, ...] = ()
    warm_up: NonNegativeInt = 0
    max_gradient: PositiveFloat | None = 5.0
    # Batch norm keeps the statistics that it has.
    frozen_norm: bool = False

    @property
    def length(self) -> int:
        """In the stage's own unit. Raises ValueError if the keys give none."""
        if self.steps is None:
            raise ValueError("give steps")
        return self.steps

    @property
    def skips_weights(self) -> bool:
        """Whether some of the task's weights may get no gradient, which DDP must be told."""
        return False

    @property
    def trains_teacher(self) -> bool:
        """Whether validation measures the LiDAR teacher in place of the stereo network."""
        return False

    @property
    def needs_photos(self) -> bool:
        return False

    def in_steps(self, length: int, epoch_size: int) -> int:
        """A length in the stage's own unit -> steps."""
        return length

    def needs_real_frames(self, data: DataConfig) -> bool:
        return False

    def needs_real_labels(self, data: DataConfig) -> bool:
        return self.needs_real_frames(data)

    @model_validator(mode="after")
    def _schedule_fits(self) -> "StageConfig":
        if (self.decay_at or self.warm_up) and self.schedule != "steps":
            raise ValueError("decay_at and warm_up need schedule: steps")
        if max((self.warm_up, *self.decay_at)) >= self.length:
            raise ValueError("decay_at and warm_up must be less than the stage's length")
        return self
