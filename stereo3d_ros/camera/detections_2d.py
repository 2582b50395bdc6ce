"""A 2D detector's message, vision_msgs/Detection2DArray, as arrays."""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.geometry import Floats

MAX_DETECTIONS = 100  # of one message are kept, the best
MAX_NAME = 100  # characters
UNNAMED = "object"


class Detections2D(NamedTuple):
    """N boxes in the pixels of the detector's own image."""

    stamp_ns: int
    frame_id: str
    boxes: Floats  # (N, 4) x1, y1, x2, y2
    labels: NDArray[np.str_]  # (N,)
    scores: Floats  # (N,)

    @classmethod
    def from_message(cls, message: Any) -> "Detections2D":
        """From rclpy or rosbags, in vision_msgs 4 or an earlier one that an old bag holds."""
        # Some detectors stamp each detection and not the array.
        stamped = next(filter(stamp_of, (message, *message.detections[:1])), message)
        found = ((*_best_hypothesis(each), each.bbox) for each in message.detections)
        best = heapq.nlargest(MAX_DETECTIONS, found, key=lambda each: each[0])
        x, y, angle, width, height = np.array([_placed(each[2]) for each in best]).reshape(-1, 5).T
        with np.errstate(invalid="ignore", over="ignore"):  # lifting leaves such boxes out
            cos, sin = np.abs(np.cos(angle)), np.abs(np.sin(angle))
            across, down = (cos * width + sin * height) / 2, (sin * width + cos * height) / 2
            boxes = np.column_stack([x - across, y - down, x + across, y + down])
        labels = np.array([each[1] for each in best], np.str_)
        scores = np.array([each[0] for each in best], np.float64)
        return cls(stamp_of(stamped), stamped.header.frame_id, boxes, labels, scores)


def _best_hypothesis(detection: Any) -> tuple[float, str]:
    hypotheses = (getattr(result, "hypothesis", result) for result in detection.results)
    if (best := max(hypotheses, key=lambda each: each.score, default=None)) is None:
        return 1.0, UNNAMED
    name = str(best.class_id if hasattr(best, "class_id") else best.id)
    return best.score, " ".join(name.split())[:MAX_NAME] or UNNAMED


def _placed(box: Any) -> tuple[float, ...]:
    position = getattr(box.center, "position", box.center)
    return position.x, position.y, box.center.theta, box.size_x, box.size_y
