"""IoU of true and found boxes, for many frames at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.metrics.matching import MATCH_DISTANCE, distances_between
from stereo3d_ros.evaluation.metrics.rules import DONT_CARE, IOU_THRESHOLDS, of_class
from stereo3d_ros.geometry import Floats
from stereo3d_ros.geometry.iou import paired_ious
from stereo3d_ros.sources.kitti import KittiLabels

Indices = NDArray[np.intp]

MAX_BOXES_IN_A_FRAME = 2000
MAX_CLOSE_PAIRS = 1_000_000  # in a frame; as many as 1,000 boxes of each side on one spot make
_PAIRS_AT_ONCE = 3_500  # their arrays fit a core's cache


class Candidates(NamedTuple):
    """The P pairs that overlap by any threshold, by true row and then by falling IoU."""

    counts: Indices  # (N,) each true row's
    result_rows: NDArray[np.int32]  # (P,)
    grades: NDArray[np.int8]  # (P,) how many of IOU_THRESHOLDS the pair is over

    def of(self, rows: NDArray[np.bool_]) -> "Candidates":
        """Those of the (N,) chosen true rows."""
        keep = np.repeat(rows, self.counts)
        return Candidates(self.counts * rows, self.result_rows[keep], self.grades[keep])


@dataclass(frozen=True)
class Overlaps:
    """The frames' rows end to end, and the pairs of them that overlap in a frame."""

    truth: KittiLabels
    results: KittiLabels
    candidates: dict[str, Candidates]  # by "2d", "bev" and "3d"
    unlabelled: Floats  # (M,) the most of each result's image box that one DontCare area covers

    @classmethod
    def between(cls, truth: Sequence[KittiLabels], results: Sequence[KittiLabels]) -> "Overlaps":
        """From the same frames' truth and results."""
        true_counts, counts = (np.array([*map(len, side)], np.intp) for side in (truth, results))
        all_truth, all_results = end_to_end(truth), end_to_end(results)
        true_boxes, found_boxes = _upright(all_truth), _upright(all_results)
        dont_care = of_class(all_truth, DONT_CARE)
        unlabelled = np.zeros(len(all_results))

        # Each true row goes with the results of its frame.
        firsts, lengths = (np.repeat(x, true_counts) for x in (counts.cumsum() - counts, counts))
        batch = lengths.cumsum() // _PAIRS_AT_ONCE
        parts: dict[str, list[Candidates]] = {"2d": [], "bev": [], "3d": []}
        for rows in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1):
            place = np.repeat(np.arange(len(rows)), lengths[rows])
            offsets = firsts[rows] - (lengths[rows].cumsum() - lengths[rows])
            t, r = rows[place], offsets[place] + np.arange(len(place))
            image_iou, covered = image_overlaps(
                all_truth.boxes_2d.take(t, axis=0), all_results.boxes_2d.take(r, axis=0)
            )
            areas = dont_care[t]
            np.maximum.at(unlabelled, r[areas], covered[areas])
            ious = image_iou, *paired_ious(true_boxes.take(t, axis=0), found_boxes.take(r, axis=0))
            for part, iou in zip(parts.values(), ious, strict=True):
                part.append(_candidates(place, r, np.where(areas, 0, iou), len(rows)))

        candidates = {
            metric: Candidates(*map(np.concatenate, zip(*parts.pop(metric), strict=True)))
            for metric in list(parts)
        }
        return cls(all_truth, all_results, candidates, unlabelled)


def check_crowding(first: KittiLabels, second: KittiLabels) -> None:
    """Boxes on one spot must be compared each with each, which grows with their square."""
    if (most := max(len(first), len(second))) > MAX_BOXES_IN_A_FRAME:
        raise Stereo3DError(
            f"A frame has {most} boxes, and the limit is {MAX_BOXES_IN_A_FRAME}. "
            "Keep the best ones."
        )
    if len(first) * len(second) > MAX_CLOSE_PAIRS:
        distances = distances_between(first.locations[:, ::2], second.locations[:, ::2])
        if (close := int((distances <= MATCH_DISTANCE).sum())) > MAX_CLOSE_PAIRS:
            raise Stereo3DError(
                f"A frame's boxes are piled up: {close:,} pairs lie within {MATCH_DISTANCE:g} m, "
                f"and the limit is {MAX_CLOSE_PAIRS:,}. Suppress the duplicates (NMS) first."
            )


def _candidates(rows: Indices, result_rows: Indices, iou: Floats, row_count: int) -> Candidates:
    over = np.flatnonzero(iou > IOU_THRESHOLDS[0])
    order = over[np.argsort(-iou[over])]
    if (np.diff(iou[order]) == 0).any():  # a tie goes to the first, which needs the slower sort
        order = over[np.argsort(-iou[over], kind="stable")]
    over = order[np.argsort(rows[order].astype(np.min_scalar_type(row_count)), kind="stable")]
    grades = np.searchsorted(IOU_THRESHOLDS, iou[over])
    counts = np.bincount(rows[over], minlength=row_count)
    return Candidates(counts, result_rows[over].astype(np.int32), grades.astype(np.int8))


def image_overlaps(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """IoU, and the share of b within a, of (..., 4) left, top, right, bottom, which broadcast."""
    width, height = (
        np.maximum(np.minimum(a[..., k + 2], b[..., k + 2]) - np.maximum(a[..., k], b[..., k]), 0)
        for k in (0, 1)
    )
    shared = width * height
    area_a, area_b = ((x[..., 2] - x[..., 0]) * (x[..., 3] - x[..., 1]) for x in (a, b))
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
