"""The config of one of `plume-rt`'s stages."""

from typing import Any

from pydantic import PositiveInt, model_validator

from stereo3d_models.common.base_config import ImageSide, Share, VolumeSide
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.stage_config import StageConfig

_NO_AUGMENTATION = {"flip": False, "paste": {}, "paste_share": 1, "turn": 0, "scale": 0}


class PlumeRTStage(StageConfig):
    """`matching`, `volume` or `close-up` (the RoI head)."""

    real_share: Share = 0.0
    # matching: the crops' width and height in pixels.
    crop: tuple[ImageSide, ImageSide] = (512, 160)
    # volume: the side of the training window in voxels.
    window: VolumeSide = 96
    # volume and close-up: the matchings kept of each real frame.
    real_variants: PositiveInt = 6

    def needs_real_frames(self, data: DataConfig) -> bool:
        return self.real_share > 0

    def needs_real_labels(self, data: DataConfig) -> bool:
        return self.real_share > 0 and self.task != "matching"

    @model_validator(mode="before")
    @classmethod
    def _drop_papers_keys(cls, values: Any) -> Any:
        """Stored configs may hold the papers' keys too, at their defaults."""
        if isinstance(values, dict):
            values = dict(values)
            epochs, how = values.pop("epochs", None), values.pop("augmentation", {})
            if epochs or not (isinstance(how, dict) and how.items() <= _NO_AUGMENTATION.items()):
                raise ValueError("plume-rt varies its own frames: no epochs or augmentation")
        return values
