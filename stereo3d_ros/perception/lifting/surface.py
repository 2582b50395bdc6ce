"""Segmentation by depth: the object's own surface, among all that its 2D box shows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats
from stereo3d_ros.perception.lifting.samples import (
    FAR,
    INNER,
    LATTICE,
    MIDDLE,
    RING,
    SIDE,
    BoxSamples,
)

CANDIDATES = 8  # ranges at which the object is looked for
MIN_SHARE = 0.05  # of a box's samples must lie on the object
NARROW = 16  # px
MIN_PLAUSIBILITY = 0.03
UNMATCHED_FITNESS = 0.05  # of the guess that the object is where the box has no depth

_OFF_CENTRE = (2 * LATTICE[RING:-RING] - 1) ** 2
_CENTRALITY = np.outer(1.2 - _OFF_CENTRE, 1.1 - _OFF_CENTRE)
_CENTRALITY /= _CENTRALITY.sum()
_SPARSE = np.s_[..., ::2, :]  # every other row is enough to choose a range
_VOTES = _CENTRALITY[_SPARSE] / _CENTRALITY[_SPARSE].sum()
_QUANTILES = (np.arange(CANDIDATES) + 0.5) / CANDIDATES


@dataclass(frozen=True, eq=False)
class Surfaces:
    """What is seen of N objects, in the ground frame, in metres. Edges go x1, y1, x2, y2."""

    usable: NDArray[np.bool_]  # (N,)
    contour: Floats  # (N, SIDE, 2) the near side from above, a point for each column, or 0
    on_contour: NDArray[np.bool_]  # (N, SIDE) the columns that show the object
    range: Floats  # (N,)
    extent: Floats  # (N, 2) the 2D box's width and height there
    pixel: Floats  # (N,) one pixel there
    noise: Floats  # (N,) the error of a range there
    ground: Floats  # (N,) the height of the ground there
    clearance: Floats  # (N,) of the box's lower edge over that ground
    hidden: Floats  # (N, 4) the share of each edge that something nearer covers
    fill: Floats  # (N,) the share of the box that the object fills, where that can be seen
    certainty: Floats  # (N,) 0 to 1, that this surface is the object's

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Surfaces":
        return self if rows.all() else Surfaces(*(column[rows] for column in vars(self).values()))


def find_surfaces(samples: BoxSamples, cut: NDArray[np.bool_], sizes: Floats) -> Surfaces:
    """`cut` (N, 4) marks the edges on the image's border. `sizes` (N, 3, 2) are the classes'."""
    count, inner, is_covered = len(cut), samples.ranges[INNER], samples.covered()
    rows = np.arange(count)

    # Try ranges that are spread over all that stands in the box, and take the one that suits best.
    ordered = np.sort(inner.reshape(count, -1))
    standing = (ordered < FAR).sum(1)
    tried = ordered[rows[:, None], (standing[:, None] * _QUANTILES).astype(int)]
    noise = samples.noise[:, None] * tried**2
    reach = (0.35 * samples.extent.min(1, keepdims=True) + 0.02) * tried + 0.7 * noise
    clearance = _clearance(samples, tried)
    plausibility = _on_ground(samples, tried, clearance, cut) * _of_size(samples, tried, sizes, cut)
    fitness = _support(samples, tried, reach, is_covered) * plausibility
    best = rows, fitness.argmax(1)
    at, noise, reach, plausibility = tried[best], noise[best], reach[best], plausibility[best]
    extent = samples.extent * at[:, None]

    near, far = _depth_span(ordered, at, reach, noise, extent, sizes)
    is_behind = inner > far[:, None, None]
    is_member = (inner >= near[:, None, None]) & ~is_behind
    members = is_member.sum((1, 2))
    known = samples.known[INNER]
    fill = members / np.maximum(members + (known & is_behind).sum((1, 2)), 1)
    is_clear = is_member & ~is_covered
    is_enough = is_clear.sum((1, 2)) > 0.35 * members
    contour, on_contour = _contour(samples, np.where(is_enough[:, None, None], is_clear, is_member))
    # Matching blends a sparse or narrow thing with what is behind it, and so puts it too far.
    blend = 0.4 * (1 - fill + np.minimum(NARROW * samples.pixel / samples.extent[:, 0], 1))
    contour *= (1 - blend * noise / at)[:, None, None]

    unmatched = UNMATCHED_FITNESS * (1 - known.reshape(count, -1) @ _CENTRALITY.ravel())
    rival = (fitness * ((tried < near[:, None]) | (tried > far[:, None]))).max(1)
    doubt = np.maximum(rival, unmatched) / np.maximum(fitness[best], 1e-9)
    share = members / SIDE**2
    return Surfaces(
        usable=(share >= MIN_SHARE) & (plausibility >= MIN_PLAUSIBILITY) & (doubt <= 1),
        contour=contour,
        on_contour=on_contour,
        range=at,
        extent=extent,
        pixel=samples.pixel * at,
        noise=noise,
        ground=samples.ground,
        clearance=clearance[best],
        hidden=(samples.ranges.reshape(count, -1) < (near - reach / 2)[:, None]) @ _EDGES,
        fill=fill,
        certainty=(1 - 0.7 * doubt) * np.minimum(share / 0.3, 1) * np.sqrt(plausibility),
    )


def _support(
    samples: BoxSamples, tried: Floats, reach: Floats, is_covered: NDArray[np.bool_]
) -> Floats:
    """(N, M) 0 to 1. An object fills the middle of its box and ends at its edges, while the
    background and what stands before it go on outside."""
    count = len(tried)
    ranges = samples.ranges.reshape(count, -1).take(_VOTERS, 1)[:, None]
    is_near = (np.abs(ranges - tried[..., None]) < reach[..., None]).astype(np.float32)
    votes = np.where(is_covered[_SPARSE], 0.25 * _VOTES, _VOTES).reshape(count, -1, 1)
    inside = (is_near[..., : _VOTES.size] @ votes)[..., 0]
    around = is_near[..., _VOTES.size :] @ _AROUND
    return np.asarray(inside * (1 - 0.85 * around) ** 2)


def _clearance(samples: BoxSamples, tried: Floats) -> Floats:
    """(N, M) metres from the ground up to the box's lower edge, at each range."""
    corners = samples.slopes[INNER][:, :: SIDE - 1, :: SIDE - 1].reshape(-1, 4)
    slope = np.sort(corners)[:, :2].sum(1) / 2 - samples.extent[:, 1] / (2 * SIDE)
    return np.asarray((samples.height - samples.ground)[:, None] + slope[:, None] * tried)


