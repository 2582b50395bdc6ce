"""A staged network's config: which kind of each stage, over which part of the world."""

from typing import Annotated, Literal

from pydantic import Field, SerializeAsAny, model_validator

from stereo3d_models.common.base_config import (
    BaseConfig,
    Classes,
    ImageSide,
    Layers,
    Share,
    VolumeSide,
    one_of,
)
from stereo3d_models.papers.aggregation import AggregationConfig
from stereo3d_models.papers.backbone import BackboneConfig
from stereo3d_models.papers.depth import DEPTH_HEADS, DepthConfig, SweepDepthConfig
from stereo3d_models.papers.heads import HEADS
from stereo3d_models.papers.heads.base import HeadConfig
from stereo3d_models.papers.layer_factory import Norm
from stereo3d_models.papers.lidar import HEIGHT_STRIDE
from stereo3d_models.papers.volumes import VOLUMES, PlaneSweepConfig, VolumeConfig


class StagedConfig(BaseConfig):
    """backbone -> volume -> aggregation -> the depth head and the detection head."""

    architecture: Literal["staged"] = "staged"
    classes: Classes = ("Car",)
    input_size: tuple[ImageSide, ImageSide] = (1248, 384)
    volume_origin: tuple[Annotated[float, Field(ge=0.1)], float, float]
    volume_voxel: Annotated[float, Field(ge=0.01, le=2)] = 0.2
    volume_shape: tuple[VolumeSide, VolumeSide, Layers]
    # Multiplies every number of channels.
    width: Annotated[float, Field(gt=0, le=4)] = 1.0
    # Of the layers after the backbone.
    norm: Norm = "batch"
    backbone: BackboneConfig = BackboneConfig()
    volume: Annotated[SerializeAsAny[VolumeConfig], one_of(VOLUMES)]
    aggregation: AggregationConfig = AggregationConfig()
    depth: Annotated[SerializeAsAny[DepthConfig], one_of(DEPTH_HEADS)]
    head: Annotated[SerializeAsAny[HeadConfig], one_of(HEADS)]
    # For training alone: a 2D detection head, and a LiDAR detector to imitate.
    image_head: bool = False
    teacher: bool = False
    # Add a LiDAR scan's features to the volume. Such a network cannot be exported.
    lidar_fusion: bool = False
    min_confidence: Share = 0.5
    score_threshold: Share = 0.3

    @model_validator(mode="after")
    def _stages_fit(self) -> "StagedConfig":
        if len({name.lower() for name in self.classes}) < len(self.classes):
            raise ValueError("classes names one twice")
        nx, _, nz = self.volume_shape
        sweeps = isinstance(self.volume, PlaneSweepConfig)
        if sweeps != isinstance(self.depth, SweepDepthConfig):
            raise ValueError("volume kind plane-sweep and depth kind sweep go together")
        if sweeps and nx % 16:
            raise ValueError("a plane sweep needs volume_shape's first to be a multiple of 16")
        if nz % self.aggregation.pool:
            raise ValueError("aggregation.pool must divide volume_shape's last")
        if (self.teacher or self.lidar_fusion) and self.aggregation.pool != HEIGHT_STRIDE:
            raise ValueError(f"teacher and lidar_fusion need aggregation.pool: {HEIGHT_STRIDE}")
        self.head.check(self.classes, self.volume_shape)
        return self
