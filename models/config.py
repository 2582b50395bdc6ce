"""Typed training configs, read from YAML."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from stereo3d_models.common.base_config import (
    BaseConfig,
    ImageSide,
    Share,
    VolumeSide,
    one_of,
    suggestion,
)
from stereo3d_models.papers.config import StagedConfig
from stereo3d_models.plume_rt.config import NetworkConfig
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text import read_yaml

CONFIGS = Path(__file__).parent / "configs"
_ARCHITECTURES: dict[str, type[BaseConfig]] = {"plume-rt": NetworkConfig, "staged": StagedConfig}
_TASKS = {
    "plume-rt": ("matching", "volume", "close-up"),
    "staged": ("joint", "depth", "detection", "teacher"),
}
_LONGEST_CHAIN = 8
_KITTI_ALIASES = {"Van": "Car", "Person_sitting": "Pedestrian"}


class DataConfig(BaseConfig):
    """Which frames training draws from."""

    generated_scenes: Annotated[int, Field(ge=0, le=100_000)] = 0
    splits: tuple[str, ...] = ("train", "unlabelled")
    camera_height: Annotated[float, Field(gt=0, le=20)] = 1.65
    aliases: dict[str, str] = _KITTI_ALIASES

    @property
    def own_aliases(self) -> dict[str, str]:
        """Those that are not the default's, by the label in lower case."""
        pairs = self.aliases.items()
        return {_plain(old): new for old, new in pairs if _KITTI_ALIASES.get(old) != new}

    def class_of(self, label: str, classes: Sequence[str]) -> str:
        """Which of `classes` a label in any letter case trains as; "" for background."""
        names = {_plain(old): new for old, new in self.aliases.items()}
        # A network with a class Van needs its vans.
        names |= {_plain(name): name for name in classes} | self.own_aliases
        wanted = _plain(names.get(_plain(label), ""))
        return next((name for name in classes if _plain(name) == wanted), "")


def _plain(name: str) -> str:
    """A label file has an underscore where a name has a space."""
    return "_".join(name.lower().split())


class Augmentation(BaseConfig):
    """How a staged network's frames are varied."""

    flip: bool = False
    # Objects of each class that are offered from other frames, to this share of the frames.
    paste: dict[str, Annotated[int, Field(ge=0, le=100)]] = {}  # noqa: RUF012
    paste_share: Share = 1.0
    # For the teacher alone, as images cannot follow: radians and a share, either way.
    turn: Annotated[float, Field(ge=0, le=3.15)] = 0.0
    scale: Annotated[float, Field(ge=0, le=0.5)] = 0.0


class StageConfig(BaseConfig):
    """One run of the optimiser over one part of the network."""

    task: Literal["matching", "volume", "close-up", "joint", "depth", "detection", "teacher"]
    steps: PositiveInt | None = None
    epochs: PositiveInt | None = None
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
    augmentation: Augmentation = Augmentation()
    real_share: Share = 0.0
    # matching: the crops' width and height in pixels.
    crop: tuple[ImageSide, ImageSide] = (512, 160)
    # volume: the side of the training window in voxels.
    window: VolumeSide = 96
    # volume and close-up: the matchings kept of each real frame.
    real_variants: PositiveInt = 6

    @property
    def needs_real_labels(self) -> bool:
        is_real = self.real_share > 0 or self.task in _TASKS["staged"]
        return is_real and self.task not in ("matching", "depth")

    @model_validator(mode="after")
    def _keys_agree(self) -> "StageConfig":
        if (self.steps is None) == (self.epochs is None):
            raise ValueError("give either steps or epochs")
        if (self.decay_at or self.warm_up) and self.schedule != "steps":
            raise ValueError("decay_at and warm_up need schedule: steps")
        if max((self.warm_up, *self.decay_at)) >= (self.steps or self.epochs or 0):
            raise ValueError("decay_at and warm_up must be less than the stage's steps or epochs")
        if (self.augmentation.turn or self.augmentation.scale) and self.task != "teacher":
            raise ValueError("augmentation.turn and scale are for the teacher's stage alone")
        if self.task in _TASKS["plume-rt"]:
            if self.epochs or self.augmentation != Augmentation():
                raise ValueError(f"{self.task} varies its own frames: no epochs or augmentation")
        elif self.real_share:
            raise ValueError(f"{self.task} trains on the KITTI folder alone: remove real_share")
        return self


