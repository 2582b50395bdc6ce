"""Segmentation by depth: the object's own surface, among all that its 2D box shows.

Every box is sampled on the same lattice, so all boxes are worked on at once, and a large one costs
no more than a small one. A range is a distance from the camera, seen from above.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.perception.disparity_map import DisparityMap

SIDE = 16  # samples along each side of a box
CANDIDATES = 16  # ranges at which the object is looked for
DISPARITY_NOISE = 0.3  # px of the network's input
MIN_DISPARITY = 1.0  # px; any less says only "far"
MIN_SHARE = 0.05  # of a box's samples must lie on the object
MIN_PLAUSIBILITY = 0.03

_ACROSS = (np.arange(SIDE) + 0.5) / SIDE
_LATTICE = np.array([-0.25, -0.1, *_ACROSS, 1.1, 1.25], np.float32)  # with a ring around the box
_INNER = slice(2, -2)
_CENTRALITY = np.outer(1.2 - (2 * _ACROSS - 1) ** 2, 1.1 - (2 * _ACROSS - 1) ** 2).astype("f4")
_CENTRALITY /= _CENTRALITY.sum()
_FAR = np.float32(1e6)  # the range of a sample that has none


@dataclass(frozen=True, eq=False)
class Surfaces:
    """What is seen of N objects, in the ground frame, in metres. Edges go x1, y1, x2, y2."""

    usable: NDArray[np.bool_]  # (N,)
    contour: Floats  # (N, SIDE, 2) the near side from above, a point for each column of samples
    on_contour: NDArray[np.bool_]  # (N, SIDE) the columns that show the object
    center: Floats  # (N, 3) the point in the middle of the box, at the object's range
    extent: Floats  # (N, 2) the 2D box's width and height there
    pixel: Floats  # (N,) one pixel there
    noise: Floats  # (N,) the error of a range there
    ground: Floats  # (N,) the height of the ground there
    clearance: Floats  # (N,) of the box's lower edge over that ground
    hidden: Floats  # (N, 4) the share of each edge that something nearer covers
    certainty: Floats  # (N,) 0 to 1, that this surface is the object's

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Surfaces":
        return Surfaces(*(column[rows] for column in vars(self).values()))


def find_surfaces(
    maps: DisparityMap, rig: StereoRig, boxes: Floats, cut: NDArray[np.bool_], sizes: Floats
) -> Surfaces:
    """`boxes` (N, 4) lie in the image, `cut` (N, 4) marks the edges on its border, and `sizes`
    (N, 3, 2) are the classes' ranges."""
    assert rig.mounting is not None
    count, rows = len(boxes), np.arange(len(boxes))
    rotation, height = rig.mounting.ground_from_optical[:3, :3], rig.mounting.height
    focal_baseline = maps.preprocessor.focal_baseline
    corners = boxes.astype(np.float32)
    spans = corners[:, 2:] - corners[:, :2]
    u = corners[:, 0, None] + spans[:, 0, None] * _LATTICE
    v = corners[:, 1, None] + spans[:, 1, None] * _LATTICE
    depth = maps.depth_lattice(u, v)
    across, down = ((u - rig.cx) / rig.fx)[:, None, :], ((v - rig.cy) / rig.fy)[:, :, None]
    x, y, z = ((a * across + c) + b * down for a, b, c in rotation.tolist())
    flat = np.maximum(np.sqrt(x * x + y * y), 1e-3)
    known = depth < focal_baseline / MIN_DISPARITY
    ranges, heights = np.where(known, depth * flat, _FAR), depth * z + np.float32(height)

    middle = rows, len(_LATTICE) // 2, len(_LATTICE) // 2
    depth_by_range = 1 / flat[middle]
    angles = spans / (rig.fx, rig.fy) * depth_by_range[:, None]  # metres for each metre of range
    ground = _ground_below(ranges[:, -2:, _INNER], heights[:, -2:, _INNER])
    blur = depth * np.float32(DISPARITY_NOISE / focal_baseline)  # a share of the range
    margin = 0.015 + blur * height + 0.08 * angles[:, 1, None, None].astype("f4") * ranges
    ranges = np.where(heights - ground[:, None, None] > margin, ranges, _FAR)
    inner = ranges[:, _INNER, _INNER]

    # Try ranges spread over all that stands in the box, and take the one that suits it best.
    ordered = np.sort(inner.reshape(count, -1))
    standing = (ordered < _FAR).sum(1)
    tried = ordered[rows[:, None], (standing[:, None] * _QUANTILES).astype(int)]
    noise = tried**2 * (depth_by_range * DISPARITY_NOISE / focal_baseline)[:, None]
    reach = (0.35 * angles.min(1)[:, None] * tried + 0.02 * tried + noise).astype("f4")
    is_near = np.abs(ranges.reshape(count, 1, -1) - tried[..., None]) < reach[..., None]
    shares = is_near.astype("f4") @ _weights(boxes, u, v, rotation)
    slopes = (z / flat)[:, [2, -3, 2, -3], [2, 2, -3, -3]]
    lowest = np.sort(slopes)[:, :2].mean(1) - angles[:, 1] / (2 * SIDE)
    clearance = height + lowest[:, None] * tried - ground[:, None]
    tilt = np.abs(z[middle]) / np.hypot(z[middle], flat[middle])
    cut_below = cut[:, 3 if rotation[2, 1] < 0 else 1]
    plausibility = _on_ground(clearance, tried, angles, cut_below) * _of_usual_height(
        angles[:, 1, None] * tried, sizes, tilt, cut[:, 1] | cut[:, 3]
    )
    fitness = shares[..., 0] * (1 - 0.85 * shares[..., 1]) ** 2 * plausibility
    best = rows, fitness.argmax(1)
    at, noise, reach = tried[best], noise[best], reach[best]
    extent = angles * at[:, None]

    near, far = _depth_span(ordered, at, reach, noise, extent, sizes)
    is_member = (inner >= near[:, None, None]) & (inner <= far[:, None, None])
    members = is_member.sum(1)
    order = np.where(is_member, inner, _FAR).argsort(1)
    columns = np.arange(SIDE)
    chosen = rows[:, None], order[rows[:, None], members // 4, columns] + 2, columns + 2
    contour = np.stack([x[chosen], y[chosen]], -1) * (ranges[chosen] / flat[chosen])[..., None]
    on_contour = members >= np.maximum(members.max(1, keepdims=True) // 4, 1)

    is_rival = (tried < near[:, None]) | (tried > far[:, None])
    rival = np.where(is_rival, fitness, 0).max(1) / np.maximum(fitness[best], 1e-9)
    share = members.sum(1) / SIDE**2
    direction = np.stack([x[middle], y[middle], z[middle]], -1) * depth_by_range[:, None]
    return Surfaces(
        usable=(standing > 0) & (share >= MIN_SHARE) & (plausibility[best] >= MIN_PLAUSIBILITY),
        contour=np.where(on_contour[..., None], contour, 0),
        on_contour=on_contour,
        center=direction * at[:, None] + (0, 0, height),
        extent=extent,
        pixel=at * depth_by_range / rig.fx,
        noise=noise,
        ground=ground,
        clearance=clearance[best],
        hidden=(ranges < (near - reach / 2)[:, None, None]).reshape(count, -1) @ _EDGES,
        certainty=(1 - 0.7 * rival) * np.minimum(share / 0.3, 1) * np.sqrt(plausibility[best]),
    )


def _ground_below(ranges: Floats, heights: Floats) -> NDArray[np.float32]:
    """(N,) the ground's height just before each box, where it is seen; else the mounting's."""
    is_ground = (np.abs(heights) < 0.04 + 0.025 * ranges) & (ranges < _FAR)
    ordered = np.sort(np.where(is_ground, heights, _FAR).reshape(len(heights), -1))
    counts = is_ground.sum((1, 2))
    return np.where(counts >= SIDE // 2, ordered[np.arange(len(counts)), counts // 3], 0)


def _weights(boxes: Floats, u: Floats, v: Floats, rotation: Floats) -> NDArray[np.float32]:
    """(N, samples, 2): each sample's say for an object, and its share of the ring around it.

    Where boxes overlap, the one that reaches lower is nearer, and what is seen there is its own.
    """
    feet = boxes[:, 3] if rotation[2, 1] < 0 else -boxes[:, 1]
    areas = (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])
    is_before = feet > (feet + 0.04 * np.sqrt(areas))[:, None]
    x1, y1, x2, y2 = boxes.astype(np.float32).T[..., None]
    u, v = u[:, None, _INNER], v[:, None, _INNER]
    in_rows = ((v > y1) & (v < y2) & is_before[..., None]).astype("f4").transpose(0, 2, 1)
    is_covered = in_rows @ ((u > x1) & (u < x2)).astype("f4") > 0
    weights = np.zeros((len(boxes), len(_LATTICE), len(_LATTICE), 2), np.float32)
    weights[:, _INNER, _INNER, 0] = np.where(is_covered, 0.25 * _CENTRALITY, _CENTRALITY)
    weights[..., 1] = _RING
    return weights.reshape(len(boxes), -1, 2)


def _on_ground(
    clearance: Floats, ranges: Floats, angles: Floats, cut_below: NDArray[np.bool_]
) -> Floats:
    """(N, M) 0 to 1. At the background's range a box reaches under the ground, which nothing does.
    At the range of what stands before it, it floats, which only some things do."""
    errors = (clearance / (0.05 + (0.015 + 0.2 * angles[:, 1, None]) * ranges)) ** 2
    floats = np.where(cut_below[:, None], 1, 0.3 + 0.7 / (1 + errors))
    return np.where(clearance < 0, 1 / (1 + (errors / 2) ** 2), floats)


def _of_usual_height(
    seen: Floats, sizes: Floats, tilt: Floats, is_cut: NDArray[np.bool_]
) -> Floats:
    """(N, M) 0 to 1: how well the box's height in metres at each range suits its class."""
    upright = np.sqrt(1 - tilt**2)
    least = np.where(is_cut, np.nan, sizes[:, 2, 0] * upright)
    most = sizes[:, 2, 1] * upright + np.hypot(sizes[:, 0, 1], sizes[:, 1, 1]) * tilt
    over, under = np.fmax(seen / most[:, None] - 1, 0), np.fmax(least[:, None] / seen - 1, 0)
    # A box may hold only the part that shows, so too small is likelier than too large.
    return np.asarray((0.15 + 0.85 / (1 + (under / 0.2) ** 2)) / (1 + (over / 0.25) ** 2))


def _depth_span(
    ordered: Floats, at: Floats, reach: Floats, noise: Floats, extent: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """(N,) each: the ranges around `at` that follow on without a gap and that the class can span."""
    length = np.hypot(sizes[:, 0, 1], sizes[:, 1, 1])
    length = np.where(np.isnan(length), 1.5 * extent[:, 0], length)
    lower, upper = ordered[:, :-3], ordered[:, 3:]
    is_gap = upper - lower > (0.12 * length + noise)[:, None]
    before = np.where(is_gap & (upper <= at[:, None]), upper, 0).max(1)
    behind = np.where(is_gap & (lower >= at[:, None]), lower, _FAR).min(1)
    near = np.minimum(np.maximum(before, at - 0.5 * length - noise), at - reach / 2)
    far = np.maximum(np.minimum(behind, at + 0.7 * length + noise), at + reach / 2)
    return near, np.minimum(far, _FAR / 2)


def _ring_and_edges() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Masks that each sum to 1: the outer ring, and (samples, 4) the strips along the edges."""
    ring = np.zeros((len(_LATTICE),) * 2, np.float32)
    ring[[0, -1], _INNER] = 0.5
    ring[_INNER, [0, -1]] = 1
    edges = np.zeros((*ring.shape, 4), np.float32)
    edges[_INNER, 1:3, 0] = edges[1:3, _INNER, 1] = 1
    edges[_INNER, -3:-1, 2] = edges[-3:-1, _INNER, 3] = 1
    return ring / ring.sum(), edges.reshape(-1, 4) / (2 * SIDE)


_RING, _EDGES = _ring_and_edges()
_QUANTILES = (np.arange(CANDIDATES) + 0.5) / CANDIDATES
