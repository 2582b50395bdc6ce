"""Training frames from the scene generator."""

import hashlib
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from stereo3d_models.config import TrainingConfig
from stereo3d_models.data.frames import (
    CLASSIFIED,
    IGNORED,
    MEASURED,
    OBJECT,
    FrameStore,
    TrainingFrame,
)
from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.synthetic import generate_scene, random_rig

_RECIPE = 1  # raise it when the scenes change, so that stored frames are made again
_KINDS = ("street",) * 7 + ("interior", "interior", "clutter")
_LEAST_VISIBLE = 0.12
_LEAST_PIXELS = 60


def generated_frames(config: TrainingConfig, cache: Path) -> FrameStore:
    """Scenes with the seeds 0 to `data.generated_scenes`; benchmarks use seeds from 1,000,000."""
    settings = repr((_RECIPE, config.network.classes, config.data.aliases))
    prefix = hashlib.sha256(settings.encode()).hexdigest()[:8]
    makers = [
        (f"{prefix}-{seed}", partial(_make_frame, seed, config))
        for seed in range(config.data.generated_scenes)
    ]
    return FrameStore(cache / "generated", makers, "Generating scenes")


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


def _make_frame(seed: int, config: TrainingConfig) -> TrainingFrame:
    kind = _KINDS[seed % len(_KINDS)]
    rig = _training_rig(np.random.default_rng([seed, 1]), kind == "street")
    scene = generate_scene(seed, rig, kind)
    left, right = (cv2.cvtColor(eye, cv2.COLOR_BGR2GRAY) for eye in (scene.left, scene.right))
    disparity = np.maximum(rig.fx * rig.baseline / scene.depth, 0.01).astype(np.float32)

    classes = config.network.classes
    names = np.array([config.data.class_of(label, classes) for label in scene.boxes.labels], str)
    wanted = names != ""
    pixels = np.bincount(scene.instances.ravel() + 1, minlength=len(names) + 1)[1:]
    hidden = (scene.visibility < _LEAST_VISIBLE) | (pixels < _LEAST_PIXELS)
    boxes = replace(scene.boxes, labels=np.where(hidden, IGNORED, names))[wanted & (pixels > 0)]
    flags = (MEASURED + CLASSIFIED + OBJECT * np.append(wanted, False))[scene.instances]
    return TrainingFrame(
        left, right, disparity, flags.astype(np.uint8), scene.rig, boxes, np.zeros((0, 4))
    )
