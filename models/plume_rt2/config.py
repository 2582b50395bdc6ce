"""The configs of `plume-rt2`'s network and of its stages."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from stereo3d_models.common.base_config import Channels, Classes, ImageSide, Share, VolumeSide
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.network import NetworkConfig
from stereo3d_models.common.stage_config import StageConfig
from stereo3d_ros.errors import Stereo3DError

MAX_ADDED_CLASSES = 16
_Metres = Annotated[float, Field(ge=0.005, le=50)]


def head_key(name: str) -> str:
    """An added class's head among the network's modules, whose names have no dots."""
    return "for_" + name.replace(".", "/")


class PlumeRT2Stage(StageConfig):
    """`joint` trains on scenes that it renders, and `teach` the heads of added classes."""

    # For `teach`: which of the added classes. By default all.
    classes: tuple[str, ...] = ()
    # How firmly `joint` keeps the first weights' detections in frames that have no labels.
    distillation: NonNegativeFloat = 1.0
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
        return self.real_share > 0 or self.task == "teach"

    def needs_real_labels(self, data: DataConfig) -> bool:
        return self.task == "teach"

    @model_validator(mode="after")
    def _keys_fit_the_task(self) -> "PlumeRT2Stage":
        if self.task == "teach" and (self.real_share or self.photo_share):
            raise ValueError("teach takes labelled frames alone: no real_share or photo_share")
        if self.task != "teach" and self.classes:
            raise ValueError("only a teach stage takes classes")
        return self


class PlumeRT2Config(NetworkConfig):
    """The network's shape, and the thresholds that are exported with it."""

    architecture: Literal["plume-rt2"] = "plume-rt2"
    classes: Classes = ("Car", "Pedestrian", "Cyclist")
    # Those of the classes that are found in the image. The others are found in the volume.
    small_classes: tuple[str, ...] = ("Pedestrian", "Cyclist")
    # Those that have a head of their own, each with its usual length, width and height.
    added_classes: Annotated[
        dict[str, tuple[_Metres, _Metres, _Metres]], Field(max_length=MAX_ADDED_CLASSES)
    ] = {}  # noqa: RUF012 - pydantic copies it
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
        own = [name for name in self.classes if name not in self.added_classes]
        small = tuple(name for name in own if name in self.small_classes)
        groups = {"large": tuple(name for name in own if name not in small), "small": small}
        return {group: names for group, names in groups.items() if names}

    def trained_classes(self, stages: Sequence[PlumeRT2Stage]) -> tuple[str, ...]:
        if any(stage.task == "joint" for stage in stages):
            return self.classes
        return tuple(name for name in self.added_classes if name not in self._untaught(stages))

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
        tasks = [stage.task for stage in stages]
        for stage in (stage for stage in stages if stage.task == "teach"):
            if not self.added_classes or set(stage.classes) - set(self.added_classes):
                raise ValueError("teach trains network.added_classes: name its classes there")
        if tasks[0] == "teach" and start_from is None:
            raise ValueError("teach needs a trained network: give start_from, such as default")
        if "joint" in tasks:
            after = stages[len(tasks) - tasks[::-1].index("joint") :]
            if stale := self._untaught(after):
                raise ValueError(
                    f"joint changes what the head of {stale[0]} reads: add a teach stage after it"
                )

    def check_start(
        self, stages: Sequence[PlumeRT2Stage], fresh: Sequence[str], start_from: str
    ) -> None:
        for name in self._untaught(stages):
            if any(key.startswith(f"added_heads.{head_key(name)}.") for key in fresh):
                raise Stereo3DError(
                    f"{start_from} does not know {name}. Add it to the teach stage's classes."
                )
        own = [key for key in fresh if not key.startswith("added_heads.")]
        if own and stages[0].task == "teach":
            raise Stereo3DError(
                f"{start_from} has no {own[0]} of this shape, and teach would leave it random. "
                "Give the network the keys that it was trained with."
            )

    def _untaught(self, stages: Sequence[PlumeRT2Stage]) -> list[str]:
        lessons = [stage.classes or self.added_classes for stage in stages if stage.task == "teach"]
        return [name for name in self.added_classes if not any(name in each for each in lessons)]

    @model_validator(mode="after")
    def _classes_differ(self) -> "PlumeRT2Config":
        if len(set(self.classes)) < len(self.classes):
            raise ValueError("classes names one twice")
        if missing := [name for name in self.added_classes if name not in self.classes]:
            raise ValueError(f"added_classes has {missing[0]}: add it to classes too")
        return self
