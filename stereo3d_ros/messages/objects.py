"""Boxes, tracks and velocities."""

import numpy as np

from stereo3d_ros.geometry import Boxes, Floats
from stereo3d_ros.messages.result import Pose, Result
from stereo3d_ros.perception.tracking.noise import measurement_covariances
from stereo3d_ros.ros.conversion import Fields


def detections(result: Result) -> Fields:
    """Every box as the Detector gave it."""
    boxes = result.scene.boxes
    return _array(result, boxes, result.box_poses, measurement_covariances(boxes, result.scene.rig))


def tracks(result: Result) -> Fields | None:
    """The same objects in the same order, smoothed over time."""
    if result.tracks is None:
        return None
    return _array(result, result.tracks.boxes, result.track_poses, result.tracks.covariances)


def velocities(result: Result) -> Fields | None:
    """Each track as a joint that is named by its id."""
    if result.tracks is None:
        return None
    turned = result.tracks.velocities @ result.output_from_ground[:3, :3].T
    return {
        "header": result.header,
        "joint_names": result.tracks.ids.tolist(),
        "transforms": result.track_poses,
        "twist": [(*velocity, 0, 0, 0) for velocity in turned.tolist()],
    }


def _array(result: Result, boxes: Boxes, poses: list[Pose], covariances: Floats) -> Fields:
    rotation = result.output_from_ground[:3, :3]
    full = np.zeros((len(boxes), 6, 6))  # the orientation's is not estimated
    full[:, :3, :3] = rotation @ covariances @ rotation.T
    ids = [""] * len(boxes) if result.tracks is None else result.tracks.ids.tolist()
    rows = zip(
        ids,
        poses,
        boxes.sizes.tolist(),
        boxes.labels.tolist(),
        boxes.scores.tolist(),
        full,
        strict=True,
    )
    return {
        "header": result.header,
        "detections": [
            {
                "header": result.header,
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
