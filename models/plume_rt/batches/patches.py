"""Patches around the volume's candidates and around true objects, to train the RoI head on."""

from typing import NamedTuple

import numpy as np
import torch

from stereo3d_models.data.sample import IGNORED, Array
from stereo3d_models.plume_rt.batches.matcher_outputs import MatcherOutput
from stereo3d_models.plume_rt.network import PlumeRT
from stereo3d_models.plume_rt.roi_head import SHAPE_VALUES, cut_patches
from stereo3d_ros.geometry import Boxes

_WEAKEST_CANDIDATE = 0.1
_JITTERS = 3
_MIRRORED = np.array([1, -1, 1, 1, 1, -1, 1, -1], np.float32)


class Patch(NamedTuple):
    """One entry of a batch."""

    pixels: Array  # (4, 32, 32) float16
    classes: Array  # (small classes,) float32: 1 for the object's class
    shape: Array  # (SHAPE_VALUES,) float32; meaningless where there is no object

    def varied(self, rng: np.random.Generator) -> "Patch":
        """In float32, mirrored at random, with other contrast and less sure objectness."""
        pixels = self.pixels.astype(np.float32)
        pixels[0] *= rng.uniform(0.6, 1.5) * (-1 if rng.random() < 0.2 else 1)
        pixels[3] *= rng.uniform(0, 1) if rng.random() < 0.4 else 1
        if rng.random() < 0.5:
            return self._replace(pixels=pixels)
        return Patch(pixels[..., ::-1], self.classes, self.shape * _MIRRORED)


@torch.no_grad()
def patches_of(network: PlumeRT, matched: MatcherOutput, left: Array, seed: int) -> list[Patch]:
    """`left` is the (H, W) grey image that was matched."""
    rig, config = matched.rig, network.config
    assert rig.mounting is not None
    device = network.matcher.sharpness.device

    def tensor(values: Array) -> torch.Tensor:
        return torch.tensor(values, dtype=torch.float32, device=device)

    metric = (
        np.stack([rig.left_projection, rig.right_projection]) @ rig.mounting.optical_from_ground
    )
    surface = tensor(matched.surface)[None]
    indexed = tensor(metric @ network.grid.ground_from_index)[None]
    maps, _ = network.volume_network(surface, indexed, config.volume_shape)
    found = network.candidates(maps).cpu().numpy()
    truth = matched.boxes[np.isin(matched.boxes.labels, (*config.small_classes, IGNORED))]
    known = np.repeat(truth.centers[truth.labels != IGNORED], _JITTERS, 0)
    known += np.random.default_rng(seed).normal(0, (0.25, 0.15, 0.1), known.shape)
    centres = np.vstack([found[found[:, 7] > _WEAKEST_CANDIDATE, :3], known])
    if not len(centres):
        return []
    with torch.autocast(device.type, enabled=False):
        image = torch.from_numpy(left)[None, ..., None].to(device)
        cut = cut_patches(image, surface, tensor(metric), tensor(centres)).half().cpu().numpy()
    targets = (patch_target(centre, truth, config.small_classes) for centre in centres)
    return [Patch(pixels, *t) for pixels, t in zip(cut, targets, strict=True) if t is not None]


def patch_target(centre: Array, truth: Boxes, names: tuple[str, ...]) -> tuple[Array, Array] | None:
    """The classes and shape for a patch at a (3,) ground point; None where the truth is unsure."""
    classes, shape = np.zeros(len(names), np.float32), np.zeros(SHAPE_VALUES, np.float32)
    bearing = np.arctan2(centre[1], centre[0])
    offsets = (truth.centers - centre)[:, :2] @ (1, 1j) * np.exp(-1j * bearing)
    # Depth is less sure than bearing, and a long object is hit further from its centre.
    misses = np.hypot(offsets.real / 1.6, offsets.imag) / (0.4 + 0.15 * truth.sizes[:, 0])
    if not (misses < 1).any():
        return classes, shape
    nearest = misses.argmin()
    if truth.labels[nearest] == IGNORED:
        return None
    classes[names.index(truth.labels[nearest])] = 1
    offset, yaw = offsets[nearest], truth.yaws[nearest] - bearing
    turns = np.cos(2 * yaw), np.sin(2 * yaw), np.cos(yaw), np.sin(yaw)
    shape[:] = offset.real, offset.imag, *np.log(truth.sizes[nearest, :2].clip(min=0.05)), *turns
    return classes, shape
