"""Steps and drops, found by walking up each column of the maps, away from the robot.

Every array is (h, w) with the nearest row first. Ground may slope, so an edge is a change of
height that is both larger than the robot's limit and steeper than a ramp.
"""

from typing import NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import Map, Mask, indices

Rows = NDArray[np.int16]
Array = TypeVar("Array", Map, Mask, Rows)

MAX_RISE = 0.2
MAX_FALL = 0.14
"""For each metre. A drop is told from a ramp only where the line of sight falls faster than this,
which is within about five camera heights."""
_BLUR = 1  # rows
_SHARP = 0.65  # of the limit
_FAR = np.float32(1e4)
_TALL, _WIDE = np.ones((3, 1), np.uint8), np.ones((1, 3), np.uint8)


class Columns(NamedTuple):
    """Each entry's point, in metres."""

    z: Map
    distance: Map
    is_seen: Mask
    is_level: Mask
    """It could be ground."""


class Edge(NamedTuple):
    at: Mask
    """Entries that are too high, or too low, to be reached from the ground before them."""
    beyond: Mask
    """Those, and all that follow until the column is back at the height that it left."""
    from_rows: Rows
    """The last ground before each entry; -1 for the ground under the robot."""
    from_z: Map


def find_steps(columns: Columns, limit: Map) -> Edge:
    """Where the surface rises by over `limit`."""
    z, distance, is_seen, is_level = columns
    at, rows, from_z = _departures(z, z - np.float32(MAX_RISE) * distance, is_level, limit)
    at &= is_seen
    return Edge(at, _until_back(at, z, from_z, is_level, limit), rows, from_z)


def find_drops(columns: Columns, limit: Map) -> Edge:
    """Where the surface falls by over `limit`, over several columns."""
    z, distance, is_seen, is_level = columns
    depth = -z
    at, rows, from_depth = _departures(
        depth, depth - np.float32(MAX_FALL) * distance, is_level, limit
    )
    at &= is_seen
    if at.any():
        at &= cv2.morphologyEx(cv2.dilate(at.view(np.uint8), _TALL), cv2.MORPH_OPEN, _WIDE) > 0
    return Edge(at, _until_back(at, depth, from_depth, is_level, limit), rows, -from_depth)


def flipped(values: Array) -> Array:
    """From the maps' order of rows to the nearest first, or back."""
    return values[::-1].copy()


def running(extreme: np.ufunc, values: Array) -> Array:
    """`extreme.accumulate` down the rows, in place. Doubling the reach is several times quicker."""
    reach = 1
    while reach < len(values):
        values[reach:] = extreme(values[reach:], values[:-reach])
        reach *= 2
    return values


def latest(mask: Mask) -> Rows:
    """The last row so far in which the mask is set, or -1."""
    numbers = np.arange(1, len(mask) + 1, dtype=np.int16)[:, None]
    return np.asarray(running(np.maximum, mask * numbers) - np.int16(1))


def _departures(height: Map, excess: Map, is_ground: Mask, limit: Map) -> tuple[Mask, Rows, Map]:
    """`excess` is the height less a ramp's. Ground keeps setting new lows of it."""
    of_ground = np.where(is_ground, excess, _FAR)
    lowest = running(np.minimum, np.minimum(of_ground, 0))
    rows = latest(of_ground == lowest)
    base = _at_rows(height, rows)
    # The network rounds an edge off, so its whole height shows only a little way to each side.
    whole = np.vstack([height[_BLUR:], height[-_BLUR:]]) - _at_rows(height, rows - _BLUR)
    change = height - base
    is_high = (change > limit) | ((change > _SHARP * limit) & (whole > limit) & (rows > 2 * _BLUR))
    return (excess > lowest) & is_high, rows, base


def _until_back(at: Mask, height: Map, base: Map, is_level: Mask, limit: Map) -> Mask:
    if not at.any():
        return at
    left = latest(at)
    is_back = is_level & (height - _at_rows(base, left) < limit / 2)
    return np.asarray(left > latest(is_back & ~at))


def _at_rows(values: Map, rows: Rows) -> Map:
    """Each column's values at `rows`, and 0 at -1."""
    columns = indices(rows.shape)[1]
    return np.asarray(cv2.remap(values, columns, rows.astype(np.float32), cv2.INTER_NEAREST))
