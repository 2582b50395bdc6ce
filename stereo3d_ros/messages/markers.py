"""Markers for RViz and Foxglove."""

import math
from collections.abc import Sequence

import numpy as np

from stereo3d_ros.drawing import colour_of
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, Pose, time

# visualization_msgs/Marker
_ARROW, _CUBE, _CUBE_LIST, _TEXT = 0, 1, 6, 9
_DELETE_ALL = 3

_LIFETIME = time(3_000_000_000)  # so that nothing stays on screen once the camera has stopped
_UNTURNED = [0.0, 0.0, 0.0, 1.0]
_WHITE, _YELLOW = (1, 1, 1, 1), (1, 220 / 255, 0, 1)
_MIN_ARROW_SPEED = 0.5  # m/s
_MIN_ARROW_HITS = 3
# One marker for each band of height costs a fifth of a colour for each voxel.
_BAND_TOPS = (0.2, 0.6, 1.2, 2.0)
_BAND_COLOURS = ((110, 100, 95), (200, 130, 40), (150, 190, 40), (60, 210, 190), (40, 170, 250))


def boxes(context: MessageContext) -> Fields:
    """A box and a label for each object, and for a moving one an arrow of one second's way."""
    shown = context.scene.boxes if context.tracks is None else context.tracks.boxes
    ids = range(len(shown)) if context.tracks is None else context.tracks.ids.tolist()
    up = context.output_from_ground[:3, 2].tolist()
    markers = [{"header": context.header, "action": _DELETE_ALL}]
    columns = shown.sizes.tolist(), shown.labels.tolist(), shown.scores.tolist()
    for number, placed, size, label, score in zip(ids, context.track_poses, *columns, strict=True):
        name = label if context.tracks is None else f"{label} {number}"
        lift = size[2] / 2 + 0.4
        above = [placed[axis] + lift * up[axis] for axis in range(3)] + _UNTURNED
        text = f"{name} ({score:.2f})"
        markers += [
            _marker(context, "boxes", number, _CUBE, placed, size, _colour(colour_of(label), 0.5)),
            _marker(context, "labels", number, _TEXT, above, (0, 0, 0.5), _WHITE, text=text),
        ]
    return {"markers": markers + _arrows(context)}


def occupancy(context: MessageContext) -> Fields:
    """At most `max_marker_voxels` cubes: the ground is left out first, and then the far ones."""
    space, limit = context.scene.occupancy, context.max_marker_voxels
    points = space.points()
    if len(points) > limit:
        points = space.obstacles()
    if len(points) > limit:
        points = points[np.argpartition(np.hypot(points[:, 0], points[:, 1]), limit)[:limit]]
    bands = np.searchsorted(_BAND_TOPS, points[:, 2])
    placed, size = context.ground_pose, [space.grid.voxel] * 3
    markers = [{"header": context.header, "action": _DELETE_ALL}]
    for band in np.bincount(bands).nonzero()[0].tolist():
        cubes = points[bands == band]
        colour = _colour(_BAND_COLOURS[band])
        markers.append(
            _marker(context, "occupancy", band, _CUBE_LIST, placed, size, colour, points=cubes)
        )
    return {"markers": markers}


def _arrows(context: MessageContext) -> list[Fields]:
    tracks = context.tracks
    if tracks is None:
        return []
    arrows = []
    columns = tracks.ids.tolist(), tracks.velocities.tolist(), tracks.hits.tolist()
    headings = np.arctan2(tracks.velocities[:, 1], tracks.velocities[:, 0])
    poses = context.poses(tracks.boxes.centers, headings)
    for number, (x, y, _), hits, placed in zip(*columns, poses, strict=True):
        if hits >= _MIN_ARROW_HITS and (speed := math.hypot(x, y)) >= _MIN_ARROW_SPEED:
            scale = speed, 0.15, 0.15
            arrows.append(_marker(context, "velocities", number, _ARROW, placed, scale, _YELLOW))
    return arrows


def _marker(
    context: MessageContext,
    namespace: str,
    number: int,
    kind: int,
    placed: Pose,
    scale: Sequence[float],
    colour: Sequence[float],
    **more: object,
) -> Fields:
    return {
        "header": context.header,
        "ns": namespace,
        "id": number % 2**31,
        "type": kind,
        "pose": placed,
        "scale": scale,
        "color": colour,
        "lifetime": _LIFETIME,
        **more,
    }


def _colour(bgr: Sequence[int], alpha: float = 1.0) -> tuple[float, ...]:
    return bgr[2] / 255, bgr[1] / 255, bgr[0] / 255, alpha
