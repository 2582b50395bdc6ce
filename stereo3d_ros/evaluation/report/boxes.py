"""What the report says of each box in a frame. A result and its true box are one entry."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.evaluation.frame import NO_TRACK, Frame
from stereo3d_ros.evaluation.metrics.distance import pair_errors
from stereo3d_ros.evaluation.metrics.match_result import MatchResult, ranges
from stereo3d_ros.evaluation.metrics.rules import DONT_CARE
from stereo3d_ros.evaluation.report.shapes import area_shape, box_shape
from stereo3d_ros.evaluation.report.tracks import TrackChanges, track_ids
from stereo3d_ros.sources.kitti import KittiLabels

MAX_BOXES = 300  # drawn in a frame

# What can be amiss with a box, gravest first, and the letter that its key starts with.
_FLAGS = {"missed": "M", "false": "F", "back to front": "B", "lost track": "L", "new track": "N"}
_OCCLUSIONS = {1: "partly hidden", 2: "largely hidden"}


@dataclass
class BoxEntry:
    kind: str  # missed, false, found, ignored, lost, or (with no truth) result
    frame: Frame
    label: KittiLabels  # one row
    track: int = NO_TRACK
    true_label: KittiLabels | None = None
    flags: list[str] = field(default_factory=list)  # gravest first
    facts: dict[str, str] = field(default_factory=dict)

    @property
    def range(self) -> float:
        return float(ranges(self.label)[0])


def entries_of(
    frame: Frame,
    matched: MatchResult | None,
    changes: TrackChanges | None,
    classes: Collection[str],
) -> list[BoxEntry]:
    """Those with something amiss come first, and near ones before far ones."""
    entries = list(_results(frame))
    if matched is not None:
        _judge(entries, matched)
        entries += _unmatched_truth(frame, matched)
        scored = {name.lower() for name in classes}
        for entry in entries:
            if entry.kind == "ignored" and entry.label.types[0].lower() not in scored:
                entry.facts["why"] = "its class is not scored"
    if changes is not None:
        for entry in entries:
            entry.flags += ["new track"] * (entry.track in changes.gained)
        entries += _lost(changes)

    def order(entry: BoxEntry) -> tuple[int, bool, float]:
        gravity = list(_FLAGS).index(entry.flags[0]) if entry.flags else len(_FLAGS)
        return gravity, entry.kind == "ignored", entry.range

    return sorted(entries, key=order)


def boxes_data(entries: list[BoxEntry]) -> list[dict[str, Any]]:
    """What the page draws and lists. Each flagged box gets a short key, such as M1."""
    counts: Counter[str] = Counter()
    boxes = []
    for entry in entries[:MAX_BOXES]:
        box = _area(entry) if entry.label.types[0].lower() == DONT_CARE.lower() else _box(entry)
        if entry.flags:
            counts[letter := _FLAGS[entry.flags[0]]] += 1
            box["key"] = f"{letter}{counts[letter]}"
        boxes.append({"kind": entry.kind, "flags": entry.flags} | box)
    return boxes


def is_reversed(matched: MatchResult) -> NDArray[np.bool_]:
    """(K,) whether each of `matched.hits` is back to front."""
    true_rows, result_rows = matched.hits
    return pair_errors(matched.truth[true_rows], matched.results[result_rows]).turns > np.pi / 2


def _results(frame: Frame) -> Iterator[BoxEntry]:
    results = frame.published
    for row, track in enumerate(track_ids(results)):
        facts = {} if results.scores is None else {"score": f"{results.scores[row]:.2f}"}
        yield BoxEntry("result", frame, results[row], track, facts=facts)


def _judge(results: list[BoxEntry], matched: MatchResult) -> None:
    true_rows = dict(zip(matched.result_rows.tolist(), matched.truth_rows.tolist(), strict=True))
    turned = set(matched.hits[1][is_reversed(matched)].tolist())
    for row, (entry, is_false) in enumerate(zip(results, matched.false, strict=True)):
        if is_false:
            entry.kind, entry.flags = "false", ["false"]
        elif row not in true_rows:
            entry.kind, entry.facts["why"] = "ignored", "in an area that is not labelled"
        else:
            entry.kind, entry.true_label = "found", matched.truth[true_rows[row]]
            entry.facts |= _errors(entry.true_label, entry.label)
            entry.flags += ["back to front"] * (row in turned)
            if not matched.required[true_rows[row]]:
                entry.kind, entry.facts["why"] = "ignored", "its true box does not count"


def _errors(true: KittiLabels, found: KittiLabels) -> dict[str, str]:
    def offset(metres: float, less: str, more: str) -> str:
        side = f" {more if metres > 0 else less}" if round(metres, 2) else ""
        return f"{abs(metres):.2f} m{side}"

    along, across, turn, sizes = (each[0] for each in pair_errors(true, found))
    height, width, length = (f"{round(each, 2) + 0.0:+.2f}" for each in sizes)
    return {
        "range error": offset(along, "too near", "too far"),
        "lateral error": offset(across, "to the left", "to the right"),
        "heading error": f"{np.degrees(turn):.0f}°",
        "size error": f"length {length}, width {width}, height {height} m",
    }


def _unmatched_truth(frame: Frame, matched: MatchResult) -> Iterator[BoxEntry]:
    truth = matched.truth
    for row in np.setdiff1d(np.arange(len(truth)), matched.truth_rows).tolist():
        entry = BoxEntry("missed", frame, truth[row])
        if matched.required[row]:
            entry.flags.append("missed")
        else:
            entry.kind, entry.facts["why"] = "ignored", "a true box, too hidden or cut off"
        if occlusion := _OCCLUSIONS.get(int(truth.occluded[row])):
            entry.facts["occlusion"] = occlusion
        if (cut := 100 * truth.truncated[row]) >= 1:
            entry.facts["outside the image"] = f"{cut:.0f}%"
        yield entry


def _lost(changes: TrackChanges) -> Iterator[BoxEntry]:
    for entry in _results(changes.before):
        if entry.track in changes.lost:
            entry.kind, entry.flags = "lost", ["lost track"]
            entry.facts["drawn as in frame"] = changes.before.title
            yield entry


def _box(entry: BoxEntry) -> dict[str, Any]:
    shapes = [box_shape(entry.kind, entry.frame, entry.label)]
    if entry.true_label is not None:
        layer = "true" if entry.kind == "found" else entry.kind
        shapes.append(box_shape(layer, entry.frame, entry.true_label))
    name = str(entry.label.types[0]) + ("" if entry.track == NO_TRACK else f" #{entry.track}")
    return {
        "name": name,
        "range": f"{entry.range:.0f} m",
        "facts": [("range", f"{entry.range:.1f} m"), *entry.facts.items()],
        "shapes": shapes,
    }


def _area(entry: BoxEntry) -> dict[str, Any]:
    shapes = [area_shape(entry.kind, entry.label)]
    return {"name": "An area that is not labelled", "facts": [], "shapes": shapes}