class TrainingConfig(BaseConfig):
    """Everything that decides a set of weights."""

    format_version: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^\w[\w.+-]*$")]
    licence: str = "unspecified"
    seed: NonNegativeInt = 0
    start_from: str | None = None
    network: Annotated[
        NetworkConfig | StagedConfig,
        Field(discriminator="architecture"),
        one_of(_ARCHITECTURES, "architecture"),
    ] = NetworkConfig()
    data: DataConfig = DataConfig()
    stages: Annotated[tuple[StageConfig, ...], Field(min_length=1)]

    @property
    def needs_real_frames(self) -> bool:
        return isinstance(self.network, StagedConfig) or any(s.real_share for s in self.stages)

    @property
    def needs_trained_teacher(self) -> bool:
        """Whether a stage imitates a teacher that no earlier stage trains."""
        first = next((s.task for s in self.stages if s.task in ("teacher", "joint")), None)
        return isinstance(self.network, StagedConfig) and self.network.teacher and first == "joint"

    @model_validator(mode="after")
    def _stages_fit(self) -> "TrainingConfig":
        network, tasks = self.network, [stage.task for stage in self.stages]
        known = _TASKS[network.architecture]
        if foreign := next((task for task in tasks if task not in known), None):
            raise ValueError(
                f"a {network.architecture} network has no task {foreign}; use {', '.join(known)}"
            )
        if isinstance(network, StagedConfig):
            self._check_staged(network)
        elif not self.data.generated_scenes and any(stage.real_share < 1 for stage in self.stages):
            raise ValueError("a stage's real_share is under 1, so set data.generated_scenes too")
        elif not network.small_classes and "close-up" in tasks:
            raise ValueError("a close-up stage needs one of network.classes in network.close_up")
        return self

    def _check_staged(self, network: StagedConfig) -> None:
        tasks = [stage.task for stage in self.stages]
        if self.data.generated_scenes:
            raise ValueError("a staged network reads the KITTI folder alone: no generated_scenes")
        if "teacher" in tasks and not network.teacher:
            raise ValueError("a teacher stage needs network.teacher: true")
        if self.needs_trained_teacher and self.start_from is None:
            raise ValueError("network.teacher needs a teacher stage first, or start_from")
        for name in (name for stage in self.stages for name in stage.augmentation.paste):
            if name not in network.classes:
                raise ValueError(
                    f"a stage's paste names {name}, which is not in network.classes; "
                    "give stages of your own"
                )


def parse_config(values: object, source: object) -> TrainingConfig:
    """Check a config's values; `source` names them in an error."""
    try:
        return TrainingConfig.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"])) or "top level"
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "string_pattern_mismatch":
            message = "it names files, so use only letters, digits and . _ + -"
        raise Stereo3DError(f"{source}: {where}: {message}") from None


def load_config(name_or_path: str, changes: dict[str, Any] | None = None) -> TrainingConfig:
    """Read a shipped config by its name, or a YAML file, and lay `changes` over it."""
    path = _find(name_or_path, Path())
    return parse_config(_merged(_read(path, _LONGEST_CHAIN), changes or {}), path)


def _find(name_or_path: str, folder: Path) -> Path:
    shipped = {path.stem: path for path in sorted(CONFIGS.glob("*.yaml"))}
    path = shipped.get(name_or_path, folder / Path(name_or_path).expanduser())
    if not path.is_file():
        raise Stereo3DError(
            f"There is no config '{name_or_path}'. Give a YAML file or a shipped config; "
            + suggestion(name_or_path, shipped)
        )
    return path


def _read(path: Path, links: int) -> dict[str, Any]:
    """The file's values, laid over those of the config that it `extends`."""
    values = read_yaml(path)
    if not isinstance(values, dict):
        raise Stereo3DError(f"{path} holds no keys. Start from an example in docs/training.md.")
    for key in values:
        if key != "extends" and key not in TrainingConfig.model_fields:
            cure = suggestion(key, ["extends", *TrainingConfig.model_fields])
            raise Stereo3DError(f"{path}: top level: unknown key {key!r}; {cure}")
    if (parent := values.pop("extends", None)) is None:
        return values
    if not links:
        raise Stereo3DError(
            f"{path}: extends goes in a circle, or over {_LONGEST_CHAIN} files. Shorten the chain."
        )
    return _merged(_read(_find(str(parent), path.parent), links - 1), values)


def _merged(base: Any, changes: Any) -> Any:
    """Sections merge key by key. A list, or a section of another kind, replaces the old one."""
    if isinstance(base, dict) and changes is None:  # a heading with nothing under it
        return base
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if "kind" in changes and changes["kind"] != base.get("kind"):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}
