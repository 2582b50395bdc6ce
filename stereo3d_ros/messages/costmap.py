"""Clouds for a costmap's layers, which mark only where their own rays can clear.

A layer clears every cell along a ray. `~/clearing`'s rays start below the camera, and so cross the
ground that is too near to be in view. That is right for a thing that reaches the camera's height,
which stays in view. It would erase a drop's edge, a low thing or an overhang, so these also go to
a second, lasting layer, whose rays cross nothing but space that was seen to be free.
"""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Floats
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, header
from stereo3d_ros.messages.rays import CELL, clearance, close_ends, side_bearings
from stereo3d_ros.messages.space import cloud, placed_cloud
from stereo3d_ros.perception.occupancy import FREE

_MARK_HEIGHT = 0.2  # m; a layer is flat, and the node has judged heights already
_SLACK = 1.5 * CELL  # by which a layer's rounding may move a ray or a mark
_WIDTH_OF_A_THING = 0.3  # m; a person's feet stay in view with the body, as far as a layer cares


def marking(context: MessageContext) -> Fields | None:
    """What blocks the way, on the rays of `~/clearing`."""
    if context.scene.blind:
        return None
    return placed_cloud(context, _raised(_marks(context)))


def lasting_marking(context: MessageContext) -> Fields | None:
    """Drops' edges, and the marks that will leave the view as the robot comes nearer."""
    if context.scene.blind:
        return None
    marks = _marks(context)
    marks = marks[_can_be_cleared(context, marks) & ~_stays_in_view(context, marks)]
    drops = context.scene.occupancy.drops()[:, :2]
    drops = drops[np.hypot(*drops.T) < context.rays.reach - _SLACK]
    return placed_cloud(context, _raised(np.concatenate([marks, drops])))


def lasting_clearing(context: MessageContext) -> Fields | None:
    """In the view frame, since a layer casts its rays from the origin of a cloud's frame."""
    if context.scene.blind:
        return None
    fan = context.free_fan
    return cloud(header(context.stamp_ns, context.view_frame), close_ends(fan.angles, fan.clear))


def _marks(context: MessageContext) -> Floats:
    """(N, 2) metres: the occupied samples, but for those at the very rim of the rays' fan."""
    rays = context.rays
    on_ray, at = np.nonzero(rays.occupied)
    angles, distances = rays.angles[on_ray], rays.distances[at]
    half_fan = (rays.angles[-1] - rays.angles[0]) / 2
    inside = half_fan - np.abs(angles - (rays.angles[0] + half_fan))
    kept = (inside * distances > _SLACK) | (inside > 0.75 * half_fan)
    kept &= distances < rays.reach - _SLACK - context.scene.occupancy.grid.voxel / 2
    return (distances * np.array([np.cos(angles), np.sin(angles)])).T[kept]


def _can_be_cleared(context: MessageContext, marks: Floats) -> NDArray[np.bool_]:
    """(N,): well within the ground that both lenses see, where the lasting rays can go."""
    grid, rig, (x, y) = context.scene.occupancy.grid, context.scene.rig, marks.T
    assert rig.mounting is not None
    free_rows = np.flatnonzero((context.bev == FREE).any(axis=1))
    if not len(free_rows):
        return np.zeros(len(marks), bool)
    margin = clearance(grid) + grid.voxel + _SLACK
    kept = x > grid.origin[0] + free_rows[0] * grid.voxel + margin
    for sign, bearing in zip((-1, 1), side_bearings(rig), strict=True):
        bearing = math.atan(math.tan(bearing) * math.cos(rig.mounting.pitch))
        kept &= sign * (x * math.sin(bearing) - y * math.cos(bearing)) > margin + rig.baseline
    return kept


def _stays_in_view(context: MessageContext, marks: Floats) -> NDArray[np.bool_]:
    """(N,): beside something that fills the voxels just below and just above the camera's."""
    grid, mounting, points = (
        context.scene.occupancy.grid,
        context.scene.rig.mounting,
        context.obstacles,
    )
    assert mounting is not None
    around = np.ones((2 * round(_WIDTH_OF_A_THING / grid.voxel) + 1,) * 2, np.uint8)

    def cells(places: Floats) -> tuple[NDArray[np.intp], ...]:
        indices = ((places - grid.origin[:2]) / grid.voxel).astype(np.intp)
        return tuple(indices.clip(0, np.subtract(grid.shape[:2], 1)).T)

    def is_beside(height: float) -> NDArray[np.bool_]:
        filled = np.zeros(grid.shape[:2], np.uint8)
        filled[cells(points[np.abs(points[:, 2] - height) < 0.51 * grid.voxel, :2])] = 1
        return np.asarray(cv2.dilate(filled, around)[cells(marks)] > 0)

    return is_beside(mounting.height - grid.voxel) & is_beside(mounting.height + grid.voxel)


def _raised(places: Floats) -> Floats:
    return np.column_stack([places, np.full(len(places), _MARK_HEIGHT)])
