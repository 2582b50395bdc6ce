"""Railings, mesh and patterned bars, which the network smooths into what lies behind them.

Where its disparity leaves the two images unlike, short pieces of the rows are matched again.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stereo3d_ros.perception.disparity_map import Map, Mask
from stereo3d_ros.perception.second_look.found import NO_SPANS, Spans
from stereo3d_ros.perception.second_look.strips import EDGE, LEAST_SHIFT, Indices, Strips

_BLOCK = 32  # columns
_MIN_ENERGY = 6 * EDGE**2
_MAX_BLOCKS = 256
_MIN_EDGES = 4
_MIN_SCORE = 0.6
_EXPLAINED = 0.8
_LEAD = 0.25  # over the network's own score
_TIE = 0.85


def find_railings(strips: Strips) -> Spans:
    left, right, _ = strips.details
    if left.shape[1] < 2 * _BLOCK:
        return NO_SPANS
    network_scores, is_unexplained = _network_scores(strips)
    rows, blocks = (each[-_MAX_BLOCKS:] for each in np.nonzero(is_unexplained))  # the nearest rows
    if len(rows) < 3:
        return NO_SPANS
    starts = blocks * _BLOCK
    scores = _scores(left, right, rows, starts, strips.max_shift)
    behind = strips.network_shifts(rows, starts + _BLOCK // 2)
    scores *= np.arange(scores.shape[1]) >= np.maximum(behind - 1, LEAST_SHIFT)[:, None]
    best = scores.max(axis=1)
    # A pattern that repeats has several answers. The furthest one is where it meets the ground.
    is_peak = scores >= cv2.dilate(scores, np.ones((1, 3), np.uint8))
    shifts = (is_peak & (scores >= _TIE * best[:, None])).argmax(axis=1)
    is_match = (best > _MIN_SCORE) & (best > network_scores[rows, blocks] + _LEAD)
    # What it matches must be unexplained too, or it is only the next brick of a wall.
    rivals = (starts + _BLOCK // 2 - shifts + behind).astype(np.intp) // _BLOCK
    is_match &= network_scores[rows, rivals.clip(0, blocks)] < _EXPLAINED
    along = starts[:, None] + np.arange(_BLOCK)
    is_on = left[rows[:, None], along] * right[rows[:, None], along - shifts[:, None]] > EDGE**2 / 2
    is_match &= np.count_nonzero(is_on[:, 1:] > is_on[:, :-1], axis=1) >= _MIN_EDGES
    rows, blocks, shifts, is_on = (each[is_match] for each in (rows, blocks, shifts, is_on))

    # A chance match has no neighbours that agree, and a thin thing is long.
    is_near = (np.abs(rows - rows[:, None]) <= 2) & (np.abs(blocks - blocks[:, None]) <= 3)
    agrees = is_near & (np.abs(shifts - shifts[:, None]) <= 1)
    is_kept = (agrees.sum(axis=1) >= 3) & (agrees & (blocks != blocks[:, None])).any(axis=1)
    rows, starts, shifts = rows[is_kept], blocks[is_kept] * _BLOCK, shifts[is_kept]
    if not len(rows):
        return NO_SPANS

    firsts = starts + is_on[is_kept].argmax(axis=1)
    lasts = starts + _BLOCK - 1 - is_on[is_kept, ::-1].argmax(axis=1)
    return Spans(rows, firsts, lasts, shifts, shifts)


def _network_scores(strips: Strips) -> tuple[Map, Mask]:
    """(h, blocks) correlations at the network's disparity, and where detail is left unmatched."""
    left, _, warped = strips.details
    count = left.shape[1] // _BLOCK
    ours, theirs = (each[:, : count * _BLOCK].reshape(-1, count, _BLOCK) for each in (left, warped))
    energy, shared, other = (
        np.einsum("rbn,rbn->rb", a, b) for a, b in ((ours, ours), (ours, theirs), (theirs, theirs))
    )
    scores = shared / np.sqrt(energy * other + 1)
    is_in_view = strips.in_right[0][:, : count * _BLOCK : _BLOCK] >= 0
    # Neither an outline nor what shows beside one has several edges both ways.
    edges = np.minimum(*(_count(strips.left_slopes * sign > EDGE // 2, count) for sign in (1, -1)))
    return scores, (edges >= _MIN_EDGES) & (energy > _MIN_ENERGY) & (
        scores < _MIN_SCORE
    ) & is_in_view


def _count(mask: Mask, blocks: int) -> Map:
    """(h, blocks) entries that are set."""
    whole = mask[:, : blocks * _BLOCK].astype(np.float32).reshape(-1, _BLOCK)
    return np.asarray(whole @ np.ones(_BLOCK, np.float32)).reshape(-1, blocks)


def _scores(left: Map, right: Map, rows: Indices, starts: Indices, max_shift: int) -> Map:
    """(N, max_shift + 1) normalised correlations of blocks, for each shift."""
    length = cv2.getOptimalDFTSize(max_shift + _BLOCK)
    padded = cv2.copyMakeBorder(right, 0, 0, max_shift, length, cv2.BORDER_CONSTANT)
    theirs = sliding_window_view(padded, length, axis=1)[rows, starts]
    ours = np.zeros_like(theirs)
    ours[:, :_BLOCK] = sliding_window_view(left, _BLOCK, axis=1)[rows, starts]
    spectra = (cv2.dft(each, flags=cv2.DFT_ROWS) for each in (theirs, ours))
    product = cv2.mulSpectrums(*spectra, cv2.DFT_ROWS, conjB=True)
    shared = cv2.idft(product, flags=cv2.DFT_ROWS | cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT)
    energy = cv2.boxFilter(theirs * theirs, -1, (_BLOCK, 1), anchor=(0, 0), normalize=False)
    energy = np.maximum(energy, _MIN_ENERGY) * np.einsum("bn,bn->b", ours, ours)[:, None]
    return np.ascontiguousarray((shared / np.sqrt(energy))[:, max_shift::-1], np.float32)
