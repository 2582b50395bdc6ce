"""The stages of the papers' networks, which all learn from whole frames."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from stereo3d_models.config import DataConfig, StageConfig
from stereo3d_models.data.augmentation import augmented
from stereo3d_models.data.copy_paste import Cutout, cutouts_of
from stereo3d_models.data.examples import Example, batch_of, example_of
from stereo3d_models.data.recordings import read_recording
from stereo3d_models.papers.network import StagedNetwork
from stereo3d_models.papers.tensors import Batch, Encoded
from stereo3d_models.training.tasks.base import Step
from stereo3d_ros.sources.kitti.object_files import FrameFiles

_KEPT_EXAMPLES = 32  # a small folder is read only once


class Recorded:
    """A KITTI folder's frames. Those without labels serve the depth task alone."""

    def __init__(self, files: Sequence[FrameFiles], data: DataConfig) -> None:
        self._files, self.data = files, data

    def files_for(self, stage: StageConfig) -> list[FrameFiles]:
        """One epoch's frames."""
        return [each for each in self._files if each.labels or not stage.needs_real_labels]


class _StagedTask:
    def __init__(self, network: StagedNetwork, stage: StageConfig, frames: Recorded) -> None:
        self._network, self._stage, self._data = network, stage, frames.data
        self._spec, self._files = network.spec("", ""), frames.files_for(stage)
        self._example = lru_cache(_KEPT_EXAMPLES)(self._read)
        self._cutouts: dict[str, list[Cutout]] = {name: [] for name in network.config.classes}
        if stage.augmentation.paste:
            for index in tqdm(range(len(self._files)), "Cutting out objects", delay=2):
                for cutout in cutouts_of(self._example(index)):
                    self._cutouts[cutout.box.labels[0]].append(cutout)
        self.module: nn.Module = nn.ModuleList(part for part in self._parts() if part is not None)

    def _parts(self) -> list[nn.Module | None]:
        raise NotImplementedError

    def _read(self, index: int) -> Example:
        return example_of(read_recording(self._files[index]), self._spec, self._data)

    def batch(self, step: Step, slots: range) -> Batch:
        examples = []
        for slot in slots:
            epoch, place = divmod(step.index * self._stage.batch + slot, len(self._files))
            order = np.random.default_rng([step.seed, step.before, epoch, 1])
            example = self._example(int(order.permutation(len(self._files))[place]))
            how = self._stage.augmentation
            examples.append(augmented(example, how, self._cutouts, step.rng(slot, 2)))
        return batch_of(examples, self._spec)

    def _encoded(self, batch: Batch) -> Encoded:
        return self._network.trunk(batch.left, batch.right, batch.projections, batch.points)


class JointTask(_StagedTask):
    """Everything at once, but for the teacher."""

    def _parts(self) -> list[nn.Module | None]:
        network = self._network
        return [network.trunk, network.depth, network.head, network.image_head, network.imitation]

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        network, encoded = self._network, self._encoded(batch)
        terms = network.depth.losses(encoded, batch)
        terms |= network.head.losses(encoded.bev, batch.boxes, batch.labels)
        if network.image_head is not None:
            assert encoded.image.semantic is not None
            terms |= network.image_head.losses(encoded.image.semantic, batch)
        if network.teacher is not None:
            with torch.no_grad():
                volume, bev = network.teacher(batch.points)
            terms["imitation 3d"] = network.imitation["3d"](encoded.pooled, volume, batch.boxes)
            terms["imitation bev"] = network.imitation["bev"](encoded.bev, bev, batch.boxes)
        return terms


class DepthTask(_StagedTask):
    """The trunk and the depth head: PLUMENet's first stage."""

    def _parts(self) -> list[nn.Module | None]:
        return [self._network.trunk, self._network.depth]

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return self._network.depth.losses(self._encoded(batch), batch)


class DetectionTask(_StagedTask):
    """The detection head on a fixed trunk: PLUMENet's second stage."""

    def _parts(self) -> list[nn.Module | None]:
        return [self._network.head]

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        with torch.no_grad():
            bev = self._encoded(batch).bev
        return self._network.head.losses(bev, batch.boxes, batch.labels)


class TeacherTask(_StagedTask):
    """LIGA-Stereo's LiDAR detector."""

    def _parts(self) -> list[nn.Module | None]:
        return [self._network.teacher]

    def batch(self, step: Step, slots: range) -> Batch:
        """Without the images, which would only fill the workers' shared memory."""
        unread = torch.zeros(0)
        return super().batch(step, slots)._replace(left=unread, right=unread, depth=unread)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        teacher = self._network.teacher
        assert teacher is not None
        return teacher.head.losses(teacher(batch.points)[1], batch.boxes, batch.labels)
