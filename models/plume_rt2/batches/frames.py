"""Samples as arrays of one shape, and the pool that keeps the latest of them on the device."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import cv2
import numpy as np
import torch
from torch import Tensor

from stereo3d_models.data.sample import BACKGROUND, UNKNOWN, Array, Sample
from stereo3d_ros.geometry import Mounting, VoxelGrid, rigid, transform_points

MAX_BOXES = 64
MARGIN = (96, 32)  # px that a frame is wider and higher than a crop
DISPARITY_STEPS = 64
UNLABELLED = -3
"""In `Frames.instances`, beside `Sample`'s values: an object here may lack a box."""
NEUTRAL, NO_BOX = -1, -2
"""In place of a class: a box that is neither rewarded nor punished, and padding."""


class Frames(NamedTuple):
    """B frames. The ground frame is as a slightly wrong mounting would give it."""

    images: Tensor  # (B, 2, H, W) uint8, left and right
    disparity: Tensor  # (B, H, W) int16 steps: 0 is unknown, and negative if SGBM gave it
    instances: Tensor  # (B, H, W) int8
    projections: Tensor  # (B, 2, 3, 4) from the volume's voxel index
    boxes: Tensor  # (B, MAX_BOXES, 8): x y z l w h yaw, and the class's index

    @classmethod
    def joined(cls, parts: Sequence["Frames"]) -> "Frames":
        return cls(*(torch.cat(each) for each in zip(*parts, strict=True)))


def frame_of(
    sample: Sample,
    size: tuple[int, int],
    classes: Sequence[str],
    grid: VoxelGrid,
    rng: np.random.Generator,
) -> Frames:
    """One frame: a random window of `size` in a grey sample."""
    spare = np.subtract(sample.left.shape[::-1], size)
    left, top = np.rint(rng.uniform(-0.15, 1.15, 2).clip(0, 1) * spare.clip(min=0)).astype(int)

    def cut(image: Array, fill: int | None) -> Array:
        window = image[top : top + size[1], left : left + size[0]]
        margins = (0, size[1] - len(window)), (0, size[0] - window.shape[1])
        if fill is None:
            return np.pad(window, margins, "edge")
        return np.pad(window, margins, constant_values=fill)

    images = [cut(image, None) for image in (sample.left, sample.right)]
    if rng.random() < 0.3:
        options = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(45, 96))]
        images = [cv2.imdecode(cv2.imencode(".jpg", each, options)[1], 0) for each in images]
    steps = np.rint(sample.disparity * DISPARITY_STEPS).clip(sample.disparity > 0, 32767)
    disparity = cut(np.where(sample.measured, steps, -steps).astype(np.int16), 0)

    instances = sample.instances.copy()
    for x0, y0, x1, y1 in sample.unlabelled_areas.clip(min=0).astype(int):
        instances[y0 : y1 + 1, x0 : x1 + 1] = UNLABELLED
    instances = cut(instances if sample.is_labelled else instances * 0 + UNLABELLED, UNLABELLED)
    pixels = np.bincount(instances[instances >= 0], minlength=len(sample.boxes))
    kept = np.argsort(-pixels, kind="stable")[:MAX_BOXES]
    renumbered = np.array([UNLABELLED] * len(pixels) + [UNLABELLED, UNKNOWN, BACKGROUND], np.int8)
    renumbered[kept] = np.arange(len(kept))

    moved, boxes = _mounting_error(rng), sample.boxes[kept]
    rows = np.tile(np.array([0, 0, 0, 1, 1, 1, 0, NO_BOX], np.float32), (MAX_BOXES, 1))
    rows[: len(kept), :7] = boxes.to_array()
    rows[: len(kept), :3] = transform_points(moved, boxes.centers)
    rows[: len(kept), 7] = [classes.index(n) if n in classes else NEUTRAL for n in boxes.labels]
    window = np.array([[1, 0, -left], [0, 1, -top], [0, 0, 1]])
    projections = window @ sample.projections @ np.linalg.inv(moved) @ grid.ground_from_index
    arrays = np.stack(images), disparity, renumbered[instances], np.float32(projections), rows
    return Frames(*(torch.from_numpy(array)[None] for array in arrays))


def _mounting_error(rng: np.random.Generator) -> Array:
    """(4, 4). A fitted ground is a little off, and an assumed one more."""
    spread = 3.0 if rng.random() < 0.1 else 1.0
    error = Mounting(0, rng.normal(0, 0.008 * spread), rng.normal(0, 0.018))
    tilt = error.ground_from_optical @ Mounting(0).optical_from_ground
    return rigid(tilt[:3, :3], (rng.uniform(-0.5, 0.5), 0, rng.normal(0, 0.1 * spread)))


_Rows = TypeVar("_Rows", bound=Any)


class Pool(Generic[_Rows]):
    """A replay buffer for a named tuple of batches: new frames take the place of the oldest."""

    def __init__(self, first: _Rows, capacity: int) -> None:
        self._frames = first._make(part.new_empty(capacity, *part.shape[1:]) for part in first)
        self._capacity, self._added = capacity, 0
        self.add(first)

    def add(self, frames: _Rows) -> None:
        count = min(len(frames[0]), self._capacity)
        places = (torch.arange(count, device=frames[0].device) + self._added) % self._capacity
        for kept, new in zip(self._frames, frames, strict=True):
            kept.index_copy_(0, places, new[:count])
        self._added += count

    def draw(self, count: int) -> _Rows:
        device = self._frames[0].device
        chosen = torch.randint(min(self._added, self._capacity), (count,), device=device)
        return self._frames._make(part.index_select(0, chosen) for part in self._frames)
