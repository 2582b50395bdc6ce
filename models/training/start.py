"""Initial weights: a resumed run, a checkpoint to fine-tune, or a new network."""

import logging
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from stereo3d_models.architectures import build_network
from stereo3d_models.checkpoint import Checkpoint, load_checkpoint, warn_of_licence
from stereo3d_models.common.network import Network
from stereo3d_models.config import TrainingConfig, earlier_config
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.model.pretrained import PLUME_RT, pretrained_name

_log = logging.getLogger(__name__)
LATEST = "latest.safetensors"


def config_to_resume(config: TrainingConfig, source: str, folder: Path) -> TrainingConfig:
    """`config`, which was read from `source`; or its earlier form, if `folder`'s run has that."""
    earlier = earlier_config(source) or config
    if earlier == config or not (folder / LATEST).exists():
        return config
    if load_checkpoint(folder / LATEST).config != earlier:
        return config
    _log.warning(
        "The run in %s began with %s as release 0.1.0 had it, and keeps that form. "
        "For the present one, give another --out.",
        *(folder, source),
    )
    return earlier


def starting_point(config: TrainingConfig, folder: Path) -> Checkpoint:
    """The run in `folder` if there is one; else a new network, with `start_from`'s weights."""
    if (folder / LATEST).exists():
        latest = load_checkpoint(folder / LATEST)
        if latest.config != config:
            raise Stereo3DError(
                f"{folder} holds a run with another config. Give another --out, or delete it."
            )
        _log.info("Resuming the run in %s", folder)
        return latest
    if (finished := folder / f"{config.name}.safetensors").exists():
        raise Stereo3DError(
            f"{finished} exists, and a new run would replace it. Give another --out, or move it."
        )
    torch.manual_seed(config.seed)
    network = build_network(config.network)
    if config.start_from is not None:
        source = config.start_from
        if config.network.architecture == "plume-rt":
            source = PLUME_RT.get(pretrained_name(source), source)
        theirs = load_checkpoint(source)
        fresh = _take_over(network, theirs.network, config.start_from)
        config.network.check_start(config.stages, fresh, config.start_from)
        if fresh := network.start_layers(fresh):
            parts = dict.fromkeys(".".join(name.split(".")[:2]) for name in fresh)
            _log.warning(
                "Layers of these differ from the checkpoint's and start anew: %s", ", ".join(parts)
            )
        warn_of_licence(config, theirs.licence)
        return Checkpoint(network, config, {}, theirs.corrections, theirs.licence)
    network.load_pretrained()
    return Checkpoint(network, config)


def _take_over(network: Network, source: Network, name: str) -> list[str]:
    """Take each layer, and each class's rows, of the same name and shape. Returns the others."""
    if network.config.architecture != source.config.architecture:
        raise Stereo3DError(
            f"start_from is {name}, a {source.config.architecture} network, and this one is "
            f"{network.config.architecture}. Give a checkpoint of the same architecture."
        )
    ours, theirs = network.state_dict(), source.state_dict()
    for layer, classes in network.class_layers().items():
        for key in (key for key in ours.keys() & theirs if key.startswith(f"{layer}.")):
            if ours[key].shape[1:] == theirs[key].shape[1:]:
                before = source.class_layers()[layer]
                theirs[key] = _by_class(ours[key], classes, theirs[key], before)
    fitting = {key: theirs[key] for key in ours if key in theirs}
    fitting = {key: value for key, value in fitting.items() if value.shape == ours[key].shape}
    return network.load_state_dict(fitting, strict=False).missing_keys


def _by_class(
    ours: Tensor, classes: Sequence[str], theirs: Tensor, before: Sequence[str]
) -> Tensor:
    """Both have a row for each class, and then rows that all classes share."""
    rows = [
        theirs[before.index(name)] if name in before else row
        for name, row in zip(classes, ours, strict=False)
    ]
    return torch.stack([*rows, *theirs[len(before) :]])
