"""The raw set's tracklet_labels.xml, as labels like those of the tracking set."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import (
    Mounting,
    StereoRig,
    boxes_from_kitti,
    image_boxes,
    observation_angles,
    transform_points,
    wrap_angles,
)
from stereo3d_ros.sources.kitti.calibration import KittiCalibration
from stereo3d_ros.sources.kitti.labels import KittiLabels
from stereo3d_ros.text import parse_numbers, read_text

_UNKNOWN_OCCLUSION = 3


class TrackletPose(NamedTuple):
    track_id: int
    type: str
    numbers: list[float]  # h w l, the bottom centre and the yaw in the LiDAR's frame, occlusion


def read_tracklets(path: Path) -> dict[int, list[TrackletPose]]:
    """The objects of each frame, by its number."""
    try:
        root = ElementTree.fromstring(read_text(path).lstrip().encode())
    except ElementTree.ParseError as error:
        raise Stereo3DError(f"{path} is not valid XML: {error}. Copy it again.") from error
    frames = defaultdict(list)
    for track_id, track in enumerate(root.iterfind("tracklets/item")):
        name = track.findtext("objectType", "Misc").replace(" (sitting)", "_sitting")
        *size, first = _numbers(track, ("h", "w", "l", "first_frame"), path)
        for frame, pose in enumerate(track.iterfind("poses/item"), int(first)):
            numbers = _numbers(pose, ("tx", "ty", "tz", "rz", "occlusion"), path)
            frames[frame].append(TrackletPose(track_id, name, size + numbers))
    return dict(frames)


def labels_of(
    poses: list[TrackletPose], calibration: KittiCalibration, rig: StereoRig
) -> KittiLabels:
    """Those in the camera's view. The 2D box and the truncation come from the 3D box."""
    if not poses or calibration.reference_from_lidar is None:
        return KittiLabels.no_tracks()
    ids, types, numbers = (np.array(column) for column in zip(*poses, strict=True))
    locations = transform_points(calibration.reference_from_lidar, numbers[:, 3:6])
    rows = np.column_stack([numbers[:, :3], locations, wrap_angles(-numbers[:, 6] - math.pi / 2)])
    level = Mounting(0)
    boxes = boxes_from_kitti(rows, types, level, calibration.p_left)
    seen, whole = (image_boxes(boxes, rig, level, clip=clip) for clip in (True, False))
    seen_area, whole_area = (np.prod(box[:, 2:] - box[:, :2], axis=1) for box in (seen, whole))
    truncated = 1 - seen_area / np.maximum(whole_area, 1e-9)
    occluded = np.where(np.isin(numbers[:, 7], (0, 1, 2)), numbers[:, 7], _UNKNOWN_OCCLUSION)
    table = np.column_stack([truncated, occluded, observation_angles(rows), seen, rows])
    return replace(KittiLabels.from_table(types, table), track_ids=ids)[seen_area > 0]


def _numbers(node: ElementTree.Element, names: tuple[str, ...], path: Path) -> list[float]:
    return parse_numbers([node.findtext(name, f"no {name}") for name in names], str(path)).tolist()
