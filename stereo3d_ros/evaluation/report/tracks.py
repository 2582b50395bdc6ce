"""The tracks that a frame gained and lost."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from stereo3d_ros.evaluation.frame import NO_TRACK, Frame
from stereo3d_ros.sources.kitti import KittiLabels


class TrackChanges(NamedTuple):
    """Track ids, against the frame `before`."""

    before: Frame
    gained: set[int]
    lost: set[int]


def track_changes(frames: Sequence[Frame]) -> dict[Frame, TrackChanges]:
    """Of the frames that have any. The first of a sequence has none."""
    changes = {}
    for before, frame in pairwise(frames):
        old, new = (set(track_ids(each.published)) - {NO_TRACK} for each in (before, frame))
        if old != new and frame.sequence is not None and frame.sequence == before.sequence:
            changes[frame] = TrackChanges(before, new - old, old - new)
    return changes


def track_ids(labels: KittiLabels) -> list[int]:
    """One for each row, which may be NO_TRACK."""
    return [NO_TRACK] * len(labels) if labels.track_ids is None else labels.track_ids.tolist()
