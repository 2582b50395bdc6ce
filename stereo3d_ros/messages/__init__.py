"""What each topic says about one pair, for the live node and for replay alike.

Builders return plain dicts (see `conversion`), or None where the topic stays silent.
"""

from collections.abc import Callable
from typing import NamedTuple

from stereo3d_ros.messages import markers, objects, pictures, space, status
from stereo3d_ros.messages.result import Result, Target, header, transform
from stereo3d_ros.ros.conversion import Fields

__all__ = ["TOPICS", "Result", "Target", "Topic", "header", "transform"]


class Topic(NamedTuple):
    type: str
    build: Callable[[Result], Fields | None]
    dear: bool = False  # the node builds it on a thread of its own, at a limited rate


_DETECTIONS = "vision_msgs/msg/Detection3DArray"
_MARKERS = "visualization_msgs/msg/MarkerArray"
_CLOUD = "sensor_msgs/msg/PointCloud2"

# In the order of publishing: a subscriber has the frame and the status before what needs them.
TOPICS = {
    "/tf": Topic("tf2_msgs/msg/TFMessage", space.ground_transform),
    "~/status": Topic("diagnostic_msgs/msg/DiagnosticArray", status.sight),
    "~/detections": Topic(_DETECTIONS, objects.detections),
    "~/tracks": Topic(_DETECTIONS, objects.tracks),
    "~/velocities": Topic("sensor_msgs/msg/MultiDOFJointState", objects.velocities),
    "~/obstacles": Topic(_CLOUD, space.obstacles),
    "~/occupancy": Topic(_CLOUD, space.occupancy),
    "~/scan": Topic("sensor_msgs/msg/LaserScan", space.scan),
    "~/clearing": Topic(_CLOUD, space.clearing),
    "~/grid": Topic("nav_msgs/msg/OccupancyGrid", space.grid),
    "~/markers": Topic(_MARKERS, markers.boxes),
    "~/occupancy_markers": Topic(_MARKERS, markers.occupancy, dear=True),
    "~/debug_image": Topic("sensor_msgs/msg/Image", pictures.debug_image, dear=True),
}
