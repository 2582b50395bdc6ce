"""The base classes of a family's network and its config, with the hooks that training calls."""

from collections.abc import Sequence
from typing import Any, ClassVar

from torch import nn

from stereo3d_models.common.base_config import BaseConfig
from stereo3d_models.common.data_config import DataConfig
from stereo3d_ros.model.spec import ModelSpec


class NetworkConfig(BaseConfig):
    """A config's `network` section. The hooks' `stages` are of the family's own stage config."""

    TRAINS_IN_CPU_BF16: ClassVar[bool] = True

    # The family's key in `FAMILIES`.
    architecture: str
    classes: tuple[str, ...]

    @property
    def needs_lidar(self) -> bool:
        """Whether inference reads a scan too, so that the network cannot be exported."""
        return False

    def trained_classes(self, stages: Sequence[Any]) -> tuple[str, ...]:
        """Those whose labels the stages learn from."""
        return self.classes

    def check_run(self, stages: Sequence[Any], data: DataConfig, start_from: str | None) -> None:
        """Raise ValueError if the config's sections do not fit each other."""

    def check_start(self, stages: Sequence[Any], fresh: Sequence[str], start_from: str) -> None:
        """Raise Stereo3DError if the stages need any of the `fresh` weights to be trained."""


class Network(nn.Module):
    """A detector whose `forward` has the exported graph's inputs and outputs."""

    config: NetworkConfig

    def spec(self, name: str, licence: str) -> ModelSpec:
        """The metadata of an exported file."""
        raise NotImplementedError

    def load_pretrained(self) -> None:
        """Load a backbone's weights. It is called for a new run that has no `start_from`."""

    def start_layers(self, fresh: Sequence[str]) -> list[str]:
        """Set up the weights that `start_from` lacks. Returns those that should be warned of."""
        return list(fresh)

    def class_layers(self) -> dict[str, tuple[str, ...]]:
        """The layers whose first outputs are one for each of some classes, for fine-tuning."""
        return {}
