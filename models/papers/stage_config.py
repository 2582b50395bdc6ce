"""The config of a stage of the papers' networks."""

import math
from typing import Annotated, Any

from pydantic import Field, PositiveInt, model_validator

from stereo3d_models.common.base_config import BaseConfig, Share
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.stage_config import StageConfig

_PLUME_RT_KEYS = ("real_share", "crop", "window", "real_variants")


class Augmentation(BaseConfig):
    """Data augmentation of whole frames."""

    flip: bool = False
    # Objects of each class that are offered from other frames, to this share of the frames.
    paste: dict[str, Annotated[int, Field(ge=0, le=100)]] = {}  # noqa: RUF012
    paste_share: Share = 1.0
    # Of the world within the voxel grid, while the images stay: radians and a share, either way.
    turn: Annotated[float, Field(ge=0, le=3.15)] = 0.0
    scale: Annotated[float, Field(ge=0, le=0.5)] = 0.0


class PaperStage(StageConfig):
    """`joint`, `depth`, `detection` or `teacher`."""

    epochs: PositiveInt | None = None
    augmentation: Augmentation = Augmentation()

    @property
    def length(self) -> int:
        if (self.steps is None) == (self.epochs is None):
            raise ValueError("give either steps or epochs")
        return self.steps or self.epochs or 0

    @property
    def needs_labels(self) -> bool:
        return self.task != "depth"

    @property
    def skips_weights(self) -> bool:
        return self.task == "depth"  # a depth head may not read all of the trunk

    @property
    def trains_teacher(self) -> bool:
        return self.task == "teacher"

    def in_steps(self, length: int, epoch_size: int) -> int:
        return math.ceil(length * epoch_size / self.batch) if self.epochs else length

    def needs_real_frames(self, data: DataConfig) -> bool:
        return bool(data.splits)

    def needs_real_labels(self, data: DataConfig) -> bool:
        return self.needs_labels and not data.generated_scenes

    @model_validator(mode="before")
    @classmethod
    def _drop_plume_rt_keys(cls, values: Any) -> Any:
        """Stored configs may hold plume-rt's keys too, which never had an effect here."""
        if not isinstance(values, dict):
            return values
        if values.get("real_share"):
            raise ValueError("an epoch holds every real and generated frame: remove real_share")
        return {key: value for key, value in values.items() if key not in _PLUME_RT_KEYS}
