"""Metrics for boxes, occupancy and tracks."""

from stereo3d_ros.evaluation.metrics.average_precision import KittiScores, kitti_ap
from stereo3d_ros.evaluation.metrics.clear_mot import ClearMot, TrackingScores
from stereo3d_ros.evaluation.metrics.obstacles import ObstacleScore
from stereo3d_ros.sources.kitti import KittiLabels, labels_from_boxes, read_labels

__all__ = [
    "ClearMot",
    "KittiLabels",
    "KittiScores",
    "ObstacleScore",
    "TrackingScores",
    "kitti_ap",
    "labels_from_boxes",
    "read_labels",
]
