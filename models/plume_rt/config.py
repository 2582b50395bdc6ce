"""The config of `plume-rt`'s network."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from stereo3d_models.common.base_config import ImageSide, Share, VolumeSide
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.network import NetworkConfig
from stereo3d_models.plume_rt.stage_config import PlumeRTStage


class PlumeRTConfig(NetworkConfig):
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
        """The classes that go through the RoI head."""
        return tuple(name for name in self.classes if name in self.close_up)

    def check_run(
        self, stages: Sequence[PlumeRTStage], data: DataConfig, start_from: str | None
    ) -> None:
        if not data.generated_scenes and any(stage.real_share < 1 for stage in stages):
            raise ValueError("a stage's real_share is under 1, so set data.generated_scenes too")
        if not self.small_classes and any(stage.task == "close-up" for stage in stages):
            raise ValueError("a close-up stage needs one of network.classes in network.close_up")
