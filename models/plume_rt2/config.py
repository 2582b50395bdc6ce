"""The configs of `plume-rt2`'s network and of its stages."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from stereo3d_models.common.base_config import Channels, Classes, ImageSide, Share, VolumeSide
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.network import NetworkConfig
from stereo3d_models.common.stage_config import StageConfig


class PlumeRT2Stage(StageConfig):
    """`joint`: the whole network, on scenes that are rendered as it trains."""

    real_share: Share = 0.0
    # Photographs for each pair of the batch. Above 0, scenes use them too.
    photo_share: Annotated[float, Field(ge=0, le=4)] = 0.0
    # Width and height in pixels. Frames are kept a little larger.
    crop: tuple[ImageSide, ImageSide] = (704, 320)
    # How often a frame is drawn, on average. Lower needs more rendering.
    reuse: Annotated[float, Field(ge=1, le=10_000)] = 24.0
    # The most frames that are kept on the device, at 1.4 MB each.
    pool: Annotated[int, Field(ge=1, le=100_000)] = 2048

    @property
    def needs_photos(self) -> bool:
        return self.photo_share > 0

    def needs_real_frames(self, data: DataConfig) -> bool:
        return self.real_share > 0

    def needs_real_labels(self, data: DataConfig) -> bool:
        return False


class PlumeRT2Config(NetworkConfig):
    """The network's shape, and the thresholds that are exported with it."""

    architecture: Literal["plume-rt2"] = "plume-rt2"
    classes: Classes = ("Car", "Pedestrian", "Cyclist")
    # Those of the classes that are found in the image. The others are found in the volume.
    small_classes: tuple[str, ...] = ("Pedestrian", "Cyclist")
    input_size: tuple[ImageSide, ImageSide] = (1248, 288)
    max_disparity: Annotated[int, Field(ge=16, le=256, multiple_of=4)] = 192
    matcher_channels: tuple[Channels, Channels] = (64, 96)
    image_channels: Channels = 48
    bev_channels: tuple[Channels, Channels] = (48, 80)
    volume_origin: tuple[float, float, float] = (0.0, -28.0, -1.0)
    volume_voxel: PositiveFloat = 0.5
    volume_shape: tuple[VolumeSide, VolumeSide, PositiveInt] = (128, 112, 7)
    min_confidence: Share = 0.65
    score_threshold: Share = 0.5
    # The weights of the left image in a small proposal's score, and of the RoI head in a box's.
    image_share: Share = 0.5
    roi_share: Share = 0.6

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The classes of the groups `large` and `small`, for each that has some."""
        small = tuple(name for name in self.classes if name in self.small_classes)
        groups = {
            "large": tuple(name for name in self.classes if name not in small),
            "small": small,
        }
        return {group: names for group, names in groups.items() if names}

    def check_run(
        self, stages: Sequence[PlumeRT2Stage], data: DataConfig, start_from: str | None
    ) -> None:
        if data.generated_scenes:
            raise ValueError("plume-rt2 renders new scenes as it goes: remove generated_scenes")
        has_people = data.class_of("Pedestrian", self.groups.get("small", ()))
        if not has_people and any(stage.needs_photos for stage in stages):
            raise ValueError(
                "photographs teach Pedestrian, which is no small class: no photo_share"
            )

    @model_validator(mode="after")
    def _classes_differ(self) -> "PlumeRT2Config":
        if len(set(self.classes)) < len(self.classes):
            raise ValueError("classes names one twice")
        return self
