"""What the second look finds: entries of the maps, or stretches of their rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import Map
from stereo3d_ros.perception.second_look.strips import Indices, Strips

_MAX_GAP = 1.0  # m between two parts of one thing


class Found(NamedTuple):
    """(N,) entries of the maps, and their disparities in the input's pixels."""

    rows: Indices
    columns: Indices
    disparity: Map


Spans = NDArray[np.int64]
"""(N, 5) stretches of the strips' rows: the row, the start, the end, and the shift at each."""

_NONE = np.empty(0, np.intp)
NOTHING = Found(_NONE, _NONE, np.empty(0, np.float32))


def joined(strips: Strips, parts: list[Spans]) -> Found:
    """The spans' entries, and those between neighbours at one depth, where a match was missed."""
    together = np.concatenate(parts).T
    if not together.size:
        return NOTHING
    rows, starts, ends, first, last = together[:, np.lexsort(together[1::-1])]
    metres = (starts[1:] - ends[:-1]) * strips.maps.preprocessor.rig.baseline / last[:-1]
    is_joined = (np.diff(rows) == 0) & (np.abs(first[1:] - last[:-1]) <= 1) & (metres < _MAX_GAP)
    ends[:-1] = np.maximum(ends[:-1], starts[1:] * is_joined)

    counts = ends // 2 - starts // 2 + 1
    owner = np.arange(len(counts)).repeat(counts)
    along = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    shifts = first[owner] + along * ((last - first) / np.maximum(counts - 1, 1))[owner]
    disparity = (shifts * strips.pixels).astype(np.float32)
    return Found(rows[owner], starts[owner] // 2 + along, disparity)
