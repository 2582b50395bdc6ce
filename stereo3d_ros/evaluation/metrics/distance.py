"""Recall, precision and box errors by distance band."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stereo3d_ros.evaluation.metrics import percent
from stereo3d_ros.evaluation.metrics.match_result import MatchResult, positions, ranges
from stereo3d_ros.evaluation.metrics.overlaps import end_to_end
from stereo3d_ros.evaluation.metrics.rules import of_class, present
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.geometry import Floats, wrap_angles
from stereo3d_ros.sources.kitti import KittiLabels

BANDS = {f"{m}-{m + 10}": (m, m + 10.0) for m in range(0, 60, 10)} | {"60+": (60, np.inf)}  # m
ALL = "all"
_BANDS_AND_ALL = BANDS | {ALL: (0, np.inf)}
_COUNTED = ("hits", "misses", "false", "reversed")
_ERRORS = ("range_error_m", "range_bias_m", "lateral_error_m", "size_error_m", "heading_error_deg")


class PairErrors(NamedTuple):
    """Of N results, each against its true box."""

    along: Floats  # (N,) metres along the line of sight; positive is too far
    across: Floats  # (N,) metres; positive is to the right
    turns: Floats  # (N,) radians, 0..pi; over a quarter turn is back to front
    sizes: Floats  # (N, 3) metres of height, width and length; positive is too large


def pair_errors(true: KittiLabels, found: KittiLabels) -> PairErrors:
    """Row for row."""
    offsets = positions(found) - positions(true)
    ray = positions(true) / np.maximum(ranges(true), 1e-9)[:, None]
    return PairErrors(
        (offsets * ray).sum(axis=1),
        offsets[:, 0] * ray[:, 1] - offsets[:, 1] * ray[:, 0],
        abs(wrap_angles(found.rotations - true.rotations)),
        found.dimensions - true.dimensions,
    )


def add_errors(tally: Tally, matches: Sequence[MatchResult], classes: Sequence[str]) -> None:
    """Some frames' boxes, for `errors_by_distance`."""
    true = end_to_end([each.truth[each.hits[0]] for each in matches])
    found = end_to_end([each.results[each.hits[1]] for each in matches])
    missed = end_to_end([each.truth[each.missed] for each in matches])
    false = end_to_end([each.results[each.false] for each in matches])

    along, across, turns, sizes = pair_errors(true, found)
    heading = np.degrees(np.minimum(turns, np.pi - turns))
    errors = abs(along), along, abs(across), abs(sizes).mean(axis=1), heading
    for name in present(classes, true, missed, false):
        kinds = [(of_class(labels, name), ranges(labels)) for labels in (true, missed, false)]
        for band, (near, far) in _BANDS_AND_ALL.items():
            hits, misses, wrong = (named & (at >= near) & (at < far) for named, at in kinds)
            masks = hits, misses, wrong, hits & (turns > np.pi / 2)
            for kind, mask in zip(_COUNTED, masks, strict=True):
                tally.sums[name, band, kind] += int(mask.sum())
            for kind, values in zip(_ERRORS, errors, strict=True):
                tally.add((name, band, kind), values[hits])


def errors_by_distance(tally: Tally, classes: Sequence[str]) -> dict[str, Any]:
    """class -> band, such as "10-20" -> metrics. Bands that hold no box are left out.

    Errors are medians over the boxes that were found. A positive range bias is too far. A box
    that is back to front counts as reversed, and its heading error is that of its axis.
    """
    metrics: dict[str, Any] = {name: {} for name in classes}
    for name, band in product(classes, _BANDS_AND_ALL):
        hits, misses, wrong, turned = (tally.sums[name, band, kind] for kind in _COUNTED)
        if hits + misses + wrong:
            metrics[name][band] = {
                "true_boxes": hits + misses,
                "false_positives": wrong,
                "recall": percent(hits, hits + misses),
                "precision": percent(hits, hits + wrong),
                "reversed_percent": percent(turned, hits),
            } | {kind: tally.quantile((name, band, kind), 0.5) for kind in _ERRORS}
    return metrics
