"""`plume-rt2`'s tasks. `joint` trains the whole network, on scenes that it renders."""

from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.utils.data import DataLoader

from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.task import Step, TaskFactory
from stereo3d_models.data.cache import SampleList
from stereo3d_models.data.generated import sample_from_scene
from stereo3d_models.data.pipeline import DataPipeline, TrainingData
from stereo3d_models.plume_rt2.batches.augmentation import augmented, degraded
from stereo3d_models.plume_rt2.batches.frames import MARGIN, Frames, Pool, frame_of
from stereo3d_models.plume_rt2.batches.mosaics import Mosaics, mosaics
from stereo3d_models.plume_rt2.batches.scenes import training_scene
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.config import PlumeRT2Stage
from stereo3d_models.plume_rt2.losses.distillation import distillation_loss
from stereo3d_models.plume_rt2.losses.heat import bev_losses, photo_heat_loss, scene_heat_losses
from stereo3d_models.plume_rt2.losses.matching import matching_losses
from stereo3d_models.plume_rt2.losses.roi import roi_losses
from stereo3d_models.plume_rt2.losses.truth import group_truth
from stereo3d_models.plume_rt2.matcher import StereoMaps, normalised
from stereo3d_models.plume_rt2.network import PlumeRT2
from stereo3d_models.plume_rt2.teaching import TeachingTask
from stereo3d_ros.backends.cores import usable_cores
from stereo3d_ros.synthetic.photos import Photos
from stereo3d_ros.synthetic.seeds import FIRST_TEST_SEED

_FIRST_BATCHES = 3  # of frames in a pool when a run starts or resumes


@dataclass(frozen=True)
class JointData(TrainingData):
    config: DataConfig = DataConfig()  # noqa: RUF009 - it is frozen
    photos: Photos | None = None
    is_fine_tuning: bool = False


def prepare(network: PlumeRT2, pipeline: DataPipeline) -> JointData:
    """Grey real samples as the network would see them, and the photographs."""
    spec, real = network.spec("", ""), SampleList()
    if any(stage.task == "joint" for stage in pipeline.stages):
        pipeline = pipeline.calibrated(spec.max_disparity)
        real = pipeline.dense(spec.max_disparity, grey=True, shrunk_for=spec)
    return JointData(
        real=real,
        corrections=pipeline.corrections,
        with_labels=pipeline.labelled(spec),
        config=pipeline.config,
        photos=pipeline.photos,
        is_fine_tuning=pipeline.is_fine_tuning,
    )


class _Delivery(NamedTuple):
    """What a worker makes for one part of a batch. The lists are for generated, then real."""

    part: int
    seed: int
    counts: list[int]  # to draw
    fresh: list[list[Frames]]
    mosaics: Mosaics | None


