"""The task `teach`: the heads of added classes learn, and all else stays as it is."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from stereo3d_models.common.task import Step
from stereo3d_models.data.pipeline import TrainingData
from stereo3d_models.plume_rt2.added_head import AddedHead, TrunkMaps
from stereo3d_models.plume_rt2.batches.augmentation import augmented
from stereo3d_models.plume_rt2.batches.frames import MARGIN, Frames, Pool, frame_of
from stereo3d_models.plume_rt2.batches.lessons import Lessons
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.config import PlumeRT2Stage
from stereo3d_models.plume_rt2.losses.heat import added_heat_losses
from stereo3d_models.plume_rt2.losses.roi import roi_losses
from stereo3d_models.plume_rt2.matcher import normalised
from stereo3d_models.plume_rt2.network import PlumeRT2

_FIRST_BATCHES = 4  # of crops in the pool when a run starts or resumes
_PROPOSALS = 8


class _Draw(NamedTuple):
    """What a worker makes for one part of a batch."""

    size: int
    seed: int
    fresh: list[Frames]


class TeachingTask:
    """The matcher sees each crop once. Its maps go into a pool, from which batches are drawn."""

    def __init__(self, network: PlumeRT2, stage: PlumeRT2Stage, data: TrainingData) -> None:
        self._names = stage.classes or tuple(network.config.added_classes)
        self.module: nn.Module = nn.ModuleList(map(network.added_head, self._names))
        self._network, self._stage, self._samples = network, stage, data.with_labels
        self._pool: Pool[Lessons] | None = None

    def batch(self, step: Step, slots: range) -> _Draw:
        # Numbered through the run, so that all frames take their turn before any has a second.
        first, last = (
            int((step.index * self._stage.batch + slot) / self._stage.reuse)
            for slot in (slots.start, slots.stop)
        )
        order = np.random.default_rng(step.seed).permutation(len(self._samples))
        rng = step.rng(slots.start)
        fresh = [self._frame(order[turn % len(order)], rng) for turn in range(first, last)]
        return _Draw(len(slots), int(rng.integers(2**62)), fresh)

    def losses(self, draw: _Draw) -> dict[str, Tensor]:
        if self._pool is None:
            rng, count = np.random.default_rng(draw.seed), _FIRST_BATCHES * draw.size
            chosen = rng.integers(len(self._samples), size=min(count, self._stage.pool))
            first = (self._lesson(self._frame(index, rng)) for index in chosen)
            self._pool = Pool(next(first), self._stage.pool)
            for lesson in first:
                self._pool.add(lesson)
        for frame in draw.fresh:
            self._pool.add(self._lesson(frame))
        batch = self._pool.draw(draw.size)
        batch = batch.mirrored() if draw.seed % 2 else batch
        return {
            f"{name} {term}": value
            for index, name in enumerate(self._names)
            for term, value in _losses(self._network.added_head(name), batch, index).items()
        }

    def _frame(self, index: int, rng: np.random.Generator) -> Frames:
        network, (width, height) = self._network, self._stage.crop
        size = width + MARGIN[0], height + MARGIN[1]
        return frame_of(self._samples[index], size, network.config.classes, network.grid, rng)

    @torch.no_grad()
    def _lesson(self, frame: Frames) -> Lessons:
        network, device = self._network, self._network.matcher.prior.weight.device
        with torch.autocast(device.type, enabled=False):
            crops = augmented(Frames(*(part.to(device) for part in frame)), self._stage.crop)
            left, right = (normalised(image[..., None]) for image in crops.images.unbind(1))
            cameras = Cameras.of(crops.projections, network.grid)
            maps = TrunkMaps.of(left, network.matcher(left, right), cameras)
            classes = [network.config.classes.index(name) for name in self._names]
            return Lessons.of(crops, maps, cameras, classes)


def _losses(head: AddedHead, batch: Lessons, index: int) -> dict[str, Tensor]:
    maps, cameras, targets = batch.maps, batch.cameras, batch.targets[:, index]
    truth, logits = batch.truth(index, 1 / head.scale), head.heat(maps, cameras)
    # A hint of the truth gives the RoI head objects from the first step, and noise moves them.
    hinted = logits.detach() + 3 * targets[:, ::2] * torch.rand_like(logits[..., :1, :1])
    heat, mask = (hinted + 0.4 * torch.randn_like(hinted)).sigmoid().split(1, 1)
    first = head.propose(heat, mask, maps, cameras, _PROPOSALS)
    first = first._replace(centres=first.centres + 0.15 * torch.randn_like(first.centres))
    cameras = cameras.scaled(1 / head.scale)
    refined = head.roi_head(maps.image, maps.surface, cameras, first)
    second = roi_losses("added", first, refined, truth, cameras)
    return added_heat_losses(logits, targets, truth) | {
        term.removeprefix("added "): value for term, value in second.items()
    }
