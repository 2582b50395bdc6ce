"""What the second look finds: entries of the maps, or stretches of their rows."""

from typing import NamedTuple

import numpy as np

from stereo3d_ros.perception.disparity_map import Map
from stereo3d_ros.perception.second_look.strips import Indices, Strips

_MAX_GAP = 1.0  # m between two parts of one thing


class Found(NamedTuple):
    """(N,) entries of the maps, and their disparities in the input's pixels."""

    rows: Indices
    columns: Indices
    disparity: Map


class Spans(NamedTuple):
    """(N,) stretches of the strips' rows, with the shift at each end."""

    rows: Indices
    starts: Indices
    ends: Indices
    first: Indices
    last: Indices

    def taken(self, which: Indices) -> "Spans":
        return Spans(*(each[which] for each in self))


_NONE = np.empty(0, np.intp)
NOTHING = Found(_NONE, _NONE, np.empty(0, np.float32))
NO_SPANS = Spans(_NONE, _NONE, _NONE, _NONE, _NONE)


def joined(strips: Strips, parts: list[Spans]) -> Found:
    """The spans' entries, and those between neighbours at one depth, where a match was missed."""
    together = np.concatenate(parts, axis=1)
    if not together.size:
        return NOTHING
    rows, starts, ends, first, last = together[:, np.lexsort(together[1::-1])]
    metres = (starts[1:] - ends[:-1]) * strips.maps.preprocessor.rig.baseline / last[:-1]
    is_joined = (np.diff(rows) == 0) & (np.abs(first[1:] - last[:-1]) <= 1) & (metres < _MAX_GAP)
    ends[:-1] = np.maximum(ends[:-1], starts[1:] * is_joined)

    counts = ends // 2 - starts // 2 + 1
    owner, along = runs_of(counts)
    shifts = first[owner] + along * ((last - first) / np.maximum(counts - 1, 1))[owner]
    disparity = (shifts * strips.pixels).astype(np.float32)
    return Found(rows[owner], starts[owner] // 2 + along, disparity)


def runs_of(counts: Indices) -> tuple[Indices, Indices]:
    """[2, 3] -> [0, 0, 1, 1, 1] and [0, 1, 0, 1, 2]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