class EndToEndTask:
    """Draws each batch from pools of recent frames, one of scenes and one of real frames.

    Pools are not saved, so a resumed run goes on with other frames than one never stopped.
    """

    def __init__(self, network: PlumeRT2, stage: PlumeRT2Stage, data: JointData) -> None:
        parts = (part for part in network.children() if part is not network.added_heads)
        self.module: nn.Module = nn.ModuleList(parts)
        self._network, self._stage, self._data = network, stage, data
        self._photos = data.photos if stage.needs_photos else None
        self._size = stage.crop[0] + MARGIN[0], stage.crop[1] + MARGIN[1]
        self._pools: dict[tuple[int, int], Pool[Frames]] = {}
        has_unlabelled = stage.real_share > 0 and len(data.real) > len(data.with_labels)
        is_held = data.is_fine_tuning and has_unlabelled and stage.distillation > 0
        self._teacher = deepcopy(network).eval() if is_held else None
        torch.backends.cudnn.benchmark = True  # all shapes are fixed

    def batch(self, step: Step, slots: range) -> _Delivery:
        rng, stage = step.rng(slots.start), self._stage
        real = max(round(len(slots) * stage.real_share), int(stage.real_share > 0))
        counts = [len(slots) - real, real]
        # A real frame is quick to read, and each reading cuts another window.
        reuses = stage.reuse, min(stage.reuse, 4)
        fresh = [
            [self._frame(kind, seed) for seed in _seeds(rng, int(count / reuse + rng.random()))]
            for kind, (count, reuse) in enumerate(zip(counts, reuses, strict=True))
        ]
        pictures = None
        if self._photos is not None:
            pictures = mosaics(
                self._photos, int(np.ceil(len(slots) * stage.photo_share)), stage.crop, rng
            )
        return _Delivery(slots.start, int(rng.integers(2**62)), counts, fresh, pictures)

    def losses(self, delivery: _Delivery) -> dict[str, Tensor]:
        network, config, pictures = self._network, self._network.config, delivery.mosaics
        with torch.no_grad(), torch.autocast(self._device.type, enabled=False):
            batch = augmented(self._draw(delivery), self._stage.crop)
            left, right = (normalised(image[..., None]) for image in batch.images.unbind(1))
            photos = None
            if pictures is not None:
                photos = normalised(degraded(pictures.images.float()).movedim(1, 3))
            truths = {
                group: group_truth(batch, [config.classes.index(name) for name in names])
                for group, names in config.groups.items()
            }
        match = network.matcher(left, right, photos)
        heat, photo_heat = match.image_heat[: len(left)], match.image_heat[len(left) :]
        # Held to a teacher with clean maps, a head would learn to see cars in the disturbance.
        doubted = delivery.counts[0] if self._teacher else len(left)
        seen = _doubted(match._replace(image_heat=heat), doubted)
        maps, stages = network.detect(left, seen, batch.projections)

        cameras, nothing = Cameras.of(batch.projections, network.grid), batch.weight < 0
        pixels = (truths[g].masks.any(1) if g in truths else nothing for g in ("large", "small"))
        losses = matching_losses(match, batch, *pixels)
        if maps is not None:
            losses |= bev_losses(maps, truths["large"], cameras, network.grid)
        if "small" in truths:
            losses |= scene_heat_losses(heat, match.stereo_heat, truths["small"])
        if pictures is not None:
            losses["photo heat"] = photo_heat_loss(photo_heat, pictures.boxes)
        for group, (first, refined) in stages.items():
            losses |= roi_losses(group, first, refined, truths[group], cameras)
        if self._teacher is not None:
            real = slice(delivery.counts[0], None)
            drift = distillation_loss(self._teacher, batch, real, match, maps, stages)
            losses["distillation"] = self._stage.distillation * drift
        return losses

    @property
    def _device(self) -> torch.device:
        return self._network.matcher.prior.weight.device

    def _frame(self, is_real: int, seed: int) -> Frames:
        rng, classes = np.random.default_rng([seed, 2]), self._network.config.classes
        if is_real:
            sample = self._data.real[seed % len(self._data.real)]
        else:
            scene = training_scene(seed, self._size, self._photos)
            sample = sample_from_scene(scene, classes, self._data.config).grey()
        return frame_of(sample, self._size, classes, self._network.grid, rng)

    def _draw(self, delivery: _Delivery) -> Frames:
        drawn = []
        for kind, (count, fresh) in enumerate(zip(delivery.counts, delivery.fresh, strict=True)):
            if count:
                key = delivery.part, kind
                if key not in self._pools:
                    self._pools[key] = self._new_pool(kind, count, delivery.seed)
                if fresh:
                    self._pools[key].add(Frames.joined(fresh))
                drawn.append(self._pools[key].draw(count))
        return Frames.joined(drawn)

    def _new_pool(self, kind: int, count: int, seed: int) -> Pool[Frames]:
        capacity = max(self._stage.pool * count // self._stage.batch, 1)
        seeds = _seeds(np.random.default_rng(seed), min(_FIRST_BATCHES * count, capacity))
        workers = usable_cores() if len(seeds) > 32 else 0
        first = DataLoader(
            seeds,  # type: ignore[arg-type,var-annotated]
            batch_size=None,
            collate_fn=partial(self._frame, kind),  # type: ignore[arg-type]
            num_workers=workers,
            multiprocessing_context="fork" if workers else None,
        )
        frames = (Frames(*(part.to(self._device) for part in frame)) for frame in first)
        return Pool(Frames.joined(list(frames)), capacity)


def _seeds(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(FIRST_TEST_SEED, size=count).tolist()


def _doubted(match: StereoMaps, frames: int) -> StereoMaps:
    """The first `frames` as a real street would disturb them, with no gradient to the matcher."""
    maps = torch.cat([match.disparity, match.confidence, match.kinds], 1).detach()
    count, _, height, width = maps.shape
    blotches = torch.randn(count, 3, height // 10 + 2, width // 12 + 2, device=maps.device)
    blotches = blotches * torch.rand(count, 3, 1, 1, device=maps.device)
    blotches[frames:] = 0
    slip, doubt, confusion = F.interpolate(blotches, (height, width), mode="bilinear").split(1, 1)
    disparity, confidence, large, others = maps.split([1, 1, 1, 3], 1)
    fade = torch.rand(count, 1, 1, 1, device=maps.device)
    fade[frames:] = 1
    large = torch.where(fade < 0.15, fade * -25, large + 3 * confusion)
    return match._replace(
        disparity=disparity + 0.15 * slip,
        confidence=confidence + doubt,
        kinds=torch.cat([large, others], 1),
        image_heat=match.image_heat.detach(),
        stereo_heat=match.stereo_heat.detach(),
    )


TASKS: dict[str, TaskFactory] = {"joint": EndToEndTask, "teach": TeachingTask}
