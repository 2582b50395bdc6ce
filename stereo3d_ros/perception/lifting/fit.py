"""Box fitting: the upright box that suits a 2D box, the surface in it, and the class's size.

For a given heading, all that is known is linear in the centre and the size: the box touches the
four planes through the 2D box's edges, its two near faces lie at the surface, it stands on the
ground, and it has about its class's size. So each of a few headings gets one least-squares fit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.perception.lifting.surface import Surfaces

HEADINGS = 12  # over half a turn: a box does not say which end is the front
EDGE_NOISE = 2.0  # px
EDGE_SLACK = 0.06  # of the box's side: few things fill their corners

_YAWS = np.arange(HEADINGS) * np.pi / HEADINGS
_AXES = np.array([[np.cos(_YAWS), -np.sin(_YAWS)], [np.sin(_YAWS), np.cos(_YAWS)]])
"""(2, 2, HEADINGS): x and y of each heading's direction, and of the direction to its left."""
# Where little is seen, a thing more likely lies along the road or aisle than across it.
_HEADING_COSTS = 0.3 * np.sin(2 * _YAWS) ** 2 + 1.5 * np.sin(_YAWS) ** 2


class _LShape(NamedTuple):
    """The two faces that each heading lays on a contour, across the length and across the width."""

    axes: Floats  # (N, HEADINGS, 2, 2) their normals from above, away from the camera
    near: Floats  # (N, HEADINGS, 2) their places along those, metres
    far: Floats  # the same of the contour's far ends
    weights: Floats  # one over the error of `near`
    error: Floats  # (N, 1, 1) of a point of the contour, metres
    misfit: Floats  # (N, HEADINGS)


def fit_boxes(
    surfaces: Surfaces, rig: StereoRig, boxes: Floats, cut: NDArray[np.bool_], sizes: Floats
) -> tuple[Floats, Floats]:
    """(N, 7) x, y, z, length, width, height, yaw, and (N,) each fit's sum of squared errors."""
    assert rig.mounting is not None
    usual, spread = _size_priors(surfaces, sizes)
    # An equation holds the factors of x, y, z, length, width and height, and then their sum, all
    # divided by its error.
    system = np.zeros((len(boxes), HEADINGS, 10, 7))
    edges, faces, ground, priors = np.split(system, [4, 6, 7], 2)

    # An edge is open where the image ends or something stands before it.
    sides = surfaces.extent[:, [0, 1, 0, 1]]
    openness = np.where(cut, 1, 0.3 * np.minimum(2 * surfaces.hidden, 1) ** 2)
    tight = EDGE_NOISE * surfaces.pixel[:, None] + EDGE_SLACK * sides
    errors = tight + openness * np.maximum(sides, usual[:, [0, 2, 0, 2]])
    normals = _edge_normals(boxes, rig) @ rig.mounting.ground_from_optical[:3, :3].T
    normals /= errors[..., None]
    edges[..., :3] = normals[:, None]
    edges[..., 3:5] = np.abs(_along_axes(normals[..., :2])).transpose(0, 3, 1, 2) / -2
    edges[..., 5] = np.abs(normals[:, None, :, 2]) / -2
    edges[..., 6] = normals[:, None, :, 2] * rig.mounting.height

    # What does not fill its outline, such as a cyclist, has its bulk some way inside its box.
    is_partial = cut[:, 0] | cut[:, 2]
    inset = np.minimum(1.2 * (1 - surfaces.fill) ** 1.5, 0.5) * np.where(is_partial, 0.5, 1)
    shape = _l_shape(surfaces, usual, is_partial)
    faces[..., :2] = shape.weights[..., None] * shape.axes
    faces[..., [0, 1], [3, 4]] = shape.weights * (inset[:, None, None] - 1) / 2
    faces[..., 6] = shape.weights * shape.near

    is_open_below = openness[:, 3 if normals[0, 3, 2] > normals[0, 1, 2] else 1] > 0.1
    afloat = np.where(is_open_below, 0, np.maximum(surfaces.clearance, 0))
    weight = (1 / (0.02 + 0.01 * np.hypot(*surfaces.position.T) + 3 * afloat))[:, None, None]
    ground[..., 2], ground[..., 5] = weight, weight / -2
    ground[..., 6] = weight * surfaces.ground[:, None, None]
    priors[..., [0, 1, 2], [3, 4, 5]] = 1 / spread[:, None]
    priors[..., 6] = (usual / spread)[:, None]

    products = system.transpose(0, 1, 3, 2)[..., :6, :] @ system
    solutions = np.linalg.solve(products[..., :6], products[..., 6:])
    residuals = (system[..., :6] @ solutions)[..., 0] - system[..., 6]
    # Past an open edge the object may go on, but it cannot stop short of it.
    gain = np.maximum((errors / (tight + 0.1 * sides)) ** 2 - 1, 0)
    short = (np.maximum(residuals[..., :4], 0) ** 2 @ gain[..., None])[..., 0]
    far_faces = (shape.axes @ solutions[..., :2, :] + solutions[..., 3:5, :] / 2)[..., 0]
    outside = np.clip((shape.far - far_faces) / shape.error, 0, 3) ** 2
    costs = (residuals**2).sum(-1) + short + outside.sum(-1) + shape.misfit + _HEADING_COSTS
    fitted, cost = _between_headings(solutions[..., 0], costs)
    fitted[:, 3:6] = np.maximum(fitted[:, 3:6], 0.25 * usual)
    return fitted, cost


