"""A config's `data` section."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from stereo3d_models.common.base_config import BaseConfig

_KITTI_ALIASES = {"Van": "Car", "Person_sitting": "Pedestrian"}


class DataConfig(BaseConfig):
    """Which frames training draws from."""

    generated_scenes: Annotated[int, Field(ge=0, le=100_000)] = 0
    splits: tuple[str, ...] = ("train", "unlabelled")
    camera_height: Annotated[float, Field(gt=0, le=20)] = 1.65
    aliases: dict[str, str] = _KITTI_ALIASES

    @property
    def names_splits(self) -> bool:
        """Named splits must exist. Of the default ones, those that exist are used."""
        return "splits" in self.model_fields_set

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