def _on_ground(
    samples: BoxSamples, tried: Floats, clearance: Floats, cut: NDArray[np.bool_]
) -> Floats:
    """(N, M) 0 to 1. At the background's range a box reaches under the ground, which nothing does.
    At the range of what stands before it, it floats, which only some things do."""
    errors = (clearance / (0.05 + (0.015 + 0.12 * samples.extent[:, 1:]) * tried)) ** 2
    is_cut = cut[:, 3 if samples.is_upright else 1, None]
    floats = np.where(is_cut, 1, 0.15 + 0.85 / (1 + errors))
    return np.where(clearance < 0, 1 / (1 + (errors / 2) ** 2), floats)


def _of_size(samples: BoxSamples, tried: Floats, sizes: Floats, cut: NDArray[np.bool_]) -> Floats:
    """(N, M) 0 to 1: how well the box's height in metres at each range suits its class."""
    slope = np.abs(samples.slopes[:, MIDDLE, MIDDLE])
    upright, seen = 1 / np.hypot(1, slope), samples.extent[:, 1:] * tried
    least = np.where(cut[:, 1] | cut[:, 3], np.nan, sizes[:, 2, 0] * upright)
    most = (sizes[:, 2, 1] + np.hypot(sizes[:, 0, 1], sizes[:, 1, 1]) * slope) * upright
    over, under = np.fmax(seen / most[:, None] - 1, 0), np.fmax(least[:, None] / seen - 1, 0)
    # A box may hold only the part that shows, so too small is likelier than too large.
    return np.asarray((0.15 + 0.85 / (1 + (under / 0.2) ** 2)) / (1 + (over / 0.25) ** 2))


def _depth_span(
    ordered: Floats, at: Floats, reach: Floats, noise: Floats, extent: Floats, sizes: Floats
) -> tuple[Floats, Floats]:
    """(N,) each: the ranges around `at` that follow on without a gap, and that the class spans."""
    length = np.hypot(sizes[:, 0, 1], sizes[:, 1, 1]).astype(np.float32)
    length = np.where(np.isnan(length), 1.5 * extent[:, 0], length)
    lower, upper = ordered[:, :-3], ordered[:, 3:]  # a few stray samples do not bridge a gap
    is_gap = upper - lower > (0.12 * length + noise)[:, None]
    before = (upper * (is_gap & (upper <= at[:, None]))).max(1)
    behind = np.where(is_gap & (lower >= at[:, None]), lower, FAR).min(1)
    near = np.minimum(np.maximum(before, at - 0.5 * length - noise), at - reach / 2)
    far = np.maximum(np.minimum(behind, at + 0.7 * length + noise), at + reach / 2)
    return near, np.minimum(far, FAR / 2)


def _contour(samples: BoxSamples, is_member: NDArray[np.bool_]) -> tuple[Floats, NDArray[np.bool_]]:
    """`Surfaces.contour` and `on_contour`: of each column's members, one of the nearest."""
    rows, columns = np.arange(len(is_member))[:, None], np.arange(SIDE)
    ranges, counts = np.where(is_member, samples.ranges[INNER], FAR), is_member.sum(1)
    chosen = ranges.argsort(1)[rows, counts // 6, columns]
    is_seen = counts >= np.maximum(counts.max(1, keepdims=True) // 4, 1)
    ranges = ranges[rows, chosen, columns] * is_seen
    return samples.bearings(chosen + RING, columns + RING) * ranges[..., None], is_seen


def _masks() -> tuple[NDArray[np.intp], Floats, Floats]:
    """The flat indices of the samples that vote, those in the box first; the weights of the rest,
    which lie around it; and (samples, 4) the strips along the edges. Weights sum to 1."""
    flat = np.arange(len(LATTICE) ** 2).reshape(len(LATTICE), -1)
    along = slice(RING, -RING)
    beside, over = flat[along, [0, -1]][::2].ravel(), flat[[0, -1], along][:, ::4].ravel()
    voters = np.concatenate([flat[INNER][_SPARSE].ravel(), beside, over])
    around = np.ones(len(beside) + len(over), np.float32)
    edges = np.zeros((*flat.shape, 4), np.float32)
    edges[along, 1:3, 0] = edges[1:3, along, 1] = 1
    edges[along, -3:-1, 2] = edges[-3:-1, along, 3] = 1
    return voters, around / around.sum(), edges.reshape(-1, 4) / (2 * SIDE)


_VOTERS, _AROUND, _EDGES = _masks()
