"""Things nearer than the network's largest disparity, matched in coarse blocks along whole rows."""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stereo3d_ros.geometry import loops
from stereo3d_ros.perception.disparity_map import Mask
from stereo3d_ros.perception.second_look.found import NOTHING, Found
from stereo3d_ros.perception.second_look.strips import Strips

_ROWS, _COLUMNS = 6, 4  # of a block, in coarse pixels, which are two of the maps' entries wide
_UNSURE = 0.3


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
    shifts = np.empty(is_open.shape, np.int64)
    if loops.match_near(strips.left, strips.right, is_open, shifts, limit) < 3:
        return NOTHING
    places = np.arange(blocks) * _COLUMNS - shifts
    shift = np.zeros((bands + 2, blocks + 2), np.float32)
    shift[1:-1, 1:-1] = shifts * np.take_along_axis(_is_unclaimed(strips, bands), places, 1)

    # A chance match has no neighbours that agree.
    own, around = shift[1:-1, 1:-1], sliding_window_view(shift, (3, 3))
    slack = (1 + 0.04 * own)[..., None, None]
    agreeing = (np.abs(around - own[..., None, None]) <= slack).sum(axis=(2, 3))
    nearest = np.where((own > 0) & (agreeing >= 3), np.maximum(own + 1, limit + 1), 0)
    entries = np.kron(nearest, np.ones((2 * _ROWS, 2 * _COLUMNS), np.float32))
    rows, columns = np.nonzero(entries)
    return Found(rows, columns, entries[rows, columns] * np.float32(4 * strips.pixels))


def _is_unclaimed(strips: Strips, bands: int) -> Mask:
    """(bands, columns): the right image's blocks that the network has matched with nothing."""
    rows, columns = np.nonzero(strips.maps.confident[: bands * 2 * _ROWS])
    width = strips.left.shape[1] // 4
    in_right = 2 * columns - strips.maps.disparity[rows, columns] / strips.pixels
    places = (in_right / 4).astype(np.intp).clip(0, width - 1)
    claims = np.bincount(rows // (2 * _ROWS) * width + places, minlength=bands * width)
    in_block = sliding_window_view(claims.reshape(bands, -1), _COLUMNS, axis=1).sum(axis=2)
    return np.asarray(in_block < _ROWS * _COLUMNS)  # a quarter of the block's entries
