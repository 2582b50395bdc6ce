"""Recall, precision and box errors by distance band."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stereo3d_ros.evaluation.metrics import percent, quantile
from stereo3d_ros.evaluation.metrics.match_result import MatchResult, positions, ranges
from stereo3d_ros.evaluation.metrics.overlaps import end_to_end
from stereo3d_ros.evaluation.metrics.rules import of_class
from stereo3d_ros.geometry import Floats, wrap_angles
from stereo3d_ros.sources.kitti import KittiLabels

BANDS = {f"{m}-{m + 10}": (m, m + 10.0) for m in range(0, 60, 10)} | {"60+": (60, np.inf)}  # m
ALL = "all"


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


def errors_by_distance(matches: Sequence[MatchResult], classes: Sequence[str]) -> dict[str, Any]:
    """class -> band, such as "10-20" -> metrics. Bands that hold no box are left out.

    Errors are medians over the boxes that were found. A positive range bias is too far. A box
    that is back to front counts as reversed, and its heading error is that of its axis.
    """
    true = end_to_end([each.truth[each.hits[0]] for each in matches])
    found = end_to_end([each.results[each.hits[1]] for each in matches])
    missed = end_to_end([each.truth[each.missed] for each in matches])
    false = end_to_end([each.results[each.false] for each in matches])

    along, across, turns, sizes = pair_errors(true, found)
    errors = {
        "range_error_m": abs(along),
        "range_bias_m": along,
        "lateral_error_m": abs(across),
        "size_error_m": abs(sizes).mean(axis=1),
        "heading_error_deg": np.degrees(np.minimum(turns, np.pi - turns)),
    }

    metrics: dict[str, Any] = {name: {} for name in classes}
    for name in classes:
        kinds = [(of_class(labels, name), ranges(labels)) for labels in (true, missed, false)]
        for band, (near, far) in (BANDS | {ALL: (0, np.inf)}).items():
            members = [named & (at >= near) & (at < far) for named, at in kinds]
            hits, misses, wrong = (int(mask.sum()) for mask in members)
            if hits + misses + wrong:
                metrics[name][band] = {
                    "true_boxes": hits + misses,
                    "false_positives": wrong,
                    "recall": percent(hits, hits + misses),
                    "precision": percent(hits, hits + wrong),
                    "reversed_percent": percent((turns[members[0]] > np.pi / 2).sum(), hits),
                } | {key: quantile(values[members[0]], 0.5) for key, values in errors.items()}
    return metrics
