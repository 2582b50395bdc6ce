"""The config of a paper's network: which kind of each stage, over which part of the world."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field, SerializeAsAny, model_validator

from stereo3d_models.common.base_config import (
    Classes,
    ImageSide,
    Layers,
    Share,
    VolumeSide,
    one_of,
)
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.network import NetworkConfig
from stereo3d_models.papers.aggregation import AggregationConfig
from stereo3d_models.papers.backbone import BackboneConfig
from stereo3d_models.papers.depth import DEPTH_HEADS, DepthConfig, SweepDepthConfig
from stereo3d_models.papers.heads import HEADS
from stereo3d_models.papers.heads.base import HeadConfig
from stereo3d_models.papers.layer_factory import Norm
from stereo3d_models.papers.lidar import HEIGHT_STRIDE
from stereo3d_models.papers.stage_config import PaperStage
from stereo3d_models.papers.volumes import VOLUMES, PlaneSweepConfig, VolumeConfig
from stereo3d_ros.errors import Stereo3DError


class PaperConfig(NetworkConfig):
    """backbone -> volume -> aggregation -> the depth head and the detection head."""

    # On the CPU, torch 2.13 gives some dilated and 3D convolutions random gradients in bfloat16.
    TRAINS_IN_CPU_BF16: ClassVar[bool] = False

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
    # Where a map's entries lie: in the middle of their pixels, or as in corners.py.
    sampling: Literal["centres", "corners"] = "centres"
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
    # Above the horizon, a depth counts only where it fits the images better than infinity does.
    check_sky: bool = False
    min_confidence: Share = 0.5
    score_threshold: Share = 0.3

    @property
    def needs_lidar(self) -> bool:
        return self.lidar_fusion

    def check_run(
        self, stages: Sequence[PaperStage], data: DataConfig, start_from: str | None
    ) -> None:
        if not (data.splits or data.generated_scenes):
            raise ValueError("data.splits is empty, so set data.generated_scenes")
        if any(stage.trains_teacher for stage in stages) and not self.teacher:
            raise ValueError("a teacher stage needs network.teacher: true")
        if self._needs_trained_teacher(stages) and start_from is None:
            raise ValueError("network.teacher needs a teacher stage first, or start_from")
        for name in (name for stage in stages for name in stage.augmentation.paste):
            if name not in self.classes:
                raise ValueError(
                    f"a stage's paste names {name}, which is not in network.classes; "
                    "give stages of your own"
                )

    def check_start(
        self, stages: Sequence[PaperStage], fresh: Sequence[str], start_from: str
    ) -> None:
        if self._needs_trained_teacher(stages) and any(n.startswith("teacher.") for n in fresh):
            raise Stereo3DError(
                f"{start_from} has no teacher that fits this network. "
                "Add a teacher stage, or set network.teacher to false."
            )

    def _needs_trained_teacher(self, stages: Sequence[PaperStage]) -> bool:
        """Whether a stage imitates a teacher that no earlier stage trains."""
        first = next((s.task for s in stages if s.task in ("teacher", "joint")), None)
        return self.teacher and first == "joint"

    @model_validator(mode="after")
    def _stages_fit(self) -> "PaperConfig":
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
