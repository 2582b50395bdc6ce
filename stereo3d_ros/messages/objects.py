"""Boxes, tracks and velocities."""

import numpy as np

from stereo3d_ros.geometry import Boxes, Floats
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, Pose
from stereo3d_ros.perception.tracking.noise import measurement_covariances


def detections(context: MessageContext) -> Fields:
    """Every box as the Detector gave it."""
    boxes, rig = context.scene.boxes, context.scene.rig
    ids = [""] * len(boxes) if context.tracks is None else context.tracks.ids.tolist()
    return _array(context, boxes, ids, context.box_poses, measurement_covariances(boxes, rig))


def tracks(context: MessageContext) -> Fields | None:
    """The same objects in the same order, smoothed over time."""
    if (found := context.tracks) is None:
        return None
    return _array(context, found.boxes, found.ids.tolist(), context.track_poses, found.covariances)


def confirmed_tracks(context: MessageContext) -> Fields | None:
    """The objects that have been seen often enough, through short misses."""
    if (found := context.result.confirmed) is None:
        return None
    poses = context.poses(found.boxes.centers, found.boxes.yaws)
    return _array(context, found.boxes, found.ids.tolist(), poses, found.covariances)


def velocities(context: MessageContext) -> Fields | None:
    """Each track as a joint that is named by its id."""
    if context.tracks is None:
        return None
    turned = context.tracks.velocities @ context.output_from_ground[:3, :3].T
    return {
        "header": context.header,
        "joint_names": context.tracks.ids.tolist(),
        "transforms": context.track_poses,
        "twist": [(*velocity, 0, 0, 0) for velocity in turned.tolist()],
    }


def _array(
    context: MessageContext, boxes: Boxes, ids: list, poses: list[Pose], covariances: Floats
) -> Fields:
    rotation = context.output_from_ground[:3, :3]
    full = np.zeros((len(boxes), 6, 6))  # the orientation's is not estimated
    full[:, :3, :3] = rotation @ covariances @ rotation.T
    columns = boxes.sizes.tolist(), boxes.labels.tolist(), boxes.scores.tolist()
    rows = zip(ids, poses, *columns, full, strict=True)
    return {
        "header": context.header,
        "detections": [
            {
                "header": context.header,
                "id": track,
                "bbox": pose + size,
                "results": [
                    {
                        "hypothesis": {"class_id": label, "score": score},
                        "pose": {"pose": pose, "covariance": covariance},
                    }
                ],
            }
            for track, pose, size, label, score, covariance in rows
        ],
    }
