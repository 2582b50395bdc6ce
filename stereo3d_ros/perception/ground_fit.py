"""Ground plane fitting, in one frame's disparity.

A plane is linear in disparity: d = p . (x/z, y/z, 1). Its noise is the same at every depth there,
so the fit is made in that space.
"""

import math

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, Mounting
from stereo3d_ros.perception.disparity_map import DisparityMap, Mask

HEIGHTS = (0.12, 3.2)
MAX_PITCH = math.radians(45)
MAX_ROLL = math.radians(15)
MIN_SHARES = 0.03, 0.01
"""Of the image, that must show ground: confidently, or failing that in the network's fair guess."""
_FAIR_GUESS = 0.5  # of the least confidence that counts
_LANE = 1.0  # camera heights to each side
_FEWEST_IN_LANE = 40
_MAX_DEPTH = 20.0  # Further away, a road's own slope would tilt the fit.
_MIN_DISPARITY = 1.5
_SPAN = 12  # Input pixels above and below, over which a point's own slope is measured.
_SAMPLES = 2500
_TRIALS = 300
_UNEVENNESS = np.geomspace(0.14, 0.09, 12)  # In camera heights, for each round of refinement.
_PENALTY_BELOW = 3
"""The ground hides what is under it, so a plane with things below is a table."""


def fit_ground(maps: DisparityMap) -> Mounting | None:
    """The camera's mounting over the lowest large level plane in view, if there is one."""
    guessed = maps.confidence >= _FAIR_GUESS * maps.preprocessor.spec.min_confidence
    fit = _search(maps, maps.confident, MIN_SHARES[0]) or _search(maps, guessed, MIN_SHARES[1])
    return fit and (follow_ground(maps, fit) or fit)


def follow_ground(maps: DisparityMap, mounting: Mounting) -> Mounting | None:
    """The mounting over the lane straight ahead, if that shows near where `mounting` has it.

    The wheels stand on the lane. A plane through the whole width of a cambered road is rolled.
    """
    rays, disparity, slope, _ = _samples(maps, maps.confident)
    focal_baseline = maps.preprocessor.focal_baseline
    _, across, up = mounting.ground_from_optical[:3, :3]
    plane = -up * focal_baseline / mounting.height
    is_in_lane = np.abs(rays @ across) * focal_baseline < _LANE * mounting.height * disparity
    is_in_lane &= np.abs(disparity - rays @ plane) < 0.4 + _UNEVENNESS[0] * disparity
    is_in_lane &= np.abs(slope - plane[1]) < 0.5 * plane[1]
    if np.count_nonzero(is_in_lane) < _FEWEST_IN_LANE:
        return None
    rays, disparity, slope = (each[is_in_lane] for each in (rays, disparity, slope))
    plane = _refine(plane, rays, disparity, slope, _UNEVENNESS[::4])
    return _mounting(plane, focal_baseline)


def _search(maps: DisparityMap, usable: Mask, min_share: float) -> Mounting | None:
    rays, disparity, slope, share = _samples(maps, usable)
    focal_baseline = maps.preprocessor.focal_baseline
    rising = np.flatnonzero(slope > 0.5 * focal_baseline / HEIGHTS[1])
    if len(rising) * share < min_share:
        return None
    # Neighbours in the image's order of rows are likelier to share a plane, so half of the
    # trials keep to the lowest points.
    random = np.random.default_rng(0)
    first = np.where(np.arange(_TRIALS) % 2, 0, len(rising) // 2)[:, None]
    triples = rising[random.integers(first, len(rising), (_TRIALS, 3))]
    triples = triples[np.abs(np.linalg.det(rays[triples])) > 1e-4]
    planes = np.linalg.solve(rays[triples], disparity[triples][..., None])[..., 0]
    planes = planes[_is_plausible(planes, focal_baseline)]

    tolerance = 0.3 + 0.02 * disparity
    misfit = (disparity - np.einsum("pi,ni->pn", planes, rays)) / tolerance
    # A wall crosses every plane in a stripe, but does not slope as the plane does.
    inliers = (np.abs(misfit) < 1) & (np.abs(slope / planes[:, 1:2] - 1) < 0.5)
    support = inliers.sum(axis=1)
    scores = support - _PENALTY_BELOW * (misfit < -4).sum(axis=1)
    large = np.flatnonzero(support * share >= min_share)
    if not len(large):
        return None
    plane = _refine(planes[large[np.argmax(scores[large])]], rays, disparity, slope, _UNEVENNESS)
    return _mounting(plane, focal_baseline)


def _mounting(plane: Floats, focal_baseline: float) -> Mounting | None:
    if not _is_plausible(plane[None], focal_baseline)[0]:
        return None
    return Mounting.from_plane(-plane, focal_baseline)


def _samples(maps: DisparityMap, usable: Mask) -> tuple[Floats, Floats, Floats, float]:
    """Near, usable entries in row order: rays (N, 3), disparity, its slope per unit of y/z,
    and the share of the image that each stands for."""
    preprocessor = maps.preprocessor
    span = max(1, _SPAN // preprocessor.spec.disparity_stride)
    disparity = maps.disparity
    nearest = max(_MIN_DISPARITY, preprocessor.focal_baseline / _MAX_DEPTH)
    usable = (usable & (disparity > nearest))[span:-span]
    # A fixed lattice, so that nearly equal disparities give nearly equal samples.
    step = max(1, round(math.sqrt(disparity.size / _SAMPLES)))
    rows, columns = np.nonzero(usable[::step, ::step])
    rows, columns = rows * step + span, columns * step
    rise = disparity[rows + span, columns] - disparity[rows - span, columns]
    return (
        preprocessor.rays[:, rows, columns].T.astype(np.float64),
        disparity[rows, columns].astype(np.float64),
        rise * preprocessor.map_intrinsics[1, 1] / (2 * span),
        step**2 / disparity.size,
    )


def _is_plausible(planes: Floats, focal_baseline: float) -> NDArray[np.bool_]:
    across, down, ahead = planes.T
    length = np.linalg.norm(planes, axis=1)
    return (
        (length * HEIGHTS[0] < focal_baseline)
        & (length * HEIGHTS[1] > focal_baseline)
        & (np.abs(ahead) < length * math.sin(MAX_PITCH))
        & (np.abs(across) < down * math.tan(MAX_ROLL))
    )


def _refine(
    plane: Floats, rays: Floats, disparity: Floats, slope: Floats, rounds: Floats
) -> Floats:
    """Reweighted least squares, with Tukey's weights on each point's misfit and slope.

    A real road is several planes (lanes, camber, pavement). A wide tolerance leads all of them to
    one answer, which then does not hang on which trial won.
    """
    for unevenness in rounds:
        tolerance = 0.4 + unevenness * disparity
        misfit = (disparity - rays @ plane) / tolerance
        tilt = (slope - plane[1]) / (0.7 * plane[1])
        weights = (np.maximum(1 - misfit**2, 0) * np.maximum(1 - tilt**2, 0)) ** 2
        weighted = rays.T * weights  # Errors count in pixels, so near ground counts most.
        plane = np.linalg.lstsq(weighted @ rays, weighted @ disparity, rcond=None)[0]
    return plane
