"""Blocks on a floor with their 2D boxes, and a 2D detector's messages."""

import numpy as np

from stereo3d_ros import Boxes, Mounting, StereoRig
from stereo3d_ros.geometry import image_boxes
from stereo3d_ros.messages import header

RIG = StereoRig(240, 240, 160, 96, 0.2, 320, 192, mounting=Mounting(1.0, 0.1))


def block(x, y, size, z=0.0):
    """For `depth_of`, from the middle of its base."""
    length, width, height = size
    return (x - length / 2, x + length / 2), (y - width / 2, y + width / 2), (z, z + height)


def as_boxes(blocks, labels="thing", scores=1.0):
    spans, count = np.reshape(blocks, (-1, 3, 2)), len(blocks)
    columns = np.zeros(count), np.full(count, scores), np.full(count, labels)
    return Boxes(spans.mean(2), np.ptp(spans, axis=2), *columns)


def outlines(blocks, rig=RIG):
    return image_boxes(as_boxes(blocks), rig, rig.mounting)


def detections_2d(stamp_ns, boxes, labels, frame_id="", score=0.8):
    """The fields of a Detection2DArray."""
    detections = [
        {
            "bbox": {
                "center": {"position": {"x": (x1 + x2) / 2, "y": (y1 + y2) / 2}},
                "size_x": x2 - x1,
                "size_y": y2 - y1,
            },
            "results": [{"hypothesis": {"class_id": label, "score": score}}],
        }
        for (x1, y1, x2, y2), label in zip(np.reshape(boxes, (-1, 4)).tolist(), labels, strict=True)
    ]
    return {"header": header(stamp_ns, frame_id), "detections": detections}
