"""KITTI's evaluation protocol: classes, difficulties and IoU thresholds."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.sources.kitti import KittiLabels

KITTI_CLASSES = ("Car", "Pedestrian", "Cyclist")
DONT_CARE = "DontCare"
UNKNOWN_ALPHA = -10.0
IOU_THRESHOLDS = (0.25, 0.5, 0.7)  # all that `iou_thresholds` gives

# Finding one of these is neither right nor wrong. The tracking set says Person for a sitting one.
_LOOKALIKES = {"car": ("van",), "pedestrian": ("person_sitting", "person")}


@dataclass(frozen=True)
class Difficulty:
    """The limits within which a true box must be found."""

    min_height: float  # pixels. Some versions of the tool leave out a true box of just this height
    max_occlusion: int
    max_truncation: float

    def admits(self, truth: KittiLabels) -> NDArray[np.bool_]:
        """(N,) whether each true box is within the limits."""
        return (
            (_heights(truth) >= self.min_height)
            & (truth.occluded <= self.max_occlusion)
            & (truth.truncated <= self.max_truncation)
        )

    def too_small(self, results: KittiLabels) -> NDArray[np.bool_]:
        """(N,) whether each result is too small in the image to be judged."""
        return abs(_heights(results)) < self.min_height


DIFFICULTIES = {
    "easy": Difficulty(40, 0, 0.15),
    "moderate": Difficulty(25, 1, 0.3),
    "hard": Difficulty(25, 2, 0.5),
}


def iou_thresholds(name: str) -> tuple[float, float]:
    """A class's strict threshold, which is the benchmark's, and the loose one of stereo papers."""
    return (0.7, 0.5) if name.lower() == "car" else (0.5, 0.25)


def of_class(labels: KittiLabels, name: str) -> NDArray[np.bool_]:
    """(N,) whether each row is of this class, in any letter case."""
    return _among(labels, (name.lower(),))


def like_class(truth: KittiLabels, name: str) -> NDArray[np.bool_]:
    """(N,) whether each row is of this class or is easily taken for it."""
    return _among(truth, (name.lower(), *_LOOKALIKES.get(name.lower(), ())))


def present(classes: Iterable[str], *sides: KittiLabels) -> list[str]:
    """Those of the classes that any of these rows is of, or is easily taken for."""
    names = {name.lower() for labels in sides for name in labels.types.tolist()}
    names |= {name for name, others in _LOOKALIKES.items() if names.intersection(others)}
    return [name for name in classes if name.lower() in names]


def _among(labels: KittiLabels, names: tuple[str, ...]) -> NDArray[np.bool_]:
    return np.array([name.lower() in names for name in labels.types.tolist()], bool)


def _heights(labels: KittiLabels) -> NDArray[np.float64]:
    return labels.boxes_2d[:, 3] - labels.boxes_2d[:, 1]
