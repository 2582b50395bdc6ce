"""Box fitting: the upright box that suits a 2D box, the surface in it, and the class's size.

For a given heading, all that is known is linear in the centre and the size: the box touches the
four planes through the 2D box's edges, its two near faces lie on the surface, it stands on the
ground, and it has about its class's size. So each of a few headings gets one least-squares fit.
"""

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.perception.lifting.surface import Surfaces

HEADINGS = 12  # over half a turn: a box does not say which end is the front
EDGE_NOISE = 2.0  # px
EDGE_SLACK = 0.04  # of the box's side: few things fill their corners

_YAWS = np.arange(HEADINGS) * np.pi / HEADINGS
_AXES = np.array([[np.cos(_YAWS), -np.sin(_YAWS)], [np.sin(_YAWS), np.cos(_YAWS)]]).reshape(2, -1)
"""(2, 2 * HEADINGS): each heading's direction from above, then the direction to its left."""
_AHEAD = 0.3 * np.sin(2 * _YAWS) ** 2 + 0.3 * np.sin(_YAWS) ** 2  # settles a tie


def fit_boxes(
    surfaces: Surfaces, rig: StereoRig, boxes: Floats, cut: NDArray[np.bool_], sizes: Floats
) -> tuple[Floats, Floats]:
    """(N, 7) x, y, z, length, width, height, yaw, and (N,) each fit's sum of squared errors."""
    assert rig.mounting is not None
    count = len(boxes)
    usual, spread = _size_priors(surfaces, sizes)
    # A row holds the factors of x, y, z, length, width and height, and then their sum's value.
    system = np.zeros((count, HEADINGS, 10, 7))

    normals = _edge_normals(boxes, rig) @ rig.mounting.ground_from_optical[:3, :3].T
    sides = surfaces.extent[:, [0, 1, 0, 1]]
    whole = np.maximum(sides, usual[:, [0, 2, 0, 2]])
    openness = np.where(cut, 1, 0.3 * np.minimum(2 * surfaces.hidden, 1) ** 2)
    errors = EDGE_NOISE * surfaces.pixel[:, None] + EDGE_SLACK * sides + openness * whole
    normals /= errors[..., None]
    system[:, :, :4, :3] = normals[:, None]
    system[:, :, :4, 3:5] = (
        np.abs(normals[..., :2] @ _AXES).reshape(count, 4, 2, -1).transpose(0, 3, 1, 2) / -2
    )
    system[:, :, :4, 5] = np.abs(normals[:, None, :, 2]) / -2
    system[:, :, :4, 6] = normals[:, None, :, 2] * rig.mounting.height

    signs, faces, weights, misfit = _near_faces(surfaces, usual)
    for axis, row in enumerate((4, 5)):
        weight, directions = weights[:, axis], _AXES.reshape(2, 2, -1)[:, axis].T
        system[:, :, row, :2] = (signs[:, axis] * weight)[..., None] * directions
        system[:, :, row, 3 + axis] = weight / -2
        system[:, :, row, 6] = weight * faces[:, axis]

    distance = np.hypot(surfaces.center[:, 0], surfaces.center[:, 1])
    is_open_below = openness[:, 3 if normals[0, 3, 2] > 0 else 1] > 0.1
    afloat = np.where(is_open_below, 0, np.maximum(surfaces.clearance, 0))
    weight = 1 / (0.02 + 0.01 * distance + 3 * afloat)
    system[:, :, 6, 2], system[:, :, 6, 5] = weight[:, None], weight[:, None] / -2
    system[:, :, 6, 6] = (weight * surfaces.ground)[:, None]
    system[:, :, [7, 8, 9], [3, 4, 5]] = 1 / spread[:, None]
    system[:, :, 7:, 6] = (usual / spread)[:, None]

    products = system.transpose(0, 1, 3, 2) @ system
    solutions = np.linalg.solve(products[..., :6, :6], products[..., :6, 6:])[..., 0]
    costs = products[..., 6, 6] - (solutions * products[..., 6, :6]).sum(-1) + misfit
    fitted, cost = _between_headings(solutions, costs + _AHEAD)
    fitted[:, 3:6] = np.maximum(fitted[:, 3:6], 0.25 * usual)
    return fitted, cost


def _size_priors(surfaces: Surfaces, sizes: Floats) -> tuple[Floats, Floats]:
    """(N, 3) the likely size and its standard deviation. With no class to go by, a thing is taken
    to be as deep as it is wide, or as it is high if that is less."""
    wide, high = surfaces.extent.T
    seen = np.stack([wide, np.minimum(wide, high), high], -1)
    is_unknown = np.isnan(sizes[..., 0])
    usual = np.where(is_unknown, seen * (0.9, 0.8, 1), sizes.mean(-1))
    return usual, np.where(is_unknown, seen * (0.5, 0.3, 1), (sizes[..., 1] - sizes[..., 0]) / 4)


def _edge_normals(boxes: Floats, rig: StereoRig) -> Floats:
    """(N, 4, 3) in the optical frame: of the planes through the lens and each edge, inwards."""
    slopes = (boxes - (rig.cx, rig.cy) * 2) / ((rig.fx, rig.fy) * 2)
    inwards = (1, 1, -1, -1) / np.sqrt(1 + slopes**2)
    normals = np.zeros((len(boxes), 4, 3))
    normals[:, [0, 1, 2, 3], [0, 1, 0, 1]] = inwards
    normals[..., 2] = -slopes * inwards
    return normals


def _near_faces(surfaces: Surfaces, usual: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The L-shape that each heading lays on the contour.

    (N, 2, HEADINGS) for both axes: the sign that points away from the camera, the near face's
    place along it, and that place's weight. Then (N, HEADINGS), how badly the contour fits.
    """
    count, is_seen = len(usual), surfaces.on_contour.T[:, :, None, None]
    signs = np.where(surfaces.center[:, :2] @ _AXES < 0, -1.0, 1.0)
    along = (surfaces.contour.transpose(1, 0, 2) @ _AXES * signs).reshape(-1, count, 2, HEADINGS)
    nearest = np.where(is_seen, along, np.inf).min(0)
    behind = along - nearest
    on_first = behind[:, :, :1] < behind[:, :, 1:]
    is_on = np.concatenate([on_first, ~on_first], 2) & is_seen
    points = is_on.sum(0)
    offsets = (behind * is_on).sum(0) / np.maximum(points, 1)
    error = (surfaces.noise / 2 + 0.02 + 0.04 * usual[:, :2].sum(1))[:, None, None]
    squares = np.minimum(((behind - offsets) / error) ** 2, 4) * is_on
    misfit = 6 * squares.sum((0, 2)) / is_seen.sum(0)[:, 0]
    # One point is only where the contour ends, and says little of a face.
    weights = np.clip((points - 1) / 3, 0.05, 1) / error
    return signs.reshape(count, 2, -1), nearest + offsets, weights, misfit


def _between_headings(solutions: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """The least of a parabola through the best heading and its neighbours."""
    rows, best = np.arange(len(costs)), costs.argmin(1)
    before, least, after = (costs[rows, (best + step) % HEADINGS] for step in (-1, 0, 1))
    shift = (before - after) / np.maximum(2 * (before + after - 2 * least), 1e-9)
    here, beside = (
        solutions[rows, best],
        solutions[rows, (best + np.where(shift < 0, -1, 1)) % HEADINGS],
    )
    yaws = ((best + shift) / HEADINGS + 0.5) % 1 * np.pi - np.pi / 2
    return np.column_stack([here + (beside - here) * np.abs(shift)[:, None], yaws]), least
