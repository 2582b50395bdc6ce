"""Samples from the scene generator."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.data.sample import BACKGROUND, IGNORED, Sample
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.synthetic import GeneratedScene, generate_scene, random_rig

_KINDS = ("street",) * 7 + ("interior", "interior", "clutter")
_LEAST_VISIBLE = 0.12
_LEAST_PIXELS = 60


def sample_from_scene(scene: GeneratedScene, classes: Sequence[str], data: DataConfig) -> Sample:
    """In colour, with exact maps. An object that hardly shows is IGNORED."""
    rig = scene.rig
    disparity = np.maximum(rig.fx * rig.baseline / scene.depth, 0.01).astype(np.float32)
    names = np.array([data.class_of(label, classes) for label in scene.boxes.labels], str)
    pixels = np.bincount(scene.instances.ravel() + 1, minlength=len(names) + 1)[1:]
    hidden = (scene.visibility < _LEAST_VISIBLE) | (pixels < _LEAST_PIXELS)
    kept = (names != "") & (pixels > 0)
    boxes = replace(scene.boxes, labels=np.where(hidden, IGNORED, names))[kept]
    renumbered = np.full(len(names) + 1, BACKGROUND, np.int16)  # the last is for the scene's -1
    renumbered[np.flatnonzero(kept)] = np.arange(len(boxes))
    measured, instances = np.ones(disparity.shape, bool), renumbered[scene.instances]
    return Sample(scene.left, scene.right, rig, disparity, measured, instances, boxes)


def training_scene(seed: int) -> GeneratedScene:
    """The scene, of a kind and from a rig that the seed picks."""
    kind = _KINDS[seed % len(_KINDS)]
    rig = _training_rig(np.random.default_rng([seed, 1]), kind == "street")
    return generate_scene(seed, rig, kind)


def _training_rig(rng: np.random.Generator, on_street: bool) -> StereoRig:
    """Any camera, at the size that the network sees it; on streets, mostly a vehicle's."""
    if on_street and rng.random() < 0.65:
        focal, baseline = rng.uniform(560, 860), rng.uniform(0.35, 0.6)
        mounting = Mounting(rng.uniform(1.3, 2.0), rng.normal(0, 0.015), rng.normal(0, 0.01))
        return StereoRig(
            focal, focal, 624, rng.uniform(70, 115), baseline, 1248, 288, None, mounting
        )
    rig = random_rig(rng)
    scale = min(1.0, math.sqrt(1248 * 288 / (rig.width * rig.height)))
    scaled = {name: getattr(rig, name) * scale for name in ("fx", "fy", "cx", "cy")}
    width, height = (int(side * scale) // 32 * 32 for side in (rig.width, rig.height))
    return replace(rig, width=width, height=height, **scaled)
