"""Things nearer than the network's largest disparity, matched in coarse blocks along whole rows."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import Map, Mask
from stereo3d_ros.perception.second_look.found import NOTHING, Found
from stereo3d_ros.perception.second_look.strips import Strips

_ROWS, _COLUMNS = 6, 4  # of a block, in coarse pixels, which are two of the maps' entries wide
_UNSURE = 0.3
_MIN_SCORE = 0.7
_LEAD = 0.1  # over any match that the network could have made
_NOISE = 0.3  # grey levels


def find_too_near(strips: Strips) -> Found:
    maps, limit = strips.maps, strips.max_shift // 4
    bands, blocks = len(maps.disparity) // (2 * _ROWS), maps.disparity.shape[1] // (2 * _COLUMNS)
    if not bands or blocks * _COLUMNS <= limit:
        return NOTHING
    is_at_limit = maps.disparity > 0.95 * maps.preprocessor.spec.max_disparity
    unsure = ((maps.confidence < _UNSURE) | is_at_limit).view(np.uint8) * np.uint8(255)
    unsure = unsure[: bands * 2 * _ROWS, : blocks * 2 * _COLUMNS]
    is_open = cv2.resize(unsure, (blocks, bands), interpolation=cv2.INTER_AREA) > 150
    is_open[:, : limit // _COLUMNS] = False  # the right camera could not see it
    if np.count_nonzero(is_open) < 3:
        return NOTHING

    used = np.flatnonzero(is_open.any(axis=1))
    left, right = (_windows(each, bands, used) for each in (strips.left, strips.right))
    scores = _unit(left[:, ::_COLUMNS][:, :blocks]) @ _unit(right).transpose(0, 2, 1)
    shifts = np.arange(blocks)[:, None] * _COLUMNS - np.arange(scores.shape[2])
    within = np.where((shifts >= 0) & (shifts < limit - 1), scores, -1).max(axis=2)
    beyond = np.where(shifts >= limit - 1, scores, -1)
    best = beyond.max(axis=2)
    is_match = is_open[used] & (best > _MIN_SCORE) & (best > within + _LEAD)
    if np.count_nonzero(is_match) < 3:
        return NOTHING
    places = beyond.argmax(axis=2)
    is_match &= np.take_along_axis(_is_unclaimed(strips, bands, used), places, 1)
    shift = np.zeros((bands + 2, blocks + 2), np.float32)
    shift[used + 1, 1:-1] = (np.arange(blocks) * _COLUMNS - places) * is_match

    # A chance match has no neighbours that agree.
    own, around = shift[1:-1, 1:-1], sliding_window_view(shift, (3, 3))
    slack = (1 + 0.04 * own)[..., None, None]
    agreeing = (np.abs(around - own[..., None, None]) <= slack).sum(axis=(2, 3))
    nearest = np.where((own > 0) & (agreeing >= 3), np.maximum(own + 1, limit + 1), 0)
    entries = np.kron(nearest, np.ones((2 * _ROWS, 2 * _COLUMNS), np.float32))
    rows, columns = np.nonzero(entries)
    return Found(rows, columns, entries[rows, columns] * np.float32(4 * strips.pixels))


def _is_unclaimed(strips: Strips, bands: int, used: NDArray[np.intp]) -> Mask:
    """(bands used, columns): the right image's blocks that the network has matched with nothing."""
    rows, columns = np.nonzero(strips.maps.confident[: bands * 2 * _ROWS])
    width = strips.left.shape[1] // 4
    places = (strips.in_right[0][rows, 2 * columns] / 4).astype(np.intp).clip(0, width - 1)
    claims = np.bincount(rows // (2 * _ROWS) * width + places, minlength=bands * width)
    in_block = sliding_window_view(claims.reshape(bands, -1)[used], _COLUMNS, axis=1).sum(axis=2)
    return np.asarray(in_block < _ROWS * _COLUMNS)  # a quarter of the block's entries


def _windows(strip: NDArray[np.uint8], bands: int, used: NDArray[np.intp]) -> Map:
    """(bands used, columns, rows, window): slopes along the rows, around each coarse column."""
    strip = strip[: bands * 2 * _ROWS, : strip.shape[1] // 4 * 4].astype(np.float32)
    coarse = cv2.resize(strip, None, fx=0.25, fy=0.5, interpolation=cv2.INTER_AREA)
    slopes = cv2.Sobel(coarse, cv2.CV_32F, 1, 0, ksize=1).reshape(bands, _ROWS, -1)[used]
    return sliding_window_view(slopes, _COLUMNS, axis=2).transpose(0, 2, 1, 3)


def _unit(windows: Map) -> Map:
    vectors = windows.reshape(*windows.shape[:2], -1)
    vectors = vectors - vectors.mean(axis=2, keepdims=True)
    energy = np.einsum("bcn,bcn->bc", vectors, vectors) + vectors.shape[2] * _NOISE**2
    return np.asarray(vectors / np.sqrt(energy)[..., None], np.float32)
