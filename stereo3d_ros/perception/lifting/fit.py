"""Box fitting: the upright box that suits a 2D box, the surface in it, and the class's size.

For a given heading, all that is known is linear in the centre and the size: the box touches the
four planes through the 2D box's edges, its two near faces lie at the surface, it stands on the
ground, and it has about its class's size. So each of a few headings gets one least-squares fit.

Arrays end in (HEADINGS, N), or in (N,), which keeps NumPy's inner loops long.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.perception.lifting.samples import FAR, SIDE
from stereo3d_ros.perception.lifting.surface import Surfaces

HEADINGS = 12  # over half a turn: a box does not say which end is the front
EDGE_NOISE = 2.0  # px
EDGE_SLACK = 0.06  # of the box's side: few things fill their corners

_YAWS = np.arange(HEADINGS) * np.pi / HEADINGS
_AXES = np.array([[np.cos(_YAWS), np.sin(_YAWS)], [-np.sin(_YAWS), np.cos(_YAWS)]])
"""(2, 2, HEADINGS): each heading's direction and the direction to its left, as x and y."""
_ALONG = _AXES.transpose(0, 2, 1).reshape(-1, 2).astype(np.float32)
# Where little is seen, a thing more likely lies along the road or aisle than across it.
_HEADING_COSTS = (0.3 * np.sin(2 * _YAWS) ** 2 + 1.5 * np.sin(_YAWS) ** 2)[:, None]
_INWARDS = np.array([[1], [1], [-1], [-1]])
_NEIGHBOURS = np.array([[-1], [0], [1]])


class _LShape(NamedTuple):
    """The two faces that each heading lays on a contour, across the length and across the width."""

    axes: Floats  # (2, 2, HEADINGS, N) their normals from above, away from the camera
    near: Floats  # (2, HEADINGS, N) their places along those, metres
    far: Floats  # the same of the contour's far ends
    weights: Floats  # one over the error of `near`
    error: Floats  # (N,) of a point of the contour, metres
    misfit: Floats  # (HEADINGS, N)


def fit_boxes(
    surfaces: Surfaces, rig: StereoRig, boxes: Floats, cut: NDArray[np.bool_], sizes: Floats
) -> tuple[Floats, Floats]:
    """(N, 7) x, y, z, length, width, height, yaw, and (N,) each fit's sum of squared errors."""
    assert rig.mounting is not None
    usual, spread = _size_priors(surfaces, sizes)
    # An equation holds the factors of x, y, z, length, width and height, and then their sum, all
    # divided by its error.
    system = np.zeros((10, 7, HEADINGS, len(boxes)))
    edges, faces, ground, priors = system[:4], system[4:6], system[6], system[7:]

    # An edge is open where the image ends or something stands before it.
    sides = np.concatenate([surfaces.extent.T] * 2)
    openness = np.where(cut, 1, 0.3 * np.minimum(2 * surfaces.hidden, 1) ** 2).T
    tight = EDGE_NOISE * surfaces.pixel + EDGE_SLACK * sides
    errors = tight + openness * np.maximum(sides, usual[[0, 2, 0, 2]])
    rotation = rig.mounting.ground_from_optical[:3, :3]
    normals = _edge_normals(boxes, rig, rotation) / errors[:, None]
    edges[:, :3] = normals[:, :, None]
    edges[:, 3:5] = np.abs(_along_axes(normals[:, :2])) / -2
    edges[:, 5], edges[:, 6] = np.abs(normals[:, 2:]) / -2, normals[:, 2:] * rig.mounting.height

    # What does not fill its outline, such as a cyclist, has its bulk some way inside its box.
    is_partial = cut[:, 0] | cut[:, 2]
    inset = np.minimum(1.2 * (1 - surfaces.fill) ** 1.5, 0.5) / (1 + is_partial)
    shape = _l_shape(surfaces, usual, is_partial)
    faces[:, :2], faces[:, 6] = shape.weights[:, None] * shape.axes, shape.weights * shape.near
    faces[0, 3], faces[1, 4] = shape.weights * ((inset - 1) / 2)

    is_closed_below = openness[3 if rotation[2, 1] < 0 else 1] < 0.1
    afloat = is_closed_below * np.maximum(surfaces.clearance, 0)
    weight = 1 / (0.02 + 0.01 * surfaces.range + 3 * afloat)
    ground[2], ground[5], ground[6] = weight, weight / -2, weight * surfaces.ground
    priors[0, 3], priors[1, 4], priors[2, 5] = 1 / spread
    priors[:, 6] = (usual / spread)[:, None]

    fits, residuals = _least_squares(system)
    # Past an open edge the object may go on, but it cannot stop short of it.
    gain = np.maximum((errors / (tight + 0.1 * sides)) ** 2 - 1, 0)
    short = np.maximum(residuals[:4], 0) ** 2 * gain[:, None]
    far_faces = shape.axes[:, 0] * fits[0] + shape.axes[:, 1] * fits[1] + fits[3:5] / 2
    outside = np.minimum(np.maximum(shape.far - far_faces, 0) / shape.error, 3) ** 2
    costs = np.concatenate([residuals**2, short, outside]).sum(0) + shape.misfit + _HEADING_COSTS
    fitted, cost = _between_headings(fits, costs)
    fitted[3:6] = np.maximum(fitted[3:6], 0.25 * usual)
    return fitted.T, cost


