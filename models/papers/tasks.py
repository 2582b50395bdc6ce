"""The training tasks of the papers' networks, which all learn from whole frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from stereo3d_models.common.task import Step, TaskFactory
from stereo3d_models.data.cache import SampleList
from stereo3d_models.data.pipeline import DataPipeline, TrainingData
from stereo3d_models.data.sample import Sample
from stereo3d_models.papers.batches.augmentation import Move, augmented
from stereo3d_models.papers.batches.collate import batch_of, preprocessed
from stereo3d_models.papers.batches.copy_paste import Cutout, cutouts_of
from stereo3d_models.papers.network import PaperNetwork
from stereo3d_models.papers.stage_config import PaperStage
from stereo3d_models.papers.tensors import Batch, Encoded
from stereo3d_ros.outputs.progress import progress

_KEPT_SAMPLES = 32  # a small folder is read only once


@dataclass(frozen=True)
class EpochData(TrainingData):
    """An epoch holds each real frame and each generated scene once."""

    # The indices of the real frames that have labels. The others serve the depth task alone.
    labelled: Sequence[int] = ()

    def epoch(self, stage: PaperStage) -> SampleList:
        real = self.labelled if stage.needs_labels else range(len(self.real))
        return SampleList([*(self.real.loaders[index] for index in real), *self.generated.loaders])

    def epoch_size(self, stage: PaperStage) -> int:
        return len(self.epoch(stage))


def prepare(network: PaperNetwork, pipeline: DataPipeline) -> EpochData:
    """Colour samples. Real frames are used as they were recorded."""
    labelled = [index for index, files in enumerate(pipeline.files) if files.labels]
    return EpochData(pipeline.generated(grey=False), pipeline.recorded(), labelled=labelled)


class _PaperTask:
    def __init__(self, network: PaperNetwork, stage: PaperStage, data: EpochData) -> None:
        self._network, self._stage = network, stage
        self._spec, self._epoch = network.spec("", ""), data.epoch(stage)
        self._sample = lru_cache(_KEPT_SAMPLES)(self._read)
        self._cutouts: dict[str, list[Cutout]] = {name: [] for name in network.config.classes}
        if stage.augmentation.paste:
            with progress(range(len(self._epoch)), "Cutting out objects") as bar:
                for index in bar:
                    for cutout in cutouts_of(self._sample(index)):
                        self._cutouts[cutout.box.labels[0]].append(cutout)
        self.module: nn.Module = nn.ModuleList(part for part in self._parts() if part is not None)

    def _parts(self) -> list[nn.Module | None]:
        raise NotImplementedError

    def _read(self, index: int) -> Sample:
        return preprocessed(self._epoch[index], self._spec)

    def _index(self, step: Step, slot: int) -> int:
        """Which of the epoch's samples a step's slot holds."""
        epoch, place = divmod(step.index * self._stage.batch + slot, len(self._epoch))
        order = np.random.default_rng([step.seed, step.before, epoch, 1])
        return int(order.permutation(len(self._epoch))[place])

    def batch(self, step: Step, slots: range) -> Batch:
        samples, moves, how = [], [], self._stage.augmentation
        for slot in slots:
            sample, rng = self._sample(self._index(step, slot)), step.rng(slot, 2)
            samples.append(augmented(sample, how, self._cutouts, rng))
            moves.append(Move.drawn(how, rng))
        return batch_of(samples, self._spec, moves)

    def _encoded(self, batch: Batch) -> Encoded:
        return self._network.trunk(batch.left, batch.right, batch.projections, batch.points)


class JointTask(_PaperTask):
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


class DepthTask(_PaperTask):
    """The trunk and the depth head: PLUMENet's first stage."""

    def _parts(self) -> list[nn.Module | None]:
        return [self._network.trunk, self._network.depth]

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return self._network.depth.losses(self._encoded(batch), batch)


class DetectionTask(_PaperTask):
    """The detection head on a fixed trunk: PLUMENet's second stage."""

    def _parts(self) -> list[nn.Module | None]:
        return [self._network.head]

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        with torch.no_grad():
            bev = self._encoded(batch).bev
        return self._network.head.losses(bev, batch.boxes, batch.labels)


class TeacherTask(_PaperTask):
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


TASKS: dict[str, TaskFactory] = {
    "joint": JointTask,
    "depth": DepthTask,
    "detection": DetectionTask,
    "teacher": TeacherTask,
}
