"""A stereo frame as the messages that a camera, and a labelled drive, would publish."""

from collections.abc import Iterator

import numpy as np

from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.camera.transforms import BASE_FRAME
from stereo3d_ros.geometry import Floats, Mounting, boxes_from_kitti
from stereo3d_ros.messages import header, pictures, space, transform
from stereo3d_ros.messages.cdr import Fields
from stereo3d_ros.messages.type_names import (
    BOXES_TYPE,
    CLOUD_TYPE,
    IMAGE_TYPE,
    INFO_TYPE,
    MARKERS_TYPE,
    STRING_TYPE,
    TF_TYPE,
)
from stereo3d_ros.outputs.bag_writer import Message
from stereo3d_ros.sources.bags import drive_topics as drive
from stereo3d_ros.sources.frame import StereoFrame, Truth

BODY_FRAME = "stereo3d_camera"  # at the left camera, with x forward and z up

# Every topic that `drive_messages` may give.
TOPIC_TYPES = {
    "/tf_static": TF_TYPE,
    "/tf": TF_TYPE,
    **{f"/{side}/camera_info": INFO_TYPE for side in SIDES},
    **{f"/{side}/image_rect": IMAGE_TYPE for side in SIDES},
    drive.FRAME_INFO: STRING_TYPE,
    drive.LIDAR: CLOUD_TYPE,
    drive.TRUTH_LABELS: STRING_TYPE,
    drive.TRUTH_BOXES: BOXES_TYPE,
    drive.TRUTH_MARKERS: MARKERS_TYPE,
}

_LEVEL = Mounting(0)
_CUBE, _DELETE_ALL = 1, 3
_TRUTH_COLOUR = {"r": 1.0, "g": 1.0, "b": 1.0, "a": 0.3}


def drive_messages(frame: StereoFrame, first: bool) -> Iterator[Message]:
    """The images come last, so that a listener has what goes with them when they arrive."""
    for topic, fields in _contents(frame, first):
        yield Message(topic, TOPIC_TYPES[topic], fields)


def _contents(frame: StereoFrame, first: bool) -> Iterator[tuple[str, Fields]]:
    head = header(frame.stamp_ns, frame.frame_id)
    if first:
        body = transform(frame.stamp_ns, frame.frame_id, BODY_FRAME, _LEVEL.optical_from_ground)
        yield "/tf_static", {"transforms": [body]}
    if links := _links(frame):
        yield "/tf", {"transforms": links}
    yield drive.FRAME_INFO, {"data": drive.frame_info_text(frame)}
    if (points := frame.read_lidar()) is not None:
        yield drive.LIDAR, space.cloud(head, points)
    if (truth := frame.read_truth()) is not None:
        yield drive.TRUTH_LABELS, {"data": drive.truth_text(frame.stamp_ns, truth)}
        detections = _true_detections(frame, truth, head)
        yield drive.TRUTH_BOXES, {"header": head, "detections": detections}
        yield drive.TRUTH_MARKERS, _true_markers(detections, head)
    yield from camera_infos(frame)
    for side, image, stamp_ns in zip(SIDES, (frame.left, frame.right), _stamps(frame), strict=True):
        yield f"/{side}/image_rect", pictures.image(header(stamp_ns, frame.frame_id), image)


def camera_infos(
    frame: CameraFrame, rotation: Floats | None = None
) -> Iterator[tuple[str, Fields]]:
    """Both are in the left camera's frame, as the right one's P[3] requires."""
    rig = frame.rig
    projections = rig.left_projection, rig.right_projection
    for side, projection, stamp_ns in zip(SIDES, projections, _stamps(frame), strict=True):
        head = header(stamp_ns, frame.frame_id)
        yield f"/{side}/camera_info", pictures.camera_info(head, rig, projection, rotation)


def _stamps(frame: CameraFrame) -> tuple[int, int]:
    return frame.stamp_ns, max(frame.stamp_ns + frame.skew_ns, 0)


def _links(frame: StereoFrame) -> list[Fields]:
    """The fixed frame, then base_footprint where the mounting is known, then the camera."""
    links, child, pose = [], frame.frame_id, frame.fixed_from_optical
    if (mounting := frame.rig.mounting) is not None:
        links.append(transform(frame.stamp_ns, BASE_FRAME, child, mounting.ground_from_optical))
        child, pose = BASE_FRAME, None if pose is None else pose @ mounting.optical_from_ground
    if pose is not None:
        links.append(transform(frame.stamp_ns, frame.fixed_frame_id, child, pose))
    return links


def _true_detections(frame: StereoFrame, truth: Truth, head: Fields) -> list[Fields]:
    ids = truth.track_ids
    if truth.boxes is not None and frame.rig.mounting is not None:
        boxes, mounting = truth.boxes, frame.rig.mounting
    elif truth.labels is not None:
        solid = (truth.labels.types != "DontCare") & (truth.labels.dimensions > 0).all(axis=1)
        labels, mounting, ids = truth.labels[solid], _LEVEL, None if ids is None else ids[solid]
        rows = np.column_stack([labels.dimensions, labels.locations, labels.rotations])
        boxes = boxes_from_kitti(rows, labels.types, mounting, frame.label_projection)
    else:
        return []
    centers, quaternions = boxes.poses(mounting.optical_from_ground)
    detections = []
    for row in range(len(boxes)):
        pose = [*centers[row], *quaternions[row]]
        hypothesis = {"class_id": boxes.labels[row], "score": 1}
        detections.append(
            {
                "header": head,
                "id": "" if ids is None or ids[row] < 0 else ids[row],
                "bbox": {"center": pose, "size": boxes.sizes[row]},
                "results": [{"hypothesis": hypothesis, "pose": {"pose": pose}}],
            }
        )
    return detections


def _true_markers(detections: list[Fields], head: Fields) -> Fields:
    cubes = [
        {
            "header": head,
            "ns": "truth",
            "id": number,
            "type": _CUBE,
            "pose": detection["bbox"]["center"],
            "scale": detection["bbox"]["size"],
            "color": _TRUTH_COLOUR,
        }
        for number, detection in enumerate(detections)
    ]
    return {"markers": [{"header": head, "action": _DELETE_ALL}, *cubes]}
