"""Level bars with no pattern, such as a barrier's arm, whose depth shows only at their ends."""

import numpy as np

from stereo3d_ros.geometry import loops
from stereo3d_ros.perception.second_look.found import Spans
from stereo3d_ros.perception.second_look.strips import Strips

_MAX_BARS = 4096


def find_bars(strips: Strips) -> Spans:
    maps, spans = strips.maps, np.empty((_MAX_BARS, 5), np.int64)
    seen = strips.left, strips.right, maps.disparity, maps.confident
    baseline = maps.preprocessor.rig.baseline
    return spans[: loops.match_bars(*seen, spans, strips.pixels, strips.max_shift, baseline)]
