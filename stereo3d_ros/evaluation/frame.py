"""One frame as it is scored: what the detector said, and what is known about it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.evaluation.metrics.overlaps import image_overlaps
from stereo3d_ros.geometry import Boxes, Floats, Mounting, StereoRig, boxes_to_kitti, image_boxes
from stereo3d_ros.sources.frame import absent
from stereo3d_ros.sources.kitti.labels import KittiLabels, labels_from_boxes

Points = NDArray[np.floating[Any]]
NO_TRACK = -1
ASSUMED_MOUNTING = Mounting(1.65)  # where nothing tells it; no score depends on the height


@dataclass(frozen=True, eq=False)
class PlacedBoxes:
    """Boxes whose camera may be known only later, as a bag need not hold its calibration."""

    boxes: Boxes  # in the ground frame of `mounting`
    mounting: Mounting
    track_ids: NDArray[np.int64] | None = None


Objects = KittiLabels | PlacedBoxes


@dataclass(eq=False)
class Frame:
    """Readers fill it in. `found`, `published` and `truth` are fixed when they are first read."""

    name: str | None  # None: a bag knows only the stamp
    objects: Objects
    score_threshold: float = -np.inf  # weaker objects were not published, and serve AP alone
    stamp_ns: int | None = None
    sequence: str | None = None  # None where the frame follows no other
    skew_ns: int | None = None
    blind: str | None = None
    timings: dict[str, float] = field(default_factory=dict)  # seconds, by stage
    rig: StereoRig | None = None
    projection: Floats | None = None  # (3, 4) KITTI's P2
    read_occupancy: Callable[[], Points | None] = absent  # (N, 3), left optical frame
    true_objects: Objects | None = None
    obstacle_f_score: float | None = None

    @cached_property
    def found(self) -> KittiLabels:
        """Every result, however weak."""
        return self._as_labels(self.objects)

    @cached_property
    def published(self) -> KittiLabels:
        """The results that a subscriber would have got."""
        scores = self.found.scores
        return self.found if scores is None else self.found[scores >= self.score_threshold]

    @cached_property
    def truth(self) -> KittiLabels | None:
        """None where nobody labelled this frame, which is not the same as no objects."""
        if not isinstance(self.true_objects, PlacedBoxes):
            return self.true_objects
        labels = self._as_labels(self.true_objects)
        if self.rig is None:
            return labels
        # Truth made with a LiDAR lies all around, and what is out of view cannot be asked for.
        boxes, mounting = self.true_objects.boxes, self.true_objects.mounting
        whole = image_boxes(boxes, self.rig, mounting, clip=False)
        return replace(labels, truncated=1 - image_overlaps(labels.boxes_2d, whole)[1])

    @property
    def mounting(self) -> Mounting:
        """The ground frame in which the results were found."""
        if isinstance(self.objects, PlacedBoxes):
            return self.objects.mounting
        return (self.rig and self.rig.mounting) or ASSUMED_MOUNTING

    @property
    def title(self) -> str:
        """Its name, or else its stamp."""
        if self.name is not None:
            return self.name
        return "{}.{:09d}".format(*divmod(self.stamp_ns or 0, 1_000_000_000))

    def _as_labels(self, objects: Objects) -> KittiLabels:
        if isinstance(objects, KittiLabels):
            return objects
        if self.rig is not None:
            rig = self.rig.with_mounting(objects.mounting)
            labels = labels_from_boxes(objects.boxes, rig, self.projection)
        else:  # with no image boxes, these serve only the scores that need no truth
            rows = boxes_to_kitti(objects.boxes, objects.mounting, self.projection)
            table = np.column_stack([np.zeros((len(rows), 7)), rows, objects.boxes.scores])
            labels = KittiLabels.from_table(objects.boxes.labels, table)
        return replace(labels, track_ids=objects.track_ids)
