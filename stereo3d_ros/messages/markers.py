"""Markers for RViz and Foxglove."""

import math
from collections.abc import Sequence

import numpy as np

from stereo3d_ros.drawing import colour_of
from stereo3d_ros.messages.result import Pose, Result, time
from stereo3d_ros.ros.conversion import Fields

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


def boxes(result: Result) -> Fields:
    """A box and a label for each object, and for a moving one an arrow of one second's way."""
    shown = result.scene.boxes if result.tracks is None else result.tracks.boxes
    ids = range(len(shown)) if result.tracks is None else result.tracks.ids.tolist()
    up = result.output_from_ground[:3, 2].tolist()
    markers = [{"header": result.header, "action": _DELETE_ALL}]
    columns = shown.sizes.tolist(), shown.labels.tolist(), shown.scores.tolist()
    for number, placed, size, label, score in zip(ids, result.track_poses, *columns, strict=True):
        name = label if result.tracks is None else f"{label} {number}"
        lift = size[2] / 2 + 0.4
        above = [placed[axis] + lift * up[axis] for axis in range(3)] + _UNTURNED
        text = f"{name} ({score:.2f})"
        markers += [
            _marker(result, "boxes", number, _CUBE, placed, size, _colour(colour_of(label), 0.5)),
            _marker(result, "labels", number, _TEXT, above, (0, 0, 0.5), _WHITE, text=text),
        ]
    return {"markers": markers + _arrows(result)}


def occupancy(result: Result) -> Fields:
    """At most `max_marker_voxels` cubes: the ground is left out first, and then the far ones."""
    space, limit = result.scene.occupancy, result.max_marker_voxels
    points = space.points()
    if len(points) > limit:
        points = space.obstacles()
    if len(points) > limit:
        points = points[np.argpartition(np.hypot(points[:, 0], points[:, 1]), limit)[:limit]]
    bands = np.searchsorted(_BAND_TOPS, points[:, 2])
    placed, size = result.ground_pose, [space.grid.voxel] * 3
    markers = [{"header": result.header, "action": _DELETE_ALL}]
    for band in np.bincount(bands).nonzero()[0].tolist():
        cubes = points[bands == band]
        colour = _colour(_BAND_COLOURS[band])
        markers.append(
            _marker(result, "occupancy", band, _CUBE_LIST, placed, size, colour, points=cubes)
        )
    return {"markers": markers}


def _arrows(result: Result) -> list[Fields]:
    tracks = result.tracks
    if tracks is None:
        return []
    arrows = []
    columns = tracks.ids.tolist(), tracks.velocities.tolist(), tracks.hits.tolist()
    headings = np.arctan2(tracks.velocities[:, 1], tracks.velocities[:, 0])
    poses = result.poses(tracks.boxes.centers, headings)
    for number, (x, y, _), hits, placed in zip(*columns, poses, strict=True):
        if hits >= _MIN_ARROW_HITS and (speed := math.hypot(x, y)) >= _MIN_ARROW_SPEED:
            scale = speed, 0.15, 0.15
            arrows.append(_marker(result, "velocities", number, _ARROW, placed, scale, _YELLOW))
    return arrows


def _marker(
    result: Result,
    namespace: str,
    number: int,
    kind: int,
    placed: Pose,
    scale: Sequence[float],
    colour: Sequence[float],
    **more: object,
) -> Fields:
    return {
        "header": result.header,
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
