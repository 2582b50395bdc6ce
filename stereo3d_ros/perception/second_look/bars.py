"""Level bars with no pattern, such as a barrier's arm, whose depth shows only at their ends."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import Map, Mask
from stereo3d_ros.perception.second_look.found import NO_SPANS, Spans, runs_of
from stereo3d_ros.perception.second_look.strips import EDGE, LEAST_SHIFT, Indices, Strips

_MIN_LENGTH = 14  # columns
_MIN_METRES = 0.35
_MAX_THICKNESS = 0.3  # m
_MAX_SLANT = 0.25  # of the shift, from one end to the other
_MAX_GREY_GAP = 0.15
_OUTLINED = 0.6  # of a bar's length, along which it must differ from what is above and below
_SAMPLES = np.linspace(0.1, 0.9, 9)


class _Runs(NamedTuple):
    """(N,) stretches of a row from one edge to the next, and their grey levels."""

    rows: Indices
    starts: Indices
    ends: Indices
    greys: Map
    slopes: NDArray[np.int16]  # (2, N) at the start and the end


def find_bars(strips: Strips) -> Spans:
    ours, theirs = _runs(strips.left, strips.left_slopes), _runs(strips.right, strips.right_slopes)
    firsts = theirs.rows.searchsorted(ours.rows)
    counts = theirs.rows.searchsorted(ours.rows, "right") - firsts
    a, along = runs_of(counts)
    b = firsts[a] + along
    first, last = ours.starts[a] - theirs.starts[b], ours.ends[a] - theirs.ends[b]
    least, length = np.minimum(first, last), ours.ends[a] - ours.starts[a]
    slant = np.minimum(_MAX_SLANT * least, 0.03 * length)
    is_match = (least >= 0) & (least <= strips.max_shift) & (np.abs(first - last) <= 1 + slant)
    is_match &= np.abs(ours.greys[a] - theirs.greys[b]) < _MAX_GREY_GAP * ours.greys[a] + 4
    is_match &= (np.sign(ours.slopes[:, a]) == np.sign(theirs.slopes[:, b])).all(axis=0)
    a, first, last = a[is_match], first[is_match], last[is_match]
    # Of several matches the furthest counts, so that a repeat makes nothing up.
    is_furthest = np.append(a[1:] != a[:-1], True)[: len(a)]
    a, first, last = a[is_furthest], first[is_furthest], last[is_furthest]

    rows, starts, ends = ours.rows[a], ours.starts[a], ours.ends[a]
    middles, least = (starts + ends) // 2, np.minimum(first, last)
    behind = strips.network_shifts(rows, middles)
    is_open = ~strips.maps.confident[rows, middles // 2]
    # Where the network's own answer is wrong, each image shows the bar where the other does not.
    greys, gap = ours.greys[a], (least - behind).astype(np.intp)
    inner = (gap[:, None] * _SAMPLES[1:-1]).clip(0, ends[:, None] - starts[:, None]).astype(np.intp)
    row, last_column = rows[:, None], strips.left.shape[1] - 1
    past_end = strips.right[row, ((ends - last + gap)[:, None] - inner).clip(0, last_column)]
    before_start = strips.left[row, ((starts - gap)[:, None] + inner).clip(0, last_column)]
    is_refuted = gap >= np.maximum(3, 0.1 * behind)
    for outside in (past_end, before_start):
        is_refuted &= (np.abs(outside - greys[:, None]) > EDGE).mean(axis=1) > 0.7
    baseline = strips.maps.preprocessor.rig.baseline
    is_new = (is_refuted | (is_open & (np.abs(gap) < 0.1 * least))) & (least >= LEAST_SHIFT)
    is_new &= (ends - starts) * baseline > _MIN_METRES * least
    rows, starts, ends, first, last = (e[is_new] for e in (rows, starts, ends, first, last))
    if not len(rows):
        return NO_SPANS
    reach = _MAX_THICKNESS / baseline * least[is_new] / 2
    is_bar = _is_bar(strips, rows, starts, ends, greys[is_new], reach)
    return Spans(*(each[is_bar] for each in (rows, starts, ends, first, last)))


def _runs(image: NDArray[np.uint8], slopes: NDArray[np.int16]) -> _Runs:
    size, width = cv2.convertScaleAbs(slopes).ravel(), image.shape[1]
    middle = size[1:-1]
    edges = np.flatnonzero((middle >= EDGE) & (middle > size[:-2]) & (middle >= size[2:])) + 1
    at = np.flatnonzero(np.diff(edges) >= _MIN_LENGTH)
    both = edges[[at, at + 1]]
    both = both[:, both[0] // width == both[1] // width]
    rows, (starts, ends) = both[0] // width, both % width
    greys = image[rows[:, None], _along(starts, ends)].astype(np.float32)
    is_even = np.ptp(greys, axis=1) < 2 * EDGE
    parts = rows, starts, ends, greys.mean(axis=1), slopes.ravel()[both]
    return _Runs(*(each[..., is_even] for each in parts))


def _along(starts: Indices, ends: Indices) -> Indices:
    return np.asarray(starts[:, None] + (ends - starts)[:, None] * _SAMPLES, np.intp)


def _is_bar(
    strips: Strips, rows: Indices, starts: Indices, ends: Indices, greys: Map, reach: Map
) -> Mask:
    """Whether each run has an outline above and below within `reach` rows, and a free end.

    A blank wall between two posts has ends too, but they go on above and below it.
    """
    image, last_row = strips.left, len(strips.left) - 1
    steps = np.arange(1, int(np.ceil(reach.max())) + 2)[:32]
    is_within = steps <= np.ceil(reach)[:, None] + 1
    along, outlines, gaps = _along(starts, ends)[:, None], [], []
    for direction in (-1, 1):
        at = (rows[:, None] + direction * steps).clip(0, last_row)
        differs = np.abs(image[at[..., None], along] - greys[:, None, None]) > EDGE
        is_outline = (differs.mean(axis=2) >= _OUTLINED) & is_within
        gaps.append(is_outline.argmax(axis=1) + 1)
        outlines.append(is_outline.any(axis=1))
    is_thin = outlines[0] & outlines[1] & (gaps[0] + gaps[1] <= reach + 3)
    is_long = ends - starts > 3 * (gaps[0] + gaps[1] - 1) * 2

    strength = cv2.dilate(cv2.convertScaleAbs(strips.left_slopes), np.ones((1, 3), np.uint8))
    above, below = (rows - gaps[0] - 1).clip(0), (rows + gaps[1] + 1).clip(0, last_row)
    is_free = [
        np.minimum(strength[above, end], strength[below, end]) < EDGE for end in (starts, ends)
    ]
    return np.asarray(is_thin & is_long & (is_free[0] | is_free[1]))
