"""Message builders: a FrameResult -> each topic's message, for the node and for replay alike.

Builders return plain dicts (see `cdr`), or None where the topic stays silent.
"""

from collections.abc import Callable
from typing import NamedTuple

from stereo3d_ros.messages import costmap, depth, markers, objects, pictures, space, status
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, Target, header, transform
from stereo3d_ros.messages.type_names import IMAGE_TYPE, INFO_TYPE

__all__ = ["TOPICS", "MessageContext", "OutputTopic", "Target", "header", "transform"]


class OutputTopic(NamedTuple):
    type: str
    build: Callable[[MessageContext], Fields | None]
    throttled: bool = False  # the node builds it on a thread of its own, at a limited rate
    dense: bool = False  # as large as the images, so the node builds it on another thread too


_DETECTIONS = "vision_msgs/msg/Detection3DArray"
_MARKERS = "visualization_msgs/msg/MarkerArray"
_CLOUD = "sensor_msgs/msg/PointCloud2"

MARKER_RATE, DEBUG_IMAGE_RATE = 2.0, 10.0  # Hz, the throttled topics' defaults

# In the order of publishing: a subscriber has the frame and the status before what needs them.
TOPICS = {
    "/tf": OutputTopic("tf2_msgs/msg/TFMessage", space.transforms),
    "~/status": OutputTopic("diagnostic_msgs/msg/DiagnosticArray", status.sight),
    "~/detections": OutputTopic(_DETECTIONS, objects.detections),
    "~/tracks": OutputTopic(_DETECTIONS, objects.tracks),
    "~/confirmed_tracks": OutputTopic(_DETECTIONS, objects.confirmed_tracks),
    "~/velocities": OutputTopic("sensor_msgs/msg/MultiDOFJointState", objects.velocities),
    "~/obstacles": OutputTopic(_CLOUD, space.obstacles),
    "~/occupancy": OutputTopic(_CLOUD, space.occupancy),
    "~/scan": OutputTopic("sensor_msgs/msg/LaserScan", space.scan),
    "~/clearing": OutputTopic(_CLOUD, space.clearing),
    "~/marking": OutputTopic(_CLOUD, costmap.marking),
    "~/lasting/marking": OutputTopic(_CLOUD, costmap.lasting_marking),
    "~/lasting/clearing": OutputTopic(_CLOUD, costmap.lasting_clearing),
    "~/grid": OutputTopic("nav_msgs/msg/OccupancyGrid", space.grid),
    "~/markers": OutputTopic(_MARKERS, markers.boxes),
    "~/occupancy_markers": OutputTopic(_MARKERS, markers.occupancy, throttled=True),
    "~/debug_image": OutputTopic(IMAGE_TYPE, pictures.debug_image, throttled=True),
    "~/depth/camera_info": OutputTopic(INFO_TYPE, depth.depth_info, dense=True),
    "~/depth/image": OutputTopic(IMAGE_TYPE, depth.depth_image, dense=True),
    "~/depth/left_image": OutputTopic(IMAGE_TYPE, depth.left_image, dense=True),
    "~/disparity": OutputTopic("stereo_msgs/msg/DisparityImage", depth.disparity, dense=True),
    "~/points": OutputTopic(_CLOUD, depth.points, dense=True),
}