def _size_priors(surfaces: Surfaces, sizes: Floats) -> tuple[Floats, Floats]:
    """(N, 3) the likely size and its standard deviation. With no class to go by, a thing is taken
    to be as deep as it is wide, or as it is high if that is less."""
    wide, high = surfaces.extent.T
    seen = np.array([wide, np.minimum(wide, high), high]).T
    least, most = sizes[..., 0], sizes[..., 1]
    usual = np.where(np.isnan(least), seen * (0.9, 0.8, 1), (least + most) / 2)
    return usual, np.where(np.isnan(least), seen * (0.5, 0.3, 1), (most - least) / 4)


def _edge_normals(boxes: Floats, rig: StereoRig) -> Floats:
    """(N, 4, 3) in the optical frame: of the planes through the lens and each edge, inwards."""
    slopes = (boxes - (rig.cx, rig.cy) * 2) / ((rig.fx, rig.fy) * 2)
    inwards = (1, 1, -1, -1) / np.sqrt(1 + slopes**2)
    normals = np.zeros((len(boxes), 4, 3))
    normals[:, [0, 1, 2, 3], [0, 1, 0, 1]] = inwards
    normals[..., 2] = -slopes * inwards
    return normals


def _along_axes(points: Floats) -> Floats:
    """(..., 2) from above -> (..., 2, HEADINGS) along and across each heading."""
    along = points.reshape(-1, 2) @ _AXES.reshape(2, -1).astype(points.dtype)
    return along.reshape(*points.shape, HEADINGS)


def _l_shape(surfaces: Surfaces, usual: Floats, is_partial: NDArray[np.bool_]) -> _LShape:
    is_seen = surfaces.on_contour.T[:, :, None, None]
    signs = np.copysign(1, _along_axes(surfaces.position))
    along = _along_axes(surfaces.contour.transpose(1, 0, 2)) * signs
    nearest = np.where(is_seen, along, np.inf).min(0)
    behind = along - nearest
    on_first = behind[:, :, :1] < behind[:, :, 1:]
    is_on = (np.concatenate([on_first, ~on_first], 2) & is_seen).astype(along.dtype)
    points = is_on.sum(0)
    offsets = (behind * is_on).sum(0) / np.maximum(points, 1)
    error = (surfaces.noise / 4 + 0.02 + 0.04 * usual[:, :2].sum(1))[:, None, None]
    squares = np.minimum(((behind - offsets) / error.astype(along.dtype)) ** 2, 4) * is_on
    misfit = 15 * squares.sum(0).sum(1) / is_seen.sum(0)[:, 0]
    # One point is only where the contour ends, which is near a face unless the rest is hidden.
    least = 0.5 * (1 - surfaces.hidden[:, ::2].max(1))
    weights = np.maximum((points - 1) / 3, least[:, None, None])
    # Where the view of the object ends, a second face must have some length to be one.
    lengths = (behind[:, :, ::-1] * is_on).max(0)
    is_doubtful = is_partial[:, None, None] & (points < points[:, ::-1])
    weights = np.where(is_doubtful, np.minimum(weights, lengths / (2 * error) - 1), weights)
    farthest = nearest + (behind * is_seen).max(0)
    signs, near, far, weights = np.swapaxes(
        [signs, nearest + offsets, farthest, weights.clip(0.03, 1) / error], 2, 3
    )
    return _LShape(signs[..., None] * _AXES.T, near, far, weights, error, misfit)


def _between_headings(solutions: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """The least of a parabola through the best heading and its neighbours."""
    rows, best = np.arange(len(costs)), costs.argmin(1)
    before, least, after = costs[rows, (best + np.array([[-1], [0], [1]])) % HEADINGS]
    shift = (before - after) / np.maximum(2 * (before + after - 2 * least), 1e-9)
    here = solutions[rows, best]
    beside = solutions[rows, (best + np.where(shift < 0, -1, 1)) % HEADINGS]
    yaws = ((best + shift) / HEADINGS + 0.5) % 1 * np.pi - np.pi / 2
    return np.column_stack([here + (beside - here) * np.abs(shift)[:, None], yaws]), least
