"""Fit the authors' tensors to a config's network, or say why they do not fit."""

import logging
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from stereo3d_models.architectures import build_network
from stereo3d_models.checkpoint import Checkpoint
from stereo3d_models.config import TrainingConfig, load_config, parse_config
from stereo3d_models.importing.names import MODULES, in_our_axes, is_needless, their_name
from stereo3d_models.importing.torch_file import read_tensors
from stereo3d_ros.errors import Stereo3DError

KITTI_LICENCE = "CC-BY-NC-SA-3.0"
# What the weights depend on, and no name or shape of theirs shows.
_FORM = (
    *("architecture", "volume.kind", "volume.form", "sampling", "lidar_fusion", "depth.kind"),
    *(f"backbone.encoder.{key}" for key in ("dilations", "dilated", "final_relu", "windows")),
    *("backbone.encoder.joined", "backbone.neck.kind", "backbone.semantic", "volume.top_alpha"),
    *("volume.front_alpha", "aggregation.skips_3d", "head.kind", "head.form"),
)
# These may differ for weights that were trained with the authors' code and other settings.
_SETTINGS = ("classes", "volume_origin", "volume_voxel", "volume_shape", "head.anchors")
_LISTED = 3
_log = logging.getLogger(__name__)


def import_checkpoint(config: TrainingConfig, path: Path) -> Checkpoint:
    """The part of `config`'s network that serves, with the weights in the authors' file."""
    paper = _paper_of(config)
    config, tensors = _serving(config), read_tensors(path)
    if faults := _faults(paper, config, tensors):
        raise Stereo3DError(
            f"{path} is no checkpoint of {config.name}: {'; '.join(faults)}. {_cure(tensors)}"
        )
    network = build_network(config.network).eval()
    for name, weight in network.state_dict().items():
        if is_needless(theirs := their_name(paper, name) or name):
            continue
        if not weight.copy_(in_our_axes(name, tensors[theirs])).isfinite().all():
            raise Stereo3DError(
                f"{path} has NaN or infinity in {theirs}. Download it again, or give a "
                "checkpoint from before its training diverged."
            )
    if changed := _differences(config, paper, _SETTINGS):
        _log.warning("The authors trained %s with other values of %s.", paper, ", ".join(changed))
    return Checkpoint(network, config, inherited_licence=KITTI_LICENCE)


def their_shapes(paper: str, config: TrainingConfig) -> dict[str, tuple[int, ...]]:
    """The tensors that a file must hold, by the authors' names."""
    with torch.device("meta"):
        weights = build_network(_serving(config).network).state_dict()
    named = {their_name(paper, name) or name: tuple(each.shape) for name, each in weights.items()}
    return {name: shape for name, shape in named.items() if not is_needless(name)}


def _paper_of(config: TrainingConfig) -> str:
    """The shipped config whose form this one has."""
    differences = {paper: _differences(config, paper, _FORM) for paper in MODULES}
    paper = min(differences, key=lambda paper: len(differences[paper]))
    if differences[paper]:
        raise Stereo3DError(
            f"Only the authors' checkpoints of {' and '.join(MODULES)} can be imported, and "
            f"{config.name} differs from {paper} in {differences[paper][0]}. Give one of those "
            "two, or a config that extends it."
        )
    return paper


def _differences(config: TrainingConfig, paper: str, keys: tuple[str, ...]) -> list[str]:
    ours, theirs = config.network, load_config(paper).network
    return [f"network.{key}" for key in keys if _value(ours, key) != _value(theirs, key)]


def _value(section: object, key: str) -> object:
    """None where a section of another kind has no such key."""
    for name in key.split("."):
        section = getattr(section, name, None)
    return section


def _serving(config: TrainingConfig) -> TrainingConfig:
    """Without the 2D head and the teacher, whose weights would be left random."""
    values = config.model_dump(mode="json")
    values["start_from"] = None
    values["network"] |= {"image_head": False, "teacher": False}
    values["stages"] = [stage for stage in values["stages"] if stage["task"] != "teacher"]
    return parse_config(values, config.name)


def _faults(paper: str, config: TrainingConfig, tensors: Mapping[str, Tensor]) -> list[str]:
    wanted = their_shapes(paper, config)
    found = {
        name: tuple(each.shape)
        for name, each in tensors.items()
        if each.is_floating_point() and not is_needless(name)
    }
    missing = [f"{name} {list(shape)}" for name, shape in wanted.items() if name not in found]
    misshapen = [
        f"{name} is {list(found[name])}, not {list(shape)}"
        for name, shape in wanted.items()
        if found.get(name, shape) != shape
    ]
    unknown = [ascii(name[:100])[1:-1] for name in found if name not in wanted]
    faults = {
        f"it lacks {len(missing)} of {len(wanted)} tensors": missing,
        f"shapes differ in {len(misshapen)}": misshapen,
        f"the network has no place for {len(unknown)}": unknown,
    }
    return [
        f"{fault} ({', '.join(names[:_LISTED])}{', ...' * (len(names) > _LISTED)})"
        for fault, names in faults.items()
        if names
    ]


def _cure(tensors: Mapping[str, Tensor]) -> str:
    for paper in MODULES:
        if not _faults(paper, load_config(paper), tensors):
            return f"It fits {paper}: give that as the config."
    return "Give the authors' .pth file of the stereo network; see docs/reference/papers.md."
