"""The config of `plume-rt`'s network."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from stereo3d_models.common.base_config import BaseConfig, ImageSide, Share, VolumeSide


class NetworkConfig(BaseConfig):
    """The network's shape, and the thresholds that are exported with it."""

    architecture: Literal["plume-rt"] = "plume-rt"
    classes: Annotated[tuple[str, ...], Field(min_length=1)] = ("Car", "Pedestrian", "Cyclist")
    close_up: tuple[str, ...] = ("Pedestrian", "Cyclist")
    input_size: tuple[ImageSide, ImageSide] = (1248, 288)
    max_disparity: Annotated[int, Field(ge=16, le=512, multiple_of=4)] = 192
    matcher_channels: tuple[PositiveInt, PositiveInt] = (64, 96)
    bev_channels: tuple[PositiveInt, PositiveInt] = (48, 80)
    volume_origin: tuple[float, float, float] = (0.0, -32.0, -1.2)
    volume_voxel: PositiveFloat = 0.4
    volume_shape: tuple[VolumeSide, VolumeSide, PositiveInt] = (160, 160, 10)
    min_confidence: Share = 0.5
    min_occupancy: Share = 0.25
    score_threshold: Share = 0.5

    @property
    def small_classes(self) -> tuple[str, ...]:
        """The classes that get a second look in the image."""
        return tuple(name for name in self.classes if name in self.close_up)
