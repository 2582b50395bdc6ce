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
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.drawing import side_by_side
from stereo3d_ros.evaluation.metrics import rules
from stereo3d_ros.evaluation.metrics.average_precision import kitti_ap
from stereo3d_ros.geometry import Mounting
from stereo3d_ros.model.spec import INPUT_NAMES, OUTPUT_NAMES
from stereo3d_ros.perception.decoding import decode_boxes
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.occupancy import Occupancy
from stereo3d_ros.perception.preprocessor import Preprocessor
from stereo3d_ros.perception.scene import Scene
from stereo3d_ros.perception.step import WEAK_SCORE
from stereo3d_ros.sources.kitti import KittiLabels, labels_from_boxes, read_calibration, read_labels
from stereo3d_ros.sources.kitti.object_files import FrameFiles

_VOXEL = 0.2
_PICTURES = 3


class Validation(NamedTuple):
    """`scores` are moderate AP at 40 recall points in percent, by names such as "Car bev 0.7"."""

    scores: dict[str, float]
    pictures: list[Array]  # (H, W, 3) uint8 BGR


def validate(
    model: Checkpoint, frames: Sequence[FrameFiles], fabric: Fabric, of_teacher: bool = False
) -> Validation:
    """Each process takes a share of the frames, which all have labels. It leaves eval mode on."""
    model.network.eval()
    data, classes = model.config.data, model.config.network.classes
    # KITTI's rules have their own way with the default aliases, such as Van.
    own = data.model_copy(update={"aliases": data.own_aliases})
    ours = frames[fabric.global_rank :: fabric.world_size]
    pairs, pictures = list[tuple[KittiLabels, KittiLabels]](), list[Array]()
    for number, files in enumerate(ours):
        assert files.labels is not None
        sample, labels = read_sample(files, classes, data), read_labels(files.labels)
        scene = _scene_of(model, sample, fabric, of_teacher)
        p_left = read_calibration(files.calibration).p_left
        found = labels_from_boxes(scene.boxes, scene.rig, p_left)
        names = [own.class_of(name, classes) or name for name in labels.types]
        pairs.append((replace(labels, types=np.array(names, str)), found))
        if number % max(len(ours) // _PICTURES, 1) == 0 and len(pictures) < _PICTURES:
            sure = replace(
                scene, boxes=scene.boxes[scene.boxes.scores >= model.spec.score_threshold]
            )
            pictures.append(side_by_side(as_bgr(sample.left), sure, truth=sample.objects))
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


@torch.no_grad()
def _scene_of(model: Checkpoint, sample: Sample, fabric: Fabric, of_teacher: bool) -> Scene:
    """The Detector's steps, without its test for blindness, which a young network would fail."""
    network, spec, data = model.network, model.spec, model.config.data
    view = Preprocessor(sample.rig, spec)
    placement = GridProjection(view, Mounting(data.camera_height), "given", _VOXEL)
    arrays = view.inputs(*view.fit(sample.left, sample.right)) | placement.inputs
    inputs = [torch.from_numpy(arrays[name]) for name in INPUT_NAMES]
    if isinstance(network, PaperNetwork) and (of_teacher or network.config.lidar_fusion):
        seen = preprocessed(sample, spec).within_view()
        inputs.append(torch.from_numpy(grid_points(seen, spec.volume)))
    inputs = fabric.to_device(inputs)
    with fabric.autocast():
        if of_teacher:
            assert isinstance(network, PaperNetwork) and network.teacher is not None
            peaks = network.teacher.head.detect(network.teacher(inputs[-1:])[1]).cpu().numpy()
            surface = DisparityMap.unseen(view)
        else:
            results = zip(OUTPUT_NAMES, network(*inputs), strict=True)
            outputs = {name: value.cpu().numpy() for name, value in results}
            peaks, surface = outputs["boxes"], DisparityMap.from_outputs(view, outputs)
    boxes = decode_boxes(peaks, placement, WEAK_SCORE)
    return Scene(boxes, Occupancy(surface, placement), placement.rig, "given", None, {}, surface)
