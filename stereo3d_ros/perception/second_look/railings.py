"""Railings, mesh and patterned bars, which the network smooths into what lies behind them.

Where its disparity leaves the two images unlike, short pieces of the rows are matched again.
"""

import numpy as np

from stereo3d_ros.geometry import loops
from stereo3d_ros.perception.second_look.found import Spans
from stereo3d_ros.perception.second_look.strips import Strips

_BLOCK = 32  # columns, as in loops.c
_MAX_BLOCKS = 256


def find_railings(strips: Strips) -> tuple[Spans, float]:
    """Also the correlation of the two images' details, as the network pairs them."""
    spans, agreement = np.empty((_MAX_BLOCKS, 5), np.int64), np.empty(1, np.float32)
    seen = strips.left, strips.right, strips.maps.disparity
    spans = spans[: loops.match_railings(*seen, spans, agreement, strips.pixels, strips.max_shift)]
    return _agreed(spans) if len(spans) >= 3 else spans[:0], agreement.item()


def _agreed(spans: Spans) -> Spans:
    """A chance match has no neighbours that agree, and a thin thing is long."""
    places = spans.T[[0, 1, 3]] // [[1], [_BLOCK], [1]]
    rows, blocks, shifts = np.abs(places[:, None] - places[..., None])
    agrees = (rows <= 2) & (blocks <= 3) & (shifts <= 1)
    return np.asarray(spans[(agrees.sum(axis=1) >= 3) & (agrees & (blocks > 0)).any(axis=1)])
