"""Ground segmentation: which points are ground, which stand on it, and where it ends."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.perception.disparity_map import DisparityMap, Map, Mask
from stereo3d_ros.perception.edges import MAX_RISE, Edge, Columns, find_drops, find_steps, flipped
from stereo3d_ros.perception.grid_projection import REACH, GridProjection
from stereo3d_ros.perception.ground_surface import polar_grid, sample
from stereo3d_ros.perception.reflections import find_reflections

_ROUGHNESS = 0.1  # m, by which ground may be uneven
_MAX_TILT = 0.35  # Looser than the grade, since it is measured between two noisy points.
_MIN_CLEARANCE = 0.6  # Of the camera's height.
_DISPARITY_ERROR = 0.4
_ERROR_PER_METRE = 0.007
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


def estimate_terrain(
    maps: DisparityMap, projection: GridProjection, max_step: float, max_drop: float
) -> Terrain:
    """The ground that one frame shows, and how its points stand on it."""
    camera_height, is_seen, disparity = projection.mounting.height, maps.confident, maps.disparity
    z, distance = projection.rays[2:] * maps.depth
    z += camera_height
    mirrored = find_reflections(maps, projection, z, is_seen & (z < -max_drop))
    if mirrored is not None:  # there the sight line ends on the floor
        mirrored = mirrored | (is_seen & (z < 0) & (z >= -max_drop))
        nearer = np.where(mirrored, 1 - z / max(camera_height, 0.01), np.float32(1))
        disparity, distance, z = disparity * nearer, distance / nearer, z * ~mirrored
    # An error in depth moves a point along its ray, so its height is off in proportion.
    error = np.maximum(_DISPARITY_ERROR * camera_height / disparity, _ERROR_PER_METRE * distance)
    step, drop = np.maximum(error, max_step), np.maximum(error, max_drop)

    is_level = is_seen & _is_level(z, distance) & (distance < REACH)
    is_level &= np.abs(z) < _ROUGHNESS + 0.75 * MAX_RISE * distance
    is_level &= (z < _ROUGHNESS) | _passes_well_below(disparity, projection)
    is_real = ~_behind_the_floor(z, distance, is_level & (np.abs(z) < drop))
    is_level &= is_real

    outward = Columns(*(flipped(each) for each in (z, distance, is_seen & is_real, is_level)))
    steps = find_steps(outward, flipped(step))
    drops = find_drops(outward._replace(is_level=outward.is_level & ~steps.beyond), flipped(drop))
    is_cut_off = flipped(steps.beyond | drops.beyond)

    polar = polar_grid(projection)
    rings = polar.rings(distance)
    surface = polar.heights(rings, z, is_level & ~is_cut_off, min(max_step, _ROUGHNESS))
    heights = z - sample(surface, polar.sectors, rings)
    is_raised = heights > step
    is_raised |= flipped(steps.at & ~drops.beyond) & (heights > 0)
    is_ground = is_seen & ~is_raised & (heights > -drop) & ~flipped(drops.beyond)
    return Terrain(surface, disparity, heights, is_ground, is_raised, _brinks(drops, projection))


def _is_level(z: Map, distance: Map) -> Mask:
    """Whether the surface runs away from the camera at about one height, on both sides."""
    n = _LEVEL_SPAN
    step = np.abs(z[:-n] - z[n:]) < _MAX_TILT * (distance[:-n] - distance[n:])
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
    growth = disparity[n:] - disparity[:-n]
    step = growth < n * preprocessor.spec.disparity_stride * preprocessor.rig.baseline / clearance
    below = np.zeros(disparity.shape, bool)
    below[n:-n] = step[:-n] & step[n:]
    return below


def _behind_the_floor(z: Map, distance: Map, is_floor: Mask) -> Mask:
    """Low points that lie further off than floor seen above them: reflections, or wrong matches.

    The inside of a real hole is nearer than its far rim.
    """
    nearest_above = np.minimum.accumulate(np.where(is_floor, distance, np.float32(np.inf)))
    return np.asarray((z < 0) & (distance > 1.1 * nearest_above))


def _brinks(drops: Edge, projection: GridProjection) -> NDArray[np.float32]:
    """The last ground before each drop, or where the view's lowest row would have met it."""
    is_first = drops.at.copy()
    is_first[1:] &= ~drops.beyond[:-1]
    rows, columns = np.nonzero(is_first)
    z, last = drops.from_z[rows, columns], -1 - drops.from_rows[rows, columns].clip(0)
    # Far off, the columns are further apart than fine voxels, and a ray could slip between them.
    beside = np.minimum(columns + 1, is_first.shape[1] - 1)
    own, other = (projection.rays[:3, last, each] for each in (columns, beside))
    x, y, fall = np.hstack([own + (other - own) * share for share in (0, 1 / 3, 2 / 3)])
    z = np.tile(z, 3)
    depth = (z - projection.mounting.height) / np.minimum(fall, -1e-3)
    return np.stack([x * depth, y * depth, z], axis=1).astype(np.float32)
