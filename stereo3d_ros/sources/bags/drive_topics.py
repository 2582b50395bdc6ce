"""The topics that `convert` writes and `play` publishes, and the way back from two of them.

A frame's name and KITTI's labels have no ROS message. They travel as JSON in std_msgs/String, so
that the bag plays anywhere with nothing installed.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources import records
from stereo3d_ros.sources.frame import StereoFrame, Truth
from stereo3d_ros.sources.kitti.labels import KittiLabels
from stereo3d_ros.sources.names import file_name

VERSION = 1
FRAME_INFO = "/frame_info"
TRUTH_LABELS = "/truth/labels"
TRUTH_BOXES = "/truth/boxes"
TRUTH_MARKERS = "/truth/markers"
LIDAR = "/lidar"

_MALFORMED = (ValueError, KeyError, TypeError, IndexError, RecursionError)


def frame_info_text(frame: StereoFrame) -> str:
    projection = None if frame.projection is None else frame.projection.tolist()
    return _text(frame.stamp_ns, name=frame.name, sequence=frame.sequence, projection=projection)


def read_frame_info(message: Any) -> tuple[int, dict[str, Any]]:
    """The stamp, and StereoFrame's name, sequence and projection."""
    try:
        values = _values(message, FRAME_INFO)
        return int(values["stamp_ns"]), {
            "name": file_name(str(values["name"])),
            "sequence": None if values["sequence"] is None else str(values["sequence"]),
            "projection": records.matrix_from_json(values["projection"], (3, 4)),
        }
    except _MALFORMED as error:
        raise Stereo3DError(f"{FRAME_INFO} was not written by stereo3d convert.") from error


def truth_text(stamp_ns: int, truth: Truth) -> str:
    labels, boxes, ids = truth.labels, truth.boxes, truth.track_ids
    return _text(
        stamp_ns,
        types=None if labels is None else labels.types.tolist(),
        rows=None if labels is None else labels.table()[:, :14].tolist(),
        boxes=None if boxes is None else records.boxes_to_json(boxes),
        track_ids=None if ids is None else ids.tolist(),
    )


def read_truth_message(message: Any) -> tuple[int, Truth]:
    """The stamp and the truth that one message on /truth/labels holds."""
    try:
        values = _values(message, TRUTH_LABELS)
        ids = None if values["track_ids"] is None else np.array(values["track_ids"], np.int64)
        labels = None
        if values["rows"] is not None:
            table = np.array(values["rows"], np.float64).reshape(len(values["types"]), 14)
            labels = replace(KittiLabels.from_table(values["types"], table), track_ids=ids)
        boxes = None if values["boxes"] is None else records.boxes_from_json(values["boxes"])
        return int(values["stamp_ns"]), Truth(labels, boxes, ids)
    except _MALFORMED as error:
        raise Stereo3DError(f"{TRUTH_LABELS} was not written by stereo3d convert.") from error


def read_lidar_message(message: Any) -> NDArray[np.float32]:
    """(N, 3) from a cloud that `convert` wrote."""
    return np.frombuffer(message.data, "<f4").reshape(-1, 3)


def _text(stamp_ns: int, **values: Any) -> str:
    return json.dumps({"version": VERSION, "stamp_ns": stamp_ns, **values})


def _values(message: Any, topic: str) -> dict[str, Any]:
    values = json.loads(message.data)
    if values["version"] > VERSION:
        raise Stereo3DError(f"{topic} was written by a newer stereo3d. Upgrade this one.")
    return dict(values)
