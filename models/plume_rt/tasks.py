"""The training tasks of `plume-rt`."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from stereo3d_models.common.task import Step, TaskFactory
from stereo3d_models.data.pipeline import DataPipeline, TrainingData
from stereo3d_models.data.sample import Array
from stereo3d_models.plume_rt.batches.crops import random_crop
from stereo3d_models.plume_rt.batches.matcher_outputs import MatcherOutput, match_samples
from stereo3d_models.plume_rt.batches.patches import patches_of
from stereo3d_models.plume_rt.batches.windows import random_window
from stereo3d_models.plume_rt.box_head import CELL_VOXELS
from stereo3d_models.plume_rt.losses.matching import matching_losses
from stereo3d_models.plume_rt.losses.roi_head import roi_losses
from stereo3d_models.plume_rt.losses.volume import box_losses, occupancy_loss
from stereo3d_models.plume_rt.network import PlumeRT
from stereo3d_models.plume_rt.stage_config import PlumeRTStage
from stereo3d_ros.errors import Stereo3DError

Entry = TypeVar("Entry")


def prepare(network: PlumeRT, pipeline: DataPipeline) -> TrainingData:
    """Grey samples with dense disparity."""
    largest = network.config.max_disparity
    pipeline = pipeline.calibrated(largest)
    real = pipeline.dense(largest, grey=True)
    return TrainingData(pipeline.generated(grey=True), real, pipeline.corrections)


def _stacked(samples: Sequence[Sequence[Array]], slots: range) -> list[Tensor]:
    chosen = (samples[slot] for slot in slots)
    return [torch.from_numpy(np.stack(parts)) for parts in zip(*chosen, strict=True)]


def _real_slots(stage: PlumeRTStage, rng: np.random.Generator) -> list[bool]:
    """The same mix in every batch keeps batch norm's statistics steady."""
    count = int(stage.batch * stage.real_share + rng.random())
    return [slot < count for slot in range(stage.batch)]


def _pools(
    network: PlumeRT,
    stage: PlumeRTStage,
    data: TrainingData,
    make: Callable[[MatcherOutput, Array, int], list[Entry]],
) -> list[list[Entry]]:
    """What `make` gives for each matcher output, left image and number: generated, then real."""
    variants = int(stage.real_share < 1), stage.real_variants * (stage.real_share > 0)
    kinds = []
    for real, samples in enumerate((data.generated, data.real)):
        count = variants[real]
        outputs = enumerate(match_samples(network.matcher, samples, count, bool(real)))
        kinds.append([entry for number, output in outputs for entry in make(*output, number)])
        if count and not kinds[-1]:
            raise Stereo3DError(
                f"The {stage.task} stage found no frames with labels. Add files to label_2, "
                "raise data.generated_scenes, or change the stage's real_share."
            )
    return kinds


class MatchingTask:
    """Trains the matcher on crops."""

    def __init__(self, network: PlumeRT, stage: PlumeRTStage, data: TrainingData) -> None:
        self.module: nn.Module = network.matcher
        self._stage, self._data = stage, data

    def batch(self, step: Step, slots: range) -> list[Tensor]:
        rng = step.rng()
        crops = []
        for real in _real_slots(self._stage, rng):
            samples = self._data.real if real else self._data.generated
            crops.append(
                random_crop(samples[int(rng.integers(len(samples)))], self._stage.crop, rng, real)
            )
        return _stacked(crops, slots)

    def losses(self, batch: list[Tensor]) -> dict[str, Tensor]:
        return matching_losses(self.module(*batch[:2]), *batch[2:])


class VolumeTask:
    """Trains the volume's network on what the matcher, now fixed, makes of whole frames."""

    def __init__(self, network: PlumeRT, stage: PlumeRTStage, data: TrainingData) -> None:
        self.module: nn.Module = network.volume_network
        self._stage, self._config = stage, network.config
        self._outputs = _pools(network, stage, data, lambda output, *_: [output])

    def batch(self, step: Step, slots: range) -> list[Tensor]:
        rng = step.rng()
        windows = []
        for real in _real_slots(self._stage, rng):
            outputs = self._outputs[real]
            output = outputs[rng.integers(len(outputs))]
            windows.append(random_window(output, self._config, self._stage.window, rng))
        size = np.max([window.disparity.shape for window in windows], 0)
        return _stacked([window.padded(*size) for window in windows], slots)

    def losses(self, batch: list[Tensor]) -> dict[str, Tensor]:
        surface, disparity, projections, heat, judged, boxes, weight = batch
        shape = (self._stage.window, self._stage.window, self._config.volume_shape[2])
        maps, occupied = self.module(surface, projections, shape)
        cell = self._config.volume_voxel * CELL_VOXELS
        focal_baseline = projections[:, 0, :1, 3:] - projections[:, 1, :1, 3:]
        return {
            **box_losses(maps, heat, judged, boxes, weight, cell),
            "occupancy": 2
            * occupancy_loss(occupied[:, 0], surface[:, 0], disparity, focal_baseline),
        }


class RoiHeadTask:
    """Trains the RoI head on what the rest of the network, now fixed, proposes."""

    def __init__(self, network: PlumeRT, stage: PlumeRTStage, data: TrainingData) -> None:
        assert network.close_up is not None
        self.module: nn.Module = network.close_up
        self._stage = stage
        self._patches = _pools(network, stage, data, partial(patches_of, network))

    def batch(self, step: Step, slots: range) -> list[Tensor]:
        rng = step.rng()
        pools = [self._patches[real] for real in _real_slots(self._stage, rng)]
        return _stacked([pool[rng.integers(len(pool))].varied(rng) for pool in pools], slots)

    def losses(self, batch: list[Tensor]) -> dict[str, Tensor]:
        return roi_losses(self.module(batch[0]), *batch[1:])


TASKS: dict[str, TaskFactory] = {
    "matching": MatchingTask,
    "volume": VolumeTask,
    "close-up": RoiHeadTask,
}
