"""The training config that suits a label folder."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from stereo3d_models.checkpoint import Checkpoint, load_checkpoint
from stereo3d_models.data.sample import IGNORED
from stereo3d_models.labelling.dataset import LabelledFrame
from stereo3d_models.plume_rt2.batches.frames import MARGIN
from stereo3d_models.plume_rt2.config import MAX_ADDED_CLASSES, PlumeRT2Config
from stereo3d_ros.geometry import Boxes
from stereo3d_ros.model.pretrained import WEIGHTS, model_path
from stereo3d_ros.perception.preprocessor import Preprocessor

FEWEST_BOXES = 20
_LARGEST_CROP = 416, 288
_TEACH = {"batch": 8, "learning_rate": 0.004, "reuse": 12, "pool": 512}
_TEACH_STEPS = 400, 1200
_ADAPT = {"task": "joint", "steps": 200, "batch": 4, "learning_rate": 0.0002, "real_share": 0.5}
_log = logging.getLogger(__name__)


class FirstWeights(NamedTuple):
    """What training starts from."""

    name: str
    checkpoint: Checkpoint

    @classmethod
    def of(cls, model: str | None) -> "FirstWeights":
        """The checkpoint that `model` names or lies beside, or else the default weights."""
        path = model_path(model, ".safetensors").with_suffix(".safetensors")
        name = (model or "default") if path.parent == WEIGHTS else str(path.resolve())
        if path.is_file() and isinstance(
            (found := load_checkpoint(path)).config.network, PlumeRT2Config
        ):
            return cls(name, found)
        _log.warning(
            "%s is no plume-rt2 checkpoint, so training starts from the default.", Path(name)
        )
        return cls("default", load_checkpoint())

    @property
    def network(self) -> PlumeRT2Config:
        assert isinstance(self.checkpoint.config.network, PlumeRT2Config)
        return self.checkpoint.config.network


def recipe(
    frames: Sequence[LabelledFrame], start: FirstWeights, asked: Sequence[str]
) -> dict[str, Any]:
    """It teaches the classes that `start` lacks. With none, it adapts `start` to the camera."""
    network, used = start.network, [frame for frame in frames if frame.split != "val"]
    sizes = _new_classes(Boxes.concatenate(frame.boxes for frame in used), network, asked)
    # Enough for each frame to have its turn.
    steps = int(np.clip(len(used) * _TEACH["reuse"] / _TEACH["batch"], *_TEACH_STEPS))
    stage: dict[str, Any] = {"task": "teach", "classes": list(sizes), "steps": steps, **_TEACH}
    if not sizes:
        stage = _ADAPT | {"frozen_norm": True, "pool": 256}
        if any(frame.labels for frame in used):
            _log.warning(
                "No class is new. Tuning on these labels unlearns objects that lack a box."
            )
        if network.added_classes:
            _log.warning("Adapting would spoil the added classes, so it starts from the default.")
            start = FirstWeights.of(None)
            network = start.network
    shape = network.model_dump(mode="json", exclude_defaults=True) | {
        "classes": list(dict.fromkeys([*network.classes, *sizes])),
        "added_classes": {
            name: list(size) for name, size in (sizes | network.added_classes).items()
        },
    }
    return {
        "format_version": 1,
        "name": "taught" if sizes else "adapted",
        "start_from": start.name,
        "network": {"architecture": network.architecture} | shape,
        "data": {"splits": sorted({frame.split for frame in used})},
        "stages": [stage | {"crop": _crop(used, start.checkpoint)}],
    }


def as_yaml(config: dict[str, Any]) -> str:
    text = yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return (
        "# Written by stereo3d label, whose boxes are model-labelled. It keeps your edits.\n" + text
    )


def _new_classes(
    boxes: Boxes, network: PlumeRT2Config, asked: Sequence[str]
) -> dict[str, tuple[float, ...]]:
    """Each one's median length, width and height. The most frequent come first."""
    sizes, passed = dict[str, tuple[float, ...]](), list[str]()
    for name, count in Counter(boxes.labels.tolist()).most_common():
        if name in (*network.classes, IGNORED) and name not in network.added_classes:
            continue
        has_room = len({*network.added_classes, *sizes, name}) <= MAX_ADDED_CLASSES
        if has_room and (count >= FEWEST_BOXES or name in asked):
            median = np.median(boxes.sizes[boxes.labels == name], 0)
            sizes[name] = tuple(median.clip(0.01, 50).round(2).tolist())
        else:
            passed.append(f"{name} ({count})")
    if passed:
        _log.warning(
            "Not taught, with under %d boxes or past %d classes: %s. --classes chooses.",
            *(FEWEST_BOXES, MAX_ADDED_CLASSES, ", ".join(passed)),
        )
    return sizes


def _crop(frames: Sequence[LabelledFrame], start: Checkpoint) -> list[int]:
    """The largest that the smallest camera fills, at the scale at which the network sees it."""
    rigs = {frame.observation.rig.with_mounting(None) for frame in frames}
    sizes = [np.multiply((r.width, r.height), Preprocessor(r, start.spec).scale) for r in rigs]
    return ((np.min(sizes, 0) - MARGIN) // 32 * 32).clip(64, _LARGEST_CROP).astype(int).tolist()
