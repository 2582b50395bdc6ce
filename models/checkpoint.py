"""Checkpoints: a safetensors file that holds the weights and the config that made them."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from stereo3d_models.architectures import build_network
from stereo3d_models.common.network import Network
from stereo3d_models.config import TrainingConfig, parse_config
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import atomic_write
from stereo3d_ros.model.correction import CameraCorrection
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.model.spec import METADATA_KEY, ModelSpec

FORMAT_VERSION = 1
_PROGRESS = "progress/"


@dataclass(frozen=True)
class Checkpoint:
    """A network, its config, and the trainer's state if its training is not over."""

    network: Network
    config: TrainingConfig
    progress: Mapping[str, Tensor] = field(default_factory=dict)
    corrections: tuple[CameraCorrection, ...] = ()

    @property
    def spec(self) -> ModelSpec:
        """What the exported file will say about itself."""
        spec = self.network.spec(self.config.name, self.config.licence)
        return replace(spec, corrections=self.corrections)


def save_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    """Write it whole or not at all."""
    progress = {_PROGRESS + name: value for name, value in checkpoint.progress.items()}
    tensors = checkpoint.network.state_dict() | progress
    notes = {
        "format_version": FORMAT_VERSION,
        "config": checkpoint.config.model_dump(mode="json"),
        "corrections": [asdict(each) for each in checkpoint.corrections],
    }
    with atomic_write(path) as temporary:
        packed = {name: value.detach().cpu().contiguous() for name, value in tensors.items()}
        save_file(packed, temporary, {METADATA_KEY: json.dumps(notes)})
        temporary.chmod(0o644)  # safetensors leaves it readable by its owner alone


def load_checkpoint(source: Path | str = "default") -> Checkpoint:
    """Read a file, or the shipped "default" or "generated" weights. The network is in eval mode."""
    path = model_path(source, ".safetensors")
    if not path.is_file():
        raise Stereo3DError(
            f"There is no checkpoint {path}. Give a .safetensors file, 'default' or 'generated'."
        )
    try:
        with safe_open(path, "pt") as file:
            notes, names = json.loads(file.metadata()[METADATA_KEY]), file.keys()
            version, settings = notes["format_version"], notes["config"]
            corrections = tuple(CameraCorrection(**each) for each in notes.get("corrections", ()))
            tensors = {name: file.get_tensor(name) for name in names}
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise Stereo3DError(
            f"{path} is damaged or is no checkpoint of this package ({error}). "
            "Give a .safetensors file that `stereo3d train` wrote."
        ) from error
    if version != FORMAT_VERSION:
        raise Stereo3DError(
            f"{path} has format version {version!r}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade stereo3d_ros."
        )
    config = parse_config(settings, path)
    progress = {
        name.removeprefix(_PROGRESS): tensors.pop(name)
        for name in names
        if name.startswith(_PROGRESS)
    }
    network = build_network(config.network).eval()
    try:
        network.load_state_dict(tensors)
    except RuntimeError as error:
        raise Stereo3DError(
            f"{path} holds weights that do not fit its own config. Copy or train it again."
        ) from error
    return Checkpoint(network, config, progress, corrections)
