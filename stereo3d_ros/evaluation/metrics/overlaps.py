"""IoU of true and found boxes, for all the frames of a data set at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.metrics.rules import DONT_CARE, of_class
from stereo3d_ros.geometry import Floats, paired_iou_3d, paired_iou_bev
from stereo3d_ros.sources.kitti import KittiLabels

Indices = NDArray[np.intp]

MAX_BOXES_IN_A_FRAME = 2000
_PAIRS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Overlaps:
    """The frames' rows end to end, and the P pairs of them that overlap in a frame."""

    truth: KittiLabels
    results: KittiLabels
    truth_frames: Indices  # (N,) each true row's frame
    truth_rows: Indices  # (P,)
    result_rows: Indices  # (P,)
    iou: dict[str, Floats]  # "2d", "bev" and "3d" -> (P,)
    unlabelled: Floats  # (M,) the most of each result's image box that one DontCare area covers

    @classmethod
    def between(cls, truth: Sequence[KittiLabels], results: Sequence[KittiLabels]) -> "Overlaps":
        """From the same frames' truth and results."""
        counts = np.array([(len(t), len(r)) for t, r in zip(truth, results, strict=True)], np.intp)
        counts = counts.reshape(-1, 2)
        if counts.max(initial=0) > MAX_BOXES_IN_A_FRAME:
            raise Stereo3DError(
                f"A frame has {counts.max()} boxes, and the limit is {MAX_BOXES_IN_A_FRAME}. "
                "Keep the best ones."
            )
        all_truth, all_results = end_to_end(truth), end_to_end(results)
        true_boxes, found_boxes = _upright(all_truth), _upright(all_results)
        dont_care = of_class(all_truth, DONT_CARE)
        unlabelled = np.zeros(len(all_results))

        starts = counts.cumsum(axis=0) - counts
        batch = counts.prod(axis=1).cumsum() // _PAIRS_AT_ONCE
        batches = []
        for frames in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(batch)) + 1):
            t, r = _all_pairs(starts[frames], counts[frames])
            image_iou, covered = image_overlaps(all_truth.boxes_2d[t], all_results.boxes_2d[r])
            areas = dont_care[t]
            np.maximum.at(unlabelled, r[areas], covered[areas])
            t, r, image_iou = t[~areas], r[~areas], image_iou[~areas]
            bev_iou = paired_iou_bev(true_boxes[t], found_boxes[r])
            touch = (image_iou > 0) | (bev_iou > 0)
            t, r = t[touch], r[touch]
            volume_iou = paired_iou_3d(true_boxes[t], found_boxes[r])
            batches.append((t, r, image_iou[touch], bev_iou[touch], volume_iou))

        t, r, *ious = map(np.concatenate, zip(*batches, strict=True))
        truth_frames = np.repeat(np.arange(len(counts)), counts[:, 0])
        iou = dict(zip(("2d", "bev", "3d"), ious, strict=True))
        return cls(all_truth, all_results, truth_frames, t, r, iou, unlabelled)


def image_overlaps(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """IoU, and the share of b within a, of (..., 4) left, top, right, bottom, which broadcast."""
    sides = np.minimum(a[..., 2:], b[..., 2:]) - np.maximum(a[..., :2], b[..., :2])
    shared = sides.clip(min=0).prod(axis=-1)
    area_a, area_b = ((box[..., 2:] - box[..., :2]).prod(axis=-1) for box in (a, b))
    return shared / np.maximum(area_a + area_b - shared, 1e-12), shared / np.maximum(area_b, 1e-12)


def end_to_end(frames: Sequence[KittiLabels]) -> KittiLabels:
    """All rows in one table. Rows with no score get 1, so that truth can stand as results."""
    table = np.ones((sum(map(len, frames)), KittiLabels.empty().table().shape[1]))
    types: list[str] = []
    for labels in filter(len, frames):
        rows = labels.table()
        table[len(types) : len(types) + len(rows), : rows.shape[1]] = rows
        types += labels.types.tolist()
    return KittiLabels.from_table(types, table)


def _upright(labels: KittiLabels) -> Floats:
    """(N, 7) x, y, z, length, width, height, yaw, on the camera's axes turned so that z is up."""
    height, width, length = labels.dimensions.clip(min=0).T
    x, y, z = labels.locations.T
    return np.column_stack([x, z, height / 2 - y, length, width, height, -labels.rotations])


def _all_pairs(starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Each true row with each result row of its frame, from (F, 2) first rows and row counts."""
    pairs = counts.prod(axis=1)
    frame = np.repeat(np.arange(len(pairs)), pairs)
    row, column = np.divmod(
        np.arange(pairs.sum()) - (pairs.cumsum() - pairs)[frame], counts[frame, 1]
    )
    return starts[frame, 0] + row, starts[frame, 1] + column
