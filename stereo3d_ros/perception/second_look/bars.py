"""Level bars with no pattern, such as a barrier's arm, whose depth shows only at their ends."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats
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
    """(N,) stretches of a row from one edge to the next."""

    rows: Indices
    starts: Indices
    ends: Indices
    signs: Indices  # of the two edges, as one number


def find_bars(strips: Strips) -> Spans:
    spans = _matches(_runs(strips.left_slopes), _runs(strips.right_slopes), strips.max_shift)
    least, middles = np.minimum(spans.first, spans.last), (spans.starts + spans.ends) // 2
    behind = strips.network_shifts(spans.rows, middles)
    is_nearer = least - behind >= np.maximum(3, 0.1 * behind)
    is_open = ~strips.maps.confident[spans.rows, middles // 2] & (
        np.abs(least - behind) < least / 10
    )
    baseline = strips.maps.preprocessor.rig.baseline
    is_long = (spans.ends - spans.starts) * baseline > _MIN_METRES * least
    new = np.flatnonzero((is_nearer | is_open) & is_long & (least >= LEAST_SHIFT))
    if not len(new):
        return NO_SPANS
    spans, gaps = spans.taken(new), (least - behind)[new].astype(np.intp)
    rows, starts, ends, first, last = spans
    ours = _greys(strips.left, rows, starts, ends)
    theirs = _greys(strips.right, rows, starts - first, ends - last)
    greys = ours.mean(axis=1, keepdims=True)
    is_even = np.maximum(np.ptp(ours, axis=1), np.ptp(theirs, axis=1)) < 2 * EDGE
    is_even &= np.abs(theirs.mean(axis=1) - greys[:, 0]) < _MAX_GREY_GAP * greys[:, 0] + 4
    # Where the network's own answer is wrong, each image shows the bar where the other does not.
    inside = np.minimum(gaps, ends - starts)
    past_end = _greys(strips.right, rows, ends - last + gaps - inside, ends - last + gaps)
    before_start = _greys(strips.left, rows, starts - gaps, starts - gaps + inside)
    differing = [(np.abs(each - greys) > EDGE).mean(axis=1) for each in (past_end, before_start)]
    kept = np.flatnonzero(is_even & (is_open[new] | (np.minimum(*differing) > 0.7)))
    if not len(kept):
        return NO_SPANS
    spans, reach = spans.taken(kept), _MAX_THICKNESS / baseline * least[new[kept]] / 2
    is_bar = _is_bar(strips, spans, greys[kept, 0].astype(float), reach)
    return spans.taken(np.flatnonzero(is_bar))


def _runs(slopes: NDArray[np.int16]) -> _Runs:
    size, width = cv2.convertScaleAbs(slopes).ravel(), slopes.shape[1]
    middle = size[1:-1]
    edges = ((middle >= EDGE) & (middle > size[:-2]) & (middle >= size[2:])).nonzero()[0] + 1
    at = (edges[1:] - edges[:-1] >= _MIN_LENGTH).nonzero()[0]
    starts, ends = edges[at], edges[at + 1]
    rows, is_rising = starts // width, slopes.ravel() > 0
    runs = rows, starts - rows * width, ends - rows * width, is_rising[starts] * 2 + is_rising[ends]
    return _Runs(*np.compress(runs[2] < width, runs, axis=1))


def _matches(ours: _Runs, theirs: _Runs, max_shift: int) -> Spans:
    """Runs of about one length. Of several the furthest counts, so a repeat makes nothing up."""
    width = 1 << 14
    keys, own = (each.rows * width + each.starts for each in (theirs, ours))
    firsts = keys.searchsorted(own - max_shift)
    a, along = runs_of(keys.searchsorted(own, "right") - firsts)
    b = firsts[a] + along
    first, last = ours.starts[a] - theirs.starts[b], ours.ends[a] - theirs.ends[b]
    slant = np.minimum(_MAX_SLANT * np.minimum(first, last), 0.03 * (ours.ends - ours.starts)[a])
    is_match = (np.abs(first - last) <= 1 + slant) & (ours.signs[a] == theirs.signs[b])
    at = is_match.nonzero()[0]
    at = at[np.append(a[at[1:]] != a[at[:-1]], True)[: len(at)]]
    return Spans(ours.rows[a[at]], ours.starts[a[at]], ours.ends[a[at]], first[at], last[at])


def _greys(image: NDArray[np.uint8], rows: Indices, starts: Indices, ends: Indices) -> Map:
    """(N, samples) from each start to its end."""
    along = _along(starts, ends) + (rows * image.shape[1])[:, None]
    return image.take(along, mode="clip").astype(np.float32)


def _along(starts: Indices, ends: Indices) -> Indices:
    return np.asarray(starts[:, None] + (ends - starts)[:, None] * _SAMPLES, np.intp)


def _is_bar(strips: Strips, spans: Spans, greys: Floats, reach: Floats) -> Mask:
    """Whether each run has an outline above and below within `reach` rows, and a free end.

    A blank wall between two posts has ends too, but they go on above and below it.
    """
    rows, starts, ends, _, _ = spans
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

    outside = np.stack([rows - gaps[0] - 1, rows + gaps[1] + 1]).clip(0, last_row)
    at_ends = outside[:, None] * image.shape[1] + np.stack([starts, ends])
    strength = np.abs(strips.left_slopes.take(at_ends[..., None] + (-1, 0, 1), mode="clip"))
    is_free = strength.max(axis=3).min(axis=0) < EDGE
    return np.asarray(is_thin & is_long & (is_free[0] | is_free[1]))
