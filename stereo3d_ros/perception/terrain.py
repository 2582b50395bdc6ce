"""Ground segmentation: which points are ground, which stand on it, and where it ends."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask
from stereo3d_ros.perception.edges import (
    MAX_RISE,
    Array,
    Columns,
    Edge,
    find_drops,
    find_steps,
    flipped,
    running,
)
from stereo3d_ros.perception.grid_projection import REACH, GridProjection
from stereo3d_ros.perception.ground_surface import polar_grid, sample
from stereo3d_ros.perception.reflections import find_reflections

_ROUGHNESS = 0.1  # m, by which ground may be uneven
_MAX_TILT = 0.35  # Looser than the grade, since it is measured between two noisy points.
_MIN_CLEARANCE = 0.6  # Of the camera's height.
_DISPARITY_ERROR = 0.4
_ERROR_PER_METRE = 0.007
_FAR = 35.0  # m, beyond which a cell of the ground mixes a road with its banks
_COLUMNS = 80
_LEVEL_SPAN = 2  # rows each way


class Terrain(NamedTuple):
    """Lengths are metres, and maps are (h, w)."""

    surface: Map
    """The ground's heights on the projection's `polar_grid`."""
    disparity: Map
    """The maps' own, with the floor in place of its reflections."""
    heights: Map
    """Of each entry's point above the ground beneath it."""
    is_ground: Mask
    is_raised: Mask
    drops: NDArray[np.float32]
    """(N, 3) points on the edges where the ground ends, in the ground frame."""


