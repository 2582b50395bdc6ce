"""Whole frames for a staged network, as the Detector would feed them, with their truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from stereo3d_models.config import DataConfig
from stereo3d_models.data.frames import Array
from stereo3d_models.data.recordings import Recording, in_ground, labelled_boxes, points_of
from stereo3d_models.data.sparse_depth import checked_sgbm, lidar_disparity
from stereo3d_models.papers.tensors import Batch
from stereo3d_ros.channels import as_grey
from stereo3d_ros.geometry import (
    Boxes,
    Floats,
    Mounting,
    StereoRig,
    VoxelGrid,
    image_boxes,
    project,
    transform_points,
)
from stereo3d_ros.model.spec import ModelSpec
from stereo3d_ros.perception.preprocessor import Preprocessor, padded_side

_SGBM_DISPARITIES = 192


@dataclass(frozen=True)
class Example:
    """Both eyes share a principal point."""

    left: Array  # (H, W, 3) uint8 BGR
    right: Array
    rig: StereoRig  # with its mounting
    points: Array  # (N, 3) metres in the ground frame
    boxes: Boxes

    @property
    def mounting(self) -> Mounting:
        assert self.rig.mounting is not None
        return self.rig.mounting

    @property
    def projections(self) -> Floats:
        """(2, 3, 4): the ground frame -> the left and the right image."""
        eyes = np.array([self.rig.left_projection, self.rig.right_projection])
        return eyes @ self.mounting.optical_from_ground

    def sees(self, points: Array) -> Array:
        """(N,) whether each of (N, 3) points in the ground frame is in the left image."""
        pixels = project(points, self.projections[0])
        inside = ((pixels >= -0.5) & (pixels < (self.rig.width - 0.5, self.rig.height - 0.5))).all(
            1
        )
        return np.asarray(inside)

    def within_view(self) -> "Example":
        """With only the points that the left camera sees."""
        return replace(self, points=self.points[self.sees(self.points)])

    def grid_points(self, grid: VoxelGrid) -> Array:
        """(N, 3) float32 grid coordinates, as a `Batch` holds them."""
        return transform_points(grid.cell_from_ground, self.points).astype(np.float32)


def example_of(recording: Recording, spec: ModelSpec, data: DataConfig) -> Example:
    """Its points are the scan's, or else the disparity map's, or else SGBM's."""
    view = Preprocessor(recording.rig, spec)
    padded = view.inputs(*view.fit(recording.left, recording.right))
    rig = view.rig.with_mounting(Mounting(data.camera_height))
    left, right = (padded[eye][0, : rig.height, : rig.width] for eye in ("left", "right"))
    if recording.scan is not None:
        points = recording.scan[recording.scan[:, 2] > 0]
    elif recording.disparity is not None:
        points = points_of(recording.disparity, recording.rig)
    else:
        points = points_of(checked_sgbm(as_grey(left), as_grey(right), _SGBM_DISPARITIES), rig)
    boxes = labelled_boxes(recording, spec.classes, data)
    return Example(left, right, rig, in_ground(points, rig), boxes)


def batch_of(examples: Sequence[Example], spec: ModelSpec) -> Batch:
    """Padded as the Detector pads, to the largest. Boxes outside the volume are left out."""
    largest = np.max([each.left.shape[:2] for each in examples], 0)
    size = [padded_side(side, spec) for side in largest]
    frames = zip(*(_arrays(each, size, spec) for each in examples), strict=True)
    left, right, projections, depth, *lists = ([*map(torch.from_numpy, part)] for part in frames)
    return Batch(*map(torch.stack, (left, right, projections, depth)), *lists)  # type: ignore[call-arg,arg-type]


def _arrays(example: Example, size: list[int], spec: ModelSpec) -> list[Array]:
    rig, grid, boxes = example.rig, spec.volume, example.boxes
    margins = (0, size[0] - rig.height), (0, size[1] - rig.width)
    optical = transform_points(example.mounting.optical_from_ground, example.points)
    disparity = lidar_disparity(optical, rig, nearest=grid.origin[0])
    depth = np.divide(rig.fx * rig.baseline, disparity, out=disparity, where=disparity > 0)
    lowest, highest = grid.bounds[:, :2]
    boxes = boxes[((boxes.centers[:, :2] >= lowest) & (boxes.centers[:, :2] < highest)).all(1)]
    outlines = (
        image_boxes(boxes, rig, example.mounting),
        project(boxes.centers, example.projections[0]),
    )
    return [
        *(np.pad(image, (*margins, (0, 0)), "edge") for image in (example.left, example.right)),
        (example.projections @ grid.ground_from_index).astype(np.float32),
        np.pad(depth, margins),
        example.grid_points(grid),
        boxes.to_array().astype(np.float32),
        np.array([spec.classes.index(name) for name in boxes.labels], np.int64),
        np.hstack(outlines).astype(np.float32),
    ]