def _size_priors(surfaces: Surfaces, sizes: Floats) -> tuple[Floats, Floats]:
    """(3, N) the likely size and its standard deviation. With no class to go by, a thing is taken
    to be as deep as it is wide, or as it is high if that is less."""
    (wide, high), (least, most) = surfaces.extent.T, sizes.T
    deep = np.minimum(wide, high)
    seen = np.array([[0.9 * wide, 0.8 * deep, high], [0.5 * wide, 0.3 * deep, high]])
    usual, spread = np.where(np.isnan(least), seen, [(least + most) / 2, (most - least) / 4])
    return usual, spread


def _edge_normals(boxes: Floats, rig: StereoRig, rotation: Floats) -> Floats:
    """(4, 3, N) in the ground frame: of the planes through the lens and each edge, inwards."""
    slopes = ((boxes - (rig.cx, rig.cy) * 2) / ((rig.fx, rig.fy) * 2)).T[:, None]
    across = rotation.T[[0, 1, 0, 1], :, None]
    return np.asarray((across - slopes * rotation[:, 2:]) * _INWARDS[:, None] / np.hypot(1, slopes))


def _along_axes(points: Floats) -> Floats:
    """(..., 2, N) from above -> (..., 2, HEADINGS, N) along and across each heading."""
    return np.asarray(_ALONG @ points).reshape(*points.shape[:-1], HEADINGS, -1)


def _l_shape(surfaces: Surfaces, usual: Floats, is_partial: NDArray[np.bool_]) -> _LShape:
    is_seen = np.empty((SIDE, 2, HEADINGS, len(is_partial)), np.float32)
    is_seen[:] = surfaces.on_contour.T[:, None, None]
    along = _along_axes(np.ascontiguousarray(surfaces.contour.transpose(1, 2, 0)))
    signs = np.copysign(1, along.sum(0))
    along *= signs
    nearest = (along + (1 - is_seen) * FAR).min(0)
    behind = (along - nearest) * is_seen
    is_on = np.empty_like(is_seen)  # each point lies on the face that it is nearer to
    is_on[:, 0] = behind[:, 0] < behind[:, 1]
    is_on[:, 1] = is_seen[:, 0] - is_on[:, 0]
    points = is_on.sum(0)
    offsets = (behind * is_on).sum(0) / np.maximum(points, 1)
    error = (surfaces.noise / 4 + 0.02 + 0.04 * (usual[0] + usual[1])).astype(np.float32)
    scales = np.ones_like(offsets) / error
    squares = (np.minimum(((behind - offsets) * scales) ** 2, 4) * is_on).sum(0)
    misfit = 15 * (squares[0] + squares[1]) / (points[0] + points[1])

    # One point is only where the contour ends, which is near a face unless the rest is hidden.
    hidden = np.maximum(surfaces.hidden[:, 0], surfaces.hidden[:, 2])
    weights = np.maximum((points - 1) / 3, 0.5 * (1 - hidden))
    if is_partial.any():  # where the view of an object ends, a second face must have some length
        by_length = np.minimum(weights, (behind[:, ::-1] * is_on).max(0) * scales / 2 - 1)
        weights = np.where(is_partial & (points < points[::-1]), by_length, weights)
    weights = np.minimum(np.maximum(weights, 0.03), 1) * scales
    axes = signs[:, None] * _AXES[..., None]
    return _LShape(axes, nearest + offsets, nearest + behind.max(0), weights, error, misfit)


def _least_squares(system: Floats) -> tuple[Floats, Floats]:
    """(M, K + 1, ...) equations -> (K, ...) solutions and (M, ...) residuals.

    Gauss-Jordan on all the normal equations at once: LAPACK takes longer over many small ones.
    """
    equations = system.reshape(*system.shape[:2], -1)
    normal = np.einsum("min,mjn->ijn", equations[:, :-1], equations)
    for index in range(len(normal)):
        row = normal[index, index + 1 :] / normal[index, index]
        normal[:, index + 1 :] -= normal[:, index, None] * row
        normal[index, index + 1 :] = row
    residuals = np.einsum("min,in->mn", equations[:, :-1], normal[:, -1]) - equations[:, -1]
    return normal[:, -1].reshape(-1, *system.shape[2:]), residuals.reshape(-1, *system.shape[2:])


def _between_headings(fits: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """(7, N) and (N,): the least of a parabola through the best heading and its neighbours."""
    boxes, best = np.arange(costs.shape[1]), costs.argmin(0)
    around = (best + _NEIGHBOURS) % HEADINGS
    before, least, after = costs[around, boxes]
    shift = (before - after) / np.maximum(2 * (before + after - 2 * least), 1e-9)
    here, beside = fits[:, best, boxes], fits[:, np.where(shift < 0, around[0], around[2]), boxes]
    yaws = ((best + shift) * (np.pi / HEADINGS) + np.pi / 2) % np.pi - np.pi / 2
    return np.concatenate([here + (beside - here) * np.abs(shift), yaws[None]]), least
