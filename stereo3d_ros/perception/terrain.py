"""Ground segmentation: which points are ground, which stand on it, and where it ends."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask
from stereo3d_ros.perception.edges import ROUGHNESS, Columns, Edges, find_edges
from stereo3d_ros.perception.grid_projection import GridProjection
from stereo3d_ros.perception.ground_surface import polar_grid, sample
from stereo3d_ros.perception.reflections import find_reflections

_DISPARITY_ERROR = 0.4
_ERROR_PER_METRE = 0.007
_FAR = 35.0  # m, beyond which a cell of the ground mixes a road with its banks
_COLUMNS = 80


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

    def outward(self, values: NDArray[Any]) -> NDArray[Any]:
        upright = np.rot90(values, self.turns) if self.turns else values
        return upright[::-1, self.stride // 2 :: self.stride].copy()

    def everywhere(self, mask: Mask) -> Mask:
        """`outward`, undone."""
        whole = mask[::-1].take(np.arange(self.width) // self.stride, axis=1, mode="clip")
        return np.rot90(whole, -self.turns) if self.turns else whole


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
    error = np.maximum(
        _DISPARITY_ERROR * camera_height / disparity,
        np.maximum(distance * (_ERROR_PER_METRE / _FAR), _ERROR_PER_METRE) * distance,
    )
    step, drop = np.maximum(error, max_step), np.maximum(error, max_drop)
    polar = polar_grid(projection)
    rings = polar.rings(distance)

    walk = _Walk(z.shape, projection.mounting.roll)
    outward, everywhere = walk.outward, walk.everywhere
    columns = Columns(*map(outward, (disparity, z, distance, error, is_seen)))
    edges = find_edges(columns, projection, max_step, max_drop)
    points = outward(polar.sectors), outward(rings), columns.z, edges.is_joined
    surface = polar.heights(*points, min(max_step, ROUGHNESS))

    heights = z - sample(surface, polar.sectors, rings)
    is_step = everywhere(edges.steps & ~edges.past_drops)
    is_raised = (heights > step) | (is_step & (heights > 0.7 * step))
    is_ground = is_seen & ~is_raised & (heights > -drop)
    brinks = np.empty((0, 3), np.float32)
    if edges.has_drops:
        is_ground &= ~everywhere(edges.past_drops)
        brinks = _brinks(edges, projection, walk)
    return Terrain(surface, disparity, heights, is_ground, is_raised, brinks)


def _brinks(edges: Edges, projection: GridProjection, walk: _Walk) -> NDArray[np.float32]:
    """The last ground before each drop, or where the first row that is seen would have met it."""
    is_first = edges.drops.copy()
    is_first[1:] &= ~edges.past_drops[:-1]
    rows, columns = np.nonzero(is_first)
    z, last = edges.from_z[rows, columns], edges.from_rows[rows, columns]
    last = -1 - np.where(last < 0, edges.is_seen.argmax(axis=0)[columns], last)
    # Far off, the columns are further apart than fine voxels, and a ray could slip between them.
    places = (columns[:, None] * walk.stride + np.arange(3 * walk.stride) / 3).ravel()
    z, last = z.repeat(3 * walk.stride), last.repeat(3 * walk.stride)
    rays = np.rot90(projection.rays[:3], walk.turns, axes=(1, 2))
    first, final = rays[:, last, 0], rays[:, last, -1]
    x, y, fall = first + (final - first) * (places / (walk.width - 1))
    depth = (z - projection.mounting.height) / np.minimum(fall, -1e-3)
    return np.stack([x * depth, y * depth, z], axis=1).astype(np.float32)
