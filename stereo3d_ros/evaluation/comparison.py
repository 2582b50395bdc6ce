"""Two runs side by side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import (
    FlatMetrics,
    Metrics,
    direction,
    formatted,
    matches,
    percent,
)
from stereo3d_ros.evaluation.metrics.match_result import positions
from stereo3d_ros.evaluation.metrics.matching import (
    MATCH_DISTANCE,
    distances_between,
    nearest_pairs,
)
from stereo3d_ros.evaluation.metrics.overlaps import check_crowding
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.text import Table

MAIN_METRICS = (
    *("frames", "ap40/*/bev/*/moderate", "ap40/*/3d/*/moderate"),
    *(f"distance/*/all/{name}" for name in ("recall", "precision", "range_error_m")),
    *("obstacles/f_score", "obstacles/iou", "tracking/*/mota", "tracking/*/id_switches"),
    *("stream/rate_hz", "stream/gaps", "stream/boxes_per_frame", "steadiness/*_percent"),
    *("steadiness/median_jitter_m", "latency_ms/*/p50", "latency_ms/total/p95"),
)


def changes(a: FlatMetrics, b: FlatMetrics) -> dict[str, Metrics]:
    """Each metric that either run has -> both values, the change, and which run is better."""
    compared = {}
    for name in a | b:
        old, new = a.get(name), b.get(name)
        if old is None and new is None:
            continue
        change = None if old is None or new is None else new - old
        gain = direction(name) * round(change or 0, 2)
        better = "B" if gain > 0 else "A" if gain < 0 else None
        compared[name] = {"a": old, "b": new, "change": change, "better": better}
    return compared


def changes_table(compared: dict[str, Metrics], patterns: Sequence[str]) -> Table:
    """The rows of `changes` that any pattern matches."""
    rows = [
        [
            name,
            formatted(row["a"]),
            formatted(row["b"]),
            formatted(row["change"], "+"),
            row["better"] or "",
        ]
        for name, row in compared.items()
        if any(matches(name, pattern) for pattern in patterns)
    ]
    return Table("Scores", ["metric", "A", "B", "B - A", "better"], rows)


def shared_frames(a: Sequence[Frame], b: Sequence[Frame]) -> list[tuple[Frame, Frame]]:
    """The frames that both runs have, by name or else by stamp, in A's order."""
    named = {frame.name: frame for frame in b if frame.name is not None}
    stamped = {frame.stamp_ns: frame for frame in b if frame.stamp_ns is not None}
    pairs = []
    for frame in a:
        other = named.get(frame.name or "") or stamped.get(frame.stamp_ns or -1)
        if other is not None and not (frame.name and other.name and frame.name != other.name):
            pairs.append((frame, other))
    return pairs


def matched_boxes(frame: Frame, other: Frame) -> tuple[tuple[int, ...], list[float]]:
    """How many boxes each run published in one frame, and the metres between those that match."""
    # Both in the same camera's frame, though only one of the runs may know KITTI's P2.
    projection = other.projection if frame.projection is None else frame.projection
    first, second = (replace(each, projection=projection).published for each in (frame, other))
    check_crowding(first, second)
    distances = distances_between(positions(first), positions(second))
    distances[first.types[:, None] != second.types] = np.inf
    return distances.shape, distances[nearest_pairs(distances, MATCH_DISTANCE)].tolist()


def agreement(a: Sequence[Frame], b: Sequence[Frame]) -> Metrics:
    """How alike two runs' boxes are on the frames that they share. It needs no truth."""
    with Tally() as tally:
        for pair in shared_frames(a, b):
            add_agreement(tally, *pair)
        return agreement_metrics(tally)


def add_agreement(tally: Tally, frame: Frame, other: Frame) -> int:
    """Add one shared frame, and give the number of its boxes that only one run has."""
    (in_a, in_b), shifts = matched_boxes(frame, other)
    tally.sums["shared frames"] += 1
    tally.sums["in a"] += in_a
    tally.sums["in b"] += in_b
    tally.add("shift", shifts)
    return in_a + in_b - 2 * len(shifts)


def agreement_metrics(tally: Tally) -> Metrics:
    """Of all that `add_agreement` was given."""
    both, in_a, in_b = tally.count("shift"), tally.sums["in a"], tally.sums["in b"]
    return {
        "shared_frames": tally.sums["shared frames"],
        "boxes_in_both": both,
        "only_in_a": in_a - both,
        "only_in_b": in_b - both,
        "agreement_percent": percent(2 * both, in_a + in_b),
        "median_shift_m": tally.quantile("shift", 0.5),
        "max_shift_m": tally.quantile("shift", 1),
    }


def agreement_table(metrics: Metrics) -> Table:
    """The result of `agreement`."""
    labels: tuple[str, ...] = (
        "Frames in both runs",
        "Boxes in both",
        "Boxes only in A",
        "Boxes only in B",
    )
    labels += ("Agreement, %", "Shift, median, m", "Shift, largest, m")
    rows = [
        [label, formatted(value)] for label, value in zip(labels, metrics.values(), strict=True)
    ]
    return Table("Boxes of A against those of B", [], rows)