class _Walk:
    """Some of the maps' columns, from the nearest row on: the ground and its edges are wide.

    A camera on its side has the near ground at one side of the maps.
    """

    def __init__(self, shape: tuple[int, ...], roll: float) -> None:
        self.turns = -round(roll / (math.pi / 2))
        self.width = shape[1 - self.turns % 2]
        self.stride = max(1, self.width // _COLUMNS)

    def outward(self, values: Array) -> Array:
        return flipped(np.rot90(values, self.turns)[:, self.stride // 2 :: self.stride])

    def everywhere(self, mask: Mask) -> Mask:
        """`outward`, undone."""
        whole = mask[::-1].take(np.arange(self.width) // self.stride, axis=1, mode="clip")
        return np.rot90(whole, -self.turns)


def estimate_terrain(
    maps: DisparityMap, projection: GridProjection, max_step: float, max_drop: float
) -> Terrain:
    """The ground that one frame shows, and how its points stand on it."""
    camera_height, is_seen = projection.mounting.height, maps.confident
    disparity, (z, distance) = maps.disparity, projection.rays[2:] * maps.depth
    z += camera_height
    if reflections := find_reflections(maps, projection, z, distance, max_drop):
        # There the sight line ends on the floor.
        nearer = np.where(reflections.mirrored, 1 - z / max(camera_height, 0.01), np.float32(1))
        disparity, z, distance = disparity * nearer, z * ~reflections.mirrored, distance / nearer
        is_seen = is_seen & ~reflections.doubtful
    # An error in depth moves a point along its ray, so its height is off in proportion.
    error = _DISPARITY_ERROR * camera_height / disparity
    error = cv2.max(error, _ERROR_PER_METRE * distance * np.maximum(distance / _FAR, 1))
    step, drop = np.maximum(error, max_step), np.maximum(error, max_drop)
    polar = polar_grid(projection)
    rings = polar.rings(distance)

    walk = _Walk(z.shape, projection.mounting.roll)
    outward, everywhere = walk.outward, walk.everywhere
    few_drops = outward(drop)
    columns = _columns(
        outward(disparity), outward(z), outward(distance), outward(is_seen), few_drops, projection
    )
    steps = find_steps(columns, outward(step))
    drops = find_drops(columns._replace(is_level=columns.is_level & ~steps.beyond), few_drops)
    is_joined = columns.is_level & ~steps.beyond & ~drops.beyond
    sectors, level_rings = (outward(each)[is_joined] for each in (polar.sectors, rings))
    surface = polar.heights(sectors, level_rings, columns.z[is_joined], min(max_step, _ROUGHNESS))

    heights = z - sample(surface, polar.sectors, rings)
    is_raised = (heights > step) | (everywhere(steps.at & ~drops.beyond) & (heights > 0.7 * step))
    is_ground = is_seen & ~is_raised & (heights > -drop)
    brinks = np.empty((0, 3), np.float32)
    if drops.at.any():
        is_ground &= ~everywhere(drops.beyond)
        brinks = _brinks(drops, columns.is_seen, projection, walk)
    return Terrain(surface, disparity, heights, is_ground, is_raised, brinks)


def _columns(
    disparity: Map, z: Map, distance: Map, is_seen: Mask, drop: Map, projection: GridProjection
) -> Columns:
    """Which entries could be ground. From here on the nearest row is first."""
    is_level = is_seen & _is_level(z, distance) & (distance < REACH)
    is_level &= np.abs(z) < _ROUGHNESS + 0.75 * MAX_RISE * distance
    is_level &= (z < _ROUGHNESS) | _passes_well_below(disparity, projection)
    is_real = ~_behind_the_floor(z, distance, is_level & (np.abs(z) < drop))
    return Columns(z, distance, is_seen & is_real, is_level & is_real)


def _is_level(z: Map, distance: Map) -> Mask:
    """Whether the surface runs away from the camera at about one height, on both sides."""
    n = _LEVEL_SPAN
    step = np.abs(z[:-n] - z[n:]) < _MAX_TILT * (distance[n:] - distance[:-n])
    level = np.zeros(z.shape, bool)
    level[n:-n] = step[:-n] & step[n:]
    return level


def _passes_well_below(disparity: Map, projection: GridProjection) -> Mask:
    """Whether the surface, if extended, passes under the camera as a slope of the ground would.

    A roof passes close by the camera, and so does the smear between an outline and what is behind
    it. Down the image, a plane's disparity grows by the baseline over its distance from the camera.
    """
    preprocessor, n = projection.preprocessor, _LEVEL_SPAN
    clearance = _MIN_CLEARANCE * max(projection.mounting.height, 0.01)
    growth = disparity[:-n] - disparity[n:]
    step = growth < n * preprocessor.spec.disparity_stride * preprocessor.rig.baseline / clearance
    below = np.zeros(disparity.shape, bool)
    below[n:-n] = step[:-n] & step[n:]
    return below


def _behind_the_floor(z: Map, distance: Map, is_floor: Mask) -> Mask:
    """Low points that lie further off than floor seen above them: reflections, or wrong matches.

    The inside of a real hole is nearer than its far rim.
    """
    of_floor = np.where(is_floor, distance, np.float32(np.inf))
    nearest_above = running(np.minimum, of_floor[::-1])[::-1]
    return np.asarray((z < 0) & (distance > 1.1 * nearest_above))


def _brinks(
    drops: Edge, is_seen: Mask, projection: GridProjection, walk: _Walk
) -> NDArray[np.float32]:
    """The last ground before each drop, or where the first row that is seen would have met it."""
    is_first = drops.at.copy()
    is_first[1:] &= ~drops.beyond[:-1]
    rows, columns = np.nonzero(is_first)
    z, last = drops.from_z[rows, columns], drops.from_rows[rows, columns]
    last = -1 - np.where(last < 0, is_seen.argmax(axis=0)[columns], last)
    # Far off, the columns are further apart than fine voxels, and a ray could slip between them.
    places = (columns[:, None] * walk.stride + np.arange(3 * walk.stride) / 3).ravel()
    z, last = z.repeat(3 * walk.stride), last.repeat(3 * walk.stride)
    rays = np.rot90(projection.rays[:3], walk.turns, axes=(1, 2))
    first, final = rays[:, last, 0], rays[:, last, -1]
    x, y, fall = first + (final - first) * (places / (walk.width - 1))
    depth = (z - projection.mounting.height) / np.minimum(fall, -1e-3)
    return np.stack([x * depth, y * depth, z], axis=1).astype(np.float32)
