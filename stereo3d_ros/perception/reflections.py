"""Reflections in a shiny floor, which match as a world below it and would pass for a drop."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask
from stereo3d_ros.perception.grid_projection import GridProjection

_FEWEST = 0.01  # of the entries
_SLOPE = 0.05  # less is a road that falls away, and not worth the search
_MIN_LIKENESS, _MIN_MIRRORING = 0.55, 0.1
_MAX_SHINE = 0.7
"""A floor dims what it mirrors. A wall that goes on below the floor's level does not."""
_FURTHER = 0.85  # of the disparity
_MAX_TILT = 0.15
_LOWEST_CEILING = 2.0  # m
_WINDOW = (15, 7)
_SOLID = np.ones((3, 9), np.uint8)


class Reflections(NamedTuple):
    """(h, w) entries."""

    mirrored: Mask
    doubtful: Mask
    """Those past the last that looks like its twin. A wall beyond a drop has twins too."""


def find_reflections(
    maps: DisparityMap, projection: GridProjection, z: Map, distance: Map, max_drop: float
) -> Reflections | None:
    """None unless the floor mirrors what stands on it."""
    is_low = maps.confident & (z < -max_drop)
    is_deep = is_low & (z < -_SLOPE * distance)
    if maps.picture is None or np.count_nonzero(is_deep) < _FEWEST * is_low.size:
        return None
    u, v, twin_disparity = projection.moved_up(maps.disparity, -2 * z)
    seen = cv2.remap(maps.disparity * maps.confident, u, v, cv2.INTER_NEAREST)
    has_twin = is_low & (np.abs(seen - twin_disparity) < 0.1 * twin_disparity + 0.5)
    if np.count_nonzero(has_twin) < _FEWEST * is_low.size:
        return None
    along_rows, along_columns = (_slopes(maps.picture, u, v, n) for n in (1, 0))
    across, shine = _likeness(along_rows, has_twin)
    down, _ = _likeness(along_columns, has_twin)
    # Only changes down the image tell a mirror from a wall whose stripes go on.
    if across < _MIN_LIKENESS or -down < _MIN_MIRRORING or shine > _MAX_SHINE:
        return None
    # A lower floor has nothing where its twin would be.
    is_real = is_low & (seen > 0) & (seen < _FURTHER * twin_disparity)
    solid = cv2.morphologyEx(is_real.view(np.uint8), cv2.MORPH_OPEN, _SOLID)
    is_past_edge = _from_a_lower_floor_on(z, distance, is_deep & ~has_twin)
    mirrored = maps.confident & (z < 0) & (solid == 0) & ~is_past_edge
    is_alike = _is_alike(along_rows, has_twin)
    is_unlike = mirrored & is_deep & ~np.logical_or.accumulate(is_alike)
    doubtful = np.logical_or.accumulate(is_unlike[::-1])[::-1] & (z < max_drop)
    return Reflections(mirrored, doubtful)


def _slopes(picture: NDArray[np.uint8], u: Map, v: Map, across: int) -> tuple[Map, Map]:
    """(h, w) slopes of the picture at each entry, and at its twin in (u, v)."""
    slopes = np.asarray(cv2.Sobel(picture, cv2.CV_32F, across, 1 - across))
    return slopes, np.asarray(cv2.remap(slopes, u, v, cv2.INTER_LINEAR))


def _is_alike(slopes: tuple[Map, Map], where: Mask) -> Mask:
    """Whether the picture around each of these entries is like that around its twin."""
    ours, theirs = (each * where for each in slopes)
    own, shared, other = (
        cv2.blur(a * b, _WINDOW) for a, b in ((ours, ours), (ours, theirs), (theirs, theirs))
    )
    return np.asarray(where & (shared > _MIN_LIKENESS * np.sqrt(np.abs(own * other) + 1)))


def _from_a_lower_floor_on(z: Map, distance: Map, is_alone: Mask) -> Mask:
    """A level patch with no twin, too shallow to mirror a ceiling, and all above it in the maps.

    Its twin's place may be out of view, and the wall behind it passes for its own mirror image.
    """
    is_floor = is_alone & (z > -_LOWEST_CEILING)
    is_floor[2:] &= np.abs(z[:-2] - z[2:]) < _MAX_TILT * (distance[:-2] - distance[2:])
    solid = cv2.morphologyEx(is_floor.view(np.uint8), cv2.MORPH_OPEN, _SOLID)
    return np.asarray(np.maximum.accumulate(solid[::-1])[::-1] > 0)


def _likeness(slopes: tuple[Map, Map], where: Mask) -> tuple[float, float]:
    """The correlation of these entries' slopes with their twins', and their strength by those."""
    ours, theirs = (each[where] for each in slopes)
    own, other = (float(np.linalg.norm(each)) + 1 for each in (ours, theirs))
    return float(ours @ theirs) / (own * other), own / other
