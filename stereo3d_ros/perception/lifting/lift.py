"""From 2D boxes to 3D boxes: check, segment, fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Boxes, Floats, StereoRig
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.lifting.boxes_2d import Boxes2D
from stereo3d_ros.perception.lifting.fit import fit_boxes
from stereo3d_ros.perception.lifting.samples import BoxSamples
from stereo3d_ros.perception.lifting.sizes import BUILT_IN, ClassSizes, Sizes
from stereo3d_ros.perception.lifting.surface import find_surfaces

MIN_SIDE = 2.0  # px
BORDER = 0.005  # of the image's longer side: a detector's box seldom quite reaches the border


@dataclass(frozen=True, eq=False)
class LiftedBoxes(Boxes):
    """`Boxes` in the order of their 2D boxes. Indexing gives plain `Boxes`."""

    indices: NDArray[np.intp]  # (N,) which 2D box each was
    quality: Floats  # (N,) 0 to 1: how far its place can be trusted. It is not a probability
    left_out: int  # 2D boxes with no usable depth


def lift(
    maps: DisparityMap, rig: StereoRig, found: Boxes2D, sizes: ClassSizes | Sizes | None = None
) -> LiftedBoxes:
    """`Scene.lift`. `rig` has the scene's mounting."""
    if not isinstance(sizes, ClassSizes):
        sizes = BUILT_IN if sizes is None else ClassSizes(sizes)
    labels = np.array(sizes.names(found.labels.tolist()), np.str_)
    limits = np.array([rig.width, rig.height] * 2) - 0.5
    boxes = found.boxes.clip(-0.5, limits)
    is_sound = np.isfinite(found.boxes).all(1) & np.isfinite(found.scores)
    indices = np.flatnonzero(is_sound & (boxes[:, 2:] - boxes[:, :2] >= MIN_SIDE).all(1))
    rows: Floats = np.empty((0, 7))
    quality: Floats = np.empty(0)
    if len(indices):
        boxes, ranges = boxes[indices], sizes.ranges(labels[indices].tolist())
        cut = np.abs(boxes - limits * (0, 0, 1, 1)) < 2 + BORDER * limits.max()
        surfaces = find_surfaces(BoxSamples(maps, rig, boxes), cut, ranges)
        usable = surfaces.usable
        indices, surfaces, cut = indices[usable], surfaces[usable], cut[usable]
        if len(indices):
            rows, costs = fit_boxes(surfaces, rig, boxes[usable], cut, ranges[usable])
            blur = surfaces.noise / (0.25 + 0.25 * np.hypot(rows[:, 3], rows[:, 4]))
            quality = (
                surfaces.certainty * 0.8 ** cut.sum(1) / (1 + blur**2) / (1 + (costs / 30) ** 2)
            )
    return LiftedBoxes(
        rows[:, :3],
        rows[:, 3:6],
        rows[:, 6],
        found.scores[indices],
        labels[indices],
        indices,
        quality,
        len(found.boxes) - len(indices),
    )
