"""Checkpoints: a safetensors file that holds the weights and the config that made them."""

import json
import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from stereo3d_models.architectures import build_network
from stereo3d_models.common.network import Network
from stereo3d_models.config import TrainingConfig, parse_config
from stereo3d_models.licences import UNSPECIFIED, strictest
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file
from stereo3d_ros.model.correction import CameraCorrection
from stereo3d_ros.model.pretrained import model_path, pretrained_name
from stereo3d_ros.model.spec import METADATA_KEY, ModelSpec

FORMAT_VERSION = 1
_PROGRESS = "progress/"
# What `start_from` could name while checkpoints did not yet record their ancestors' licence.
_FIRST_SHIPPED = {
    **dict.fromkeys(("default", "plume-rt"), "CC-BY-NC-SA-3.0"),
    **dict.fromkeys(("generated", "plume-rt-generated"), "Apache-2.0"),
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    """A network, its config, and the trainer's state if its training is not over."""

    network: Network
    config: TrainingConfig
    progress: Mapping[str, Tensor] = field(default_factory=dict)
    corrections: tuple[CameraCorrection, ...] = ()
    inherited_licence: str = UNSPECIFIED

    @property
    def licence(self) -> str:
        """The strictest among the config's and those of the weights' ancestors."""
        return strictest(self.config.licence, self.inherited_licence)

    @property
    def spec(self) -> ModelSpec:
        """What the exported file will say about itself."""
        spec = self.network.spec(self.config.name, self.licence)
        return replace(spec, corrections=self.corrections)


def save_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    """Write it whole or not at all."""
    progress = {_PROGRESS + name: value for name, value in checkpoint.progress.items()}
    tensors = checkpoint.network.state_dict() | progress
    notes = {
        "format_version": FORMAT_VERSION,
        "config": checkpoint.config.model_dump(mode="json"),
        "corrections": [asdict(each) for each in checkpoint.corrections],
        "inherited_licence": checkpoint.inherited_licence,
    }
    packed = {name: value.detach().cpu().contiguous() for name, value in tensors.items()}
    write_file(path, save(packed, {METADATA_KEY: json.dumps(notes)}))


def load_checkpoint(source: Path | str = "default") -> Checkpoint:
    """Read a file, or the shipped "default" or "kitti" weights. The network is in eval mode."""
    path = model_path(source, ".safetensors")
    if not path.is_file():
        raise Stereo3DError(
            f"There is no checkpoint {path}. Give a .safetensors file, 'default' or 'kitti'."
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
    inherited = notes.get("inherited_licence") or _unrecorded_licence(config, path)
    return Checkpoint(network, config, progress, corrections, str(inherited))


def _unrecorded_licence(config: TrainingConfig, path: Path) -> str:
    """What an older checkpoint inherited, as far as its `start_from` tells."""
    if config.start_from is None:
        return UNSPECIFIED
    inherited = _FIRST_SHIPPED.get(pretrained_name(config.start_from))
    if inherited is None:
        _log.warning(
            "%s does not record the licence of %s, which it started from. Check that it allows %s.",
            *(path, config.start_from, config.licence),
        )
    else:
        warn_of_licence(config, inherited)
    return inherited or UNSPECIFIED


def warn_of_licence(config: TrainingConfig, inherited: str) -> None:
    """Say so where `start_from`'s licence keeps the config's from being the whole truth."""
    ours, result = strictest(config.licence), strictest(config.licence, inherited)
    if (ours, result) == (UNSPECIFIED, "Apache-2.0"):
        return  # as for all that `stereo3d label` writes: nothing was claimed, or is restricted
    if result != ours:
        _log.warning(
            "%s starts from %s, whose licence is %s. Its checkpoints and models therefore carry "
            "%s, where its config has %s.",
            *(config.name, config.start_from, inherited, result, ours),
        )
    elif inherited == UNSPECIFIED != ours:
        _log.warning(
            "%s states no licence. Check that its weights may be used under %s.",
            *(config.start_from, ours),
        )
