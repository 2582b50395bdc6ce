"""Message builders: a FrameResult -> each topic's message, for the node and for replay alike.

Builders return plain dicts (see `cdr`), or None where the topic stays silent.
"""

from collections.abc import Callable
from typing import NamedTuple

from stereo3d_ros.messages import markers, objects, pictures, space, status
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, Target, header, transform

__all__ = ["TOPICS", "MessageContext", "OutputTopic", "Target", "header", "transform"]


class OutputTopic(NamedTuple):
    type: str
    build: Callable[[MessageContext], Fields | None]
    throttled: bool = False  # the node builds it on a thread of its own, at a limited rate


_DETECTIONS = "vision_msgs/msg/Detection3DArray"
_MARKERS = "visualization_msgs/msg/MarkerArray"
_CLOUD = "sensor_msgs/msg/PointCloud2"

MARKER_RATE, DEBUG_IMAGE_RATE = 2.0, 10.0  # Hz, the throttled topics' defaults

# In the order of publishing: a subscriber has the frame and the status before what needs them.
TOPICS = {
    "/tf": OutputTopic("tf2_msgs/msg/TFMessage", space.ground_transform),
    "~/status": OutputTopic("diagnostic_msgs/msg/DiagnosticArray", status.sight),
    "~/detections": OutputTopic(_DETECTIONS, objects.detections),
    "~/tracks": OutputTopic(_DETECTIONS, objects.tracks),
    "~/velocities": OutputTopic("sensor_msgs/msg/MultiDOFJointState", objects.velocities),
    "~/obstacles": OutputTopic(_CLOUD, space.obstacles),
    "~/occupancy": OutputTopic(_CLOUD, space.occupancy),
    "~/scan": OutputTopic("sensor_msgs/msg/LaserScan", space.scan),
    "~/clearing": OutputTopic(_CLOUD, space.clearing),
    "~/grid": OutputTopic("nav_msgs/msg/OccupancyGrid", space.grid),
    "~/markers": OutputTopic(_MARKERS, markers.boxes),
    "~/occupancy_markers": OutputTopic(_MARKERS, markers.occupancy, throttled=True),
    "~/debug_image": OutputTopic("sensor_msgs/msg/Image", pictures.debug_image, throttled=True),
}
