"""Typed training configs, read from YAML."""

import logging
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    SerializeAsAny,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from stereo3d_models.architectures import FAMILIES, Family
from stereo3d_models.common.base_config import BaseConfig, parse_kind, suggestion
from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.network import NetworkConfig
from stereo3d_models.common.stage_config import StageConfig
from stereo3d_models.licences import UNSPECIFIED
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.text import read_yaml

CONFIGS = Path(__file__).parent / "configs"
_EARLIER = CONFIGS / "earlier"  # the shipped configs that have changed since release 0.1.0
_LONGEST_CHAIN = 8
_log = logging.getLogger(__name__)


def _parse_network(values: Any) -> BaseConfig:
    kinds = {name: family.network_config for name, family in FAMILIES.items()}
    return parse_kind(values, kinds, "architecture")


def _parse_stage(values: Any, info: ValidationInfo) -> Any:
    """As a stage of the network's family."""
    if (network := info.data.get("network")) is None:  # its own fault is reported first
        return values
    family = FAMILIES[network.architecture]
    stage = family.stage_config.model_validate(values)
    if stage.task not in family.tasks:
        known = ", ".join(family.tasks)
        raise ValueError(f"a {network.architecture} network has no task {stage.task}; use {known}")
    return stage


class TrainingConfig(BaseConfig):
    """Everything that decides a set of weights."""

    format_version: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^\w[\w.+-]*$")]
    licence: str = UNSPECIFIED
    seed: NonNegativeInt = 0
    start_from: str | None = None
    network: Annotated[SerializeAsAny[NetworkConfig], BeforeValidator(_parse_network)] = Field(
        default_factory=lambda: next(iter(FAMILIES.values())).network_config.model_validate({})
    )
    data: DataConfig = DataConfig()
    stages: Annotated[
        tuple[Annotated[SerializeAsAny[StageConfig], BeforeValidator(_parse_stage)], ...],
        Field(min_length=1),
    ]

    @property
    def family(self) -> Family:
        return FAMILIES[self.network.architecture]

    @property
    def needs_real_frames(self) -> bool:
        return any(stage.needs_real_frames(self.data) for stage in self.stages)

    @model_validator(mode="after")
    def _sections_fit(self) -> "TrainingConfig":
        self.network.check_run(self.stages, self.data, self.start_from)
        return self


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
    try:
        return parse_config(_merged(_read(path, _LONGEST_CHAIN), changes or {}), path)
    except Stereo3DError as error:
        if changes or (earlier := earlier_config(name_or_path)) is None:
            raise
        _log.warning(
            "%s fits only release 0.1.0's form of the config that it extends, so that is used. "
            "For the present form, correct this: %s",
            *(path, error),
        )
        return earlier


def earlier_config(name_or_path: str) -> TrainingConfig | None:
    """What the name or the file meant in release 0.1.0, if it was valid there."""
    try:
        path = _find(name_or_path, Path(), earlier=True)
        return parse_config(_read(path, _LONGEST_CHAIN, earlier=True), path)
    except Stereo3DError:
        return None


def _find(name_or_path: str, folder: Path, earlier: bool = False) -> Path:
    shipped = {path.stem: path for path in sorted(CONFIGS.glob("*.yaml"))}
    if earlier:
        shipped |= {path.stem: path for path in _EARLIER.glob("*.yaml")}
    path = shipped.get(name_or_path, folder / Path(name_or_path).expanduser())
    if not path.is_file():
        raise Stereo3DError(
            f"There is no config '{name_or_path}'. Give a YAML file or a shipped config; "
            + suggestion(name_or_path, shipped)
        )
    return path


def _read(path: Path, links: int, earlier: bool = False) -> dict[str, Any]:
    """The file's values, laid over those of the config that it `extends`."""
    values = read_yaml(path)
    if not isinstance(values, dict):
        raise Stereo3DError(f"{path} holds no keys. See the example in docs/guides/training.md.")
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
    return _merged(_read(_find(str(parent), path.parent, earlier), links - 1, earlier), values)


def _merged(base: Any, changes: Any) -> Any:
    """Sections merge key by key. A list, or a section of another kind, replaces the old one."""
    if isinstance(base, dict) and changes is None:  # a heading with nothing under it
        return base
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if "kind" in changes and changes["kind"] != base.get("kind"):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}
