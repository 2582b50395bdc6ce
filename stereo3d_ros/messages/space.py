"""Occupied and free space, in the forms that navigation reads.

While the cameras cannot see, the topics that feed a costmap stay silent: an empty one would say
that the way is clear, whereas silence trips the consumer's timeout.
"""

import cv2
import numpy as np

from stereo3d_ros.geometry import Floats, rigid, transform_points
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.context import MessageContext, header, transform
from stereo3d_ros.messages.rays import close_ends

_FLOAT32 = 7  # sensor_msgs/PointField
_LEVEL = np.cos(np.radians(20))


def float_fields(*names: str) -> list[Fields]:
    """A cloud's fields, packed with no gaps."""
    return [
        {"name": name, "offset": 4 * index, "datatype": _FLOAT32, "count": 1}
        for index, name in enumerate(names)
    ]


_XYZ = float_fields("x", "y", "z")


def cloud(head: Fields, points: Floats) -> Fields:
    """(N, 3) metres -> sensor_msgs/PointCloud2."""
    return {
        "header": head,
        "height": 1,
        "width": len(points),
        "fields": _XYZ,
        "point_step": 12,
        "row_step": 12 * len(points),
        "data": np.ascontiguousarray(points, "<f4").reshape(-1).view(np.uint8),
        "is_dense": True,
    }


def occupancy(context: MessageContext) -> Fields:
    return placed_cloud(context, context.scene.occupancy.points())


def obstacles(context: MessageContext) -> Fields | None:
    if context.scene.blind:
        return None
    return placed_cloud(context, context.obstacles)


def clearing(context: MessageContext) -> Fields | None:
    """Points on the ground, up to which the way from the camera was seen to be free."""
    if context.scene.blind:
        return None
    return placed_cloud(context, close_ends(context.rays.angles, context.rays.clear))


def scan(context: MessageContext) -> Fields | None:
    if context.scene.blind:
        return None
    angles, ranges, _, reach, *_ = context.rays
    return {
        "header": header(context.stamp_ns, context.ground_frame),
        "angle_min": angles[0],
        "angle_max": angles[-1],
        "angle_increment": angles[1] - angles[0],
        "range_max": reach,
        "ranges": ranges,
    }


def grid(context: MessageContext) -> Fields:
    """In the target frame where that is level, and otherwise in the ground frame."""
    voxels = context.scene.occupancy.grid
    head = header(context.stamp_ns, context.ground_frame)
    corner = (*voxels.origin[:2], 0.0)
    origin = [*corner, 0.0, 0.0, 0.0, 1.0]
    if context.target is not None and context.output_from_ground[2, 2] > _LEVEL:
        head = context.header
        origin = transform_points(context.output_from_ground, corner).tolist()
        origin += context.ground_pose[3:]
    return {
        "header": head,
        "info": {
            "map_load_time": head["stamp"],
            "resolution": voxels.voxel,
            "width": voxels.shape[0],
            "height": voxels.shape[1],
            "origin": origin,
        },
        "data": cv2.transpose(context.bev),
    }


def transforms(context: MessageContext) -> Fields:
    """The node's frames hang from the image's, so that they join whatever tree the robot has."""
    image_frame, ground_frame = context.frame_id, context.ground_frame
    links = [(image_frame, ground_frame, context.image_from_ground)]
    if context.optical_frame != image_frame:
        links.append((image_frame, context.optical_frame, context.result.frame.image_from_optical))
    if context.with_view_frame and not context.scene.blind:
        moved = rigid(np.eye(3), (*context.free_fan.origin, 0))
        links.append((ground_frame, context.view_frame, moved))
    return {"transforms": [transform(context.stamp_ns, *link) for link in links]}


def placed_cloud(context: MessageContext, points: Floats) -> Fields:
    """(N, 3) metres in the ground frame -> a cloud in the output frame."""
    if len(points):  # OpenCV is several times quicker than NumPy at this
        points = cv2.transform(points[None], context.output_from_ground[:3])[0]
    return cloud(context.header, points)
