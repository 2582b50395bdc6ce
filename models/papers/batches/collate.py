"""Collation: samples -> a batch of whole frames, as the Detector would feed them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from stereo3d_models.data.points import in_ground, points_of
from stereo3d_models.data.sample import SKY_DISPARITY, Array, Sample
from stereo3d_models.data.sparse_depth import checked_sgbm, lidar_disparity
from stereo3d_models.papers.batches.augmentation import Move
from stereo3d_models.papers.tensors import Batch
from stereo3d_ros.channels import as_grey
from stereo3d_ros.geometry import VoxelGrid, image_boxes, project, transform_points
from stereo3d_ros.model.spec import ModelSpec
from stereo3d_ros.perception.preprocessor import Preprocessor, padded_side

_SGBM_DISPARITIES = 192


def preprocessed(sample: Sample, spec: ModelSpec) -> Sample:
    """At the network's size, in colour, with one principal point, and with its truth in 3D alone.

    Its points are the scan's, or else the disparity map's, or else SGBM's.
    """
    preprocessor = Preprocessor(sample.rig, spec)
    padded = preprocessor.inputs(*preprocessor.fit(sample.left, sample.right))
    rig = preprocessor.rig.with_mounting(sample.mounting)
    left, right = (padded[side][0, : rig.height, : rig.width] for side in ("left", "right"))
    if len(sample.points):
        points = sample.points
    elif (surface := sample.disparity >= SKY_DISPARITY).any():
        points = in_ground(points_of(sample.disparity * surface, sample.rig), rig)
    else:
        matched = checked_sgbm(as_grey(left), as_grey(right), _SGBM_DISPARITIES)
        points = in_ground(points_of(matched, rig), rig)
    return Sample.from_points(left, right, rig, points, sample.objects)


def grid_points(sample: Sample, grid: VoxelGrid) -> Array:
    """(N, 3) float32 grid coordinates, as a `Batch` holds them."""
    return transform_points(grid.cell_from_ground, sample.points).astype(np.float32)


def batch_of(samples: Sequence[Sample], spec: ModelSpec, moves: Sequence[Move] = ()) -> Batch:
    """`preprocessed` samples, padded to the largest. Boxes outside the volume are left out."""
    largest = np.max([each.left.shape[:2] for each in samples], 0)
    size = [padded_side(side, spec) for side in largest]
    pairs = zip(samples, moves or [Move()] * len(samples), strict=True)
    frames = zip(*(_arrays(*pair, size, spec) for pair in pairs), strict=True)
    left, right, projections, depth, *lists = ([*map(torch.from_numpy, part)] for part in frames)
    return Batch(*map(torch.stack, (left, right, projections, depth)), *lists)  # type: ignore[call-arg,arg-type]


def _arrays(sample: Sample, move: Move, size: list[int], spec: ModelSpec) -> list[Array]:
    rig, grid, boxes = sample.rig, spec.volume, sample.boxes
    margins = (0, size[0] - rig.height), (0, size[1] - rig.width)
    optical = transform_points(sample.mounting.optical_from_ground, sample.points)
    disparity = lidar_disparity(optical, rig, nearest=grid.origin[0])
    depth = np.divide(rig.fx * rig.baseline, disparity, out=disparity, where=disparity > 0)
    lowest, highest = grid.bounds[:, :2]
    places = move.of_boxes(boxes).centers[:, :2]
    boxes = boxes[((places >= lowest) & (places < highest)).all(1)]
    outlines = (
        image_boxes(boxes, rig, sample.mounting),
        project(boxes.centers, sample.projections[0]),
    )
    return [
        *(np.pad(image, (*margins, (0, 0)), "edge") for image in (sample.left, sample.right)),
        (sample.projections @ np.linalg.inv(move.matrix) @ grid.ground_from_index).astype(
            np.float32
        ),
        np.pad(depth, margins),
        grid_points(replace(sample, points=transform_points(move.matrix, sample.points)), grid),
        move.of_boxes(boxes).to_array().astype(np.float32),
        np.array([spec.classes.index(name) for name in boxes.labels], np.int64),
        np.hstack(outlines).astype(np.float32),
    ]
