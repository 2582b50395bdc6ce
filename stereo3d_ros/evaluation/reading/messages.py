"""Boxes and points out of ROS messages, whoever published them."""

from typing import Any

import numpy as np

from stereo3d_ros.camera.transforms import matrix_of
from stereo3d_ros.evaluation.frame import NO_TRACK, PlacedBoxes
from stereo3d_ros.geometry import Boxes, Floats, Mounting
from stereo3d_ros.geometry.mounting import MAX_HEIGHT

# What the names of topics look like, in lower case.
TRUTH_NAMES = r"truth|[/_]gt([/_]|$)|label|annotat"


def poses_of(message: Any) -> Floats:
    """vision_msgs/Detection3DArray -> (N, 4, 4) boxes' poses. An unset orientation is upright."""
    poses = []
    for detection in message.detections:
        at, turn = detection.bbox.center.position, detection.bbox.center.orientation
        quaternion = [turn.x, turn.y, turn.z, turn.w]
        poses.append(
            matrix_of([at.x, at.y, at.z, *(quaternion if any(quaternion) else (0, 0, 0, 1))])
        )
    return np.array(poses).reshape(-1, 4, 4)


def ground_under(message: Any, optical_from_frame: Floats) -> Mounting:
    """The plane that the boxes of a Detection3DArray stand on. There must be at least one."""
    poses = optical_from_frame @ poses_of(message)
    up = poses[:, :3, 2].mean(axis=0)
    halves = np.array([each.bbox.size.z / 2 for each in message.detections])
    height = np.median(halves - poses[:, :3, 3] @ up)
    return Mounting.from_plane(up, float(np.clip(height, 0, MAX_HEIGHT / 2)))


def boxes_of(
    message: Any, optical_from_frame: Floats, mounting: Mounting, tracks: dict[str, int]
) -> PlacedBoxes:
    """vision_msgs/Detection3DArray -> boxes. `tracks` numbers the ids, and grows as they come."""
    detections = message.detections
    poses = mounting.ground_from_optical @ optical_from_frame @ poses_of(message)
    sizes = [(each.bbox.size.x, each.bbox.size.y, each.bbox.size.z) for each in detections]
    best = [max(map(_hypothesis, each.results), default=(1.0, "")) for each in detections]
    # Before vision_msgs 3.0 the field was tracking_id, and ROS 1 has none.
    names = [getattr(each, "id", getattr(each, "tracking_id", "")) for each in detections]
    ids = [tracks.setdefault(name, _number(name, tracks)) if name else NO_TRACK for name in names]
    boxes = Boxes(
        poses[:, :3, 3],
        np.array(sizes),
        np.arctan2(poses[:, 1, 0], poses[:, 0, 0]),
        np.array([score for score, _ in best]),
        np.array([label for _, label in best]),
    )
    return PlacedBoxes(boxes, mounting, np.array(ids, np.int64))


def _hypothesis(result: Any) -> tuple[float, str]:
    if hasattr(result, "hypothesis"):
        return result.hypothesis.score, result.hypothesis.class_id
    return result.score, str(result.id)


def _number(name: str, tracks: dict[str, int]) -> int:
    """An id that is a number stays that number, so that the report shows what RViz did."""
    plain = name.isdecimal() and len(name) < 10 and name == str(int(name))
    return int(name) if plain else 10**9 + len(tracks)
