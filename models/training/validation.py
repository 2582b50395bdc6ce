"""KITTI's AP of a network in training, and pictures of what it finds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning_fabric import Fabric
from torch import distributed

from stereo3d_models.checkpoint import Checkpoint
from stereo3d_models.data.kitti import read_sample
from stereo3d_models.data.sample import Array, Sample
from stereo3d_models.papers.batches.collate import grid_points, preprocessed
from stereo3d_models.papers.network import PaperNetwork
from stereo3d_ros.backends import Arrays, Backend
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.drawing import side_by_side
from stereo3d_ros.evaluation.metrics import rules
from stereo3d_ros.evaluation.metrics.average_precision import kitti_ap
from stereo3d_ros.model.spec import INPUT_NAMES, OUTPUT_NAMES
from stereo3d_ros.perception.detector import Detector
from stereo3d_ros.perception.step import WEAK_SCORE, PerceptionStep
from stereo3d_ros.sources.kitti import KittiLabels, labels_from_boxes, read_calibration, read_labels
from stereo3d_ros.sources.kitti.object_files import FrameFiles

_PICTURES = 3


class Validation(NamedTuple):
    """`scores` are moderate AP at 40 recall points in percent, by names such as "Car bev 0.7"."""

    scores: dict[str, float]
    pictures: list[Array]  # (H, W, 3) uint8 BGR


def validate(
    model: Checkpoint,
    frames: Sequence[FrameFiles],
    fabric: Fabric,
    of_teacher: bool = False,
    corrections: Sequence[Correction] = (),
) -> Validation:
    """Each process takes a share of the frames, which all have labels. It leaves eval mode on."""
    model.network.eval()
    data, classes = model.config.data, model.config.network.classes
    # KITTI's rules have their own way with the default aliases, such as Van.
    own = data.model_copy(update={"aliases": data.own_aliases})
    ours = frames[fabric.global_rank :: fabric.world_size]
    pairs, pictures = list[tuple[KittiLabels, KittiLabels]](), list[Array]()
    backend = _TorchBackend(model, fabric, of_teacher)
    # A young network would fail the test for blindness.
    step = PerceptionStep(Detector(backend=backend, check_sight=False), WEAK_SCORE)
    for number, files in enumerate(ours):
        assert files.labels is not None
        sample, labels = read_sample(files, classes, data, corrections), read_labels(files.labels)
        backend.sample, rig = sample, sample.rig
        result = step(CameraFrame("", 0, sample.left, sample.right, rig, sequence=None))
        p_left = read_calibration(files.calibration).p_left
        found = labels_from_boxes(result.all_boxes, rig, p_left)
        names = [own.class_of(name, classes) or name for name in labels.types]
        pairs.append((replace(labels, types=np.array(names, str)), found))
        if number % max(len(ours) // _PICTURES, 1) == 0 and len(pictures) < _PICTURES:
            pictures.append(side_by_side(as_bgr(sample.left), result.scene, truth=sample.objects))
    if fabric.world_size > 1:
        shares: list[Any] = [None] * fabric.world_size
        distributed.all_gather_object(shares, pairs)
        pairs = [pair for share in shares for pair in share]
    curves = kitti_ap([truth for truth, _ in pairs], [found for _, found in pairs], classes)
    scores = {
        f"{name} {metric} {iou}": curves.ap(name, metric, iou)
        for name in classes
        if curves.counts[name, "moderate"]
        for metric in ("bev", "3d")
        for iou in rules.iou_thresholds(name)
    }
    return Validation(scores, pictures)


class _TorchBackend(Backend):
    """A network in training, or its LiDAR teacher, in the place of its export."""

    name = "torch"
    sample: Sample  # the frame at hand, whose LiDAR some networks read

    def __init__(self, model: Checkpoint, fabric: Fabric, of_teacher: bool) -> None:
        self.spec, self.device = model.spec, str(fabric.device)
        self._network, self._fabric, self._of_teacher = model.network, fabric, of_teacher

    @torch.no_grad()
    def run(self, inputs: Arrays) -> Arrays:
        network, spec = self._network, self.spec
        arrays = [inputs[name] for name in INPUT_NAMES]
        if isinstance(network, PaperNetwork) and (self._of_teacher or network.config.lidar_fusion):
            arrays.append(grid_points(preprocessed(self.sample, spec).within_view(), spec.volume))
        tensors = self._fabric.to_device([torch.from_numpy(each) for each in arrays])
        with self._fabric.autocast():
            if not self._of_teacher:
                results = zip(OUTPUT_NAMES, network(*tensors), strict=True)
                return {name: value.cpu().numpy() for name, value in results}
            assert isinstance(network, PaperNetwork) and network.teacher is not None
            peaks = network.teacher.head.detect(network.teacher(tensors[-1:])[1]).cpu().numpy()
        shape = [side // spec.disparity_stride for side in inputs["left"].shape[1:3]]
        unseen = np.full(shape, -1, np.float32)
        voxels = unseen.astype(np.int32)
        return {"boxes": peaks, "disparity": unseen, "confidence": unseen, "voxels": voxels}

    def close(self) -> None:
        """The network is the trainer's."""
