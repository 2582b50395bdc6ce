"""The one sample type: a stereo pair with its truth, from a KITTI folder or the generator."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.channels import as_grey
from stereo3d_ros.geometry import Boxes, Floats, Mounting, StereoRig, project

Array = NDArray[Any]

# Values of `Sample.instances` that are no box's index.
BACKGROUND, UNKNOWN = -1, -2
# The label of a box that is neither rewarded nor punished, such as one that is hidden.
IGNORED = "DontCare"
# Pixels. A disparity between 0 and this is the sky's.
SKY_DISPARITY = 0.05


@dataclass(frozen=True)
class Sample:
    """A rectified pair with its truth. The maps are (H, W), and belong to the left image."""

    left: Array  # uint8: (H, W) grey or (H, W, 3) BGR
    right: Array
    rig: StereoRig  # with its mounting
    disparity: Array  # float32 pixels, as if both cameras had one principal point; 0 is unknown
    measured: Array  # bool: the disparity is a sensor's or the generator's, and not SGBM's
    instances: Array  # int16: the index into `boxes`, or BACKGROUND, or UNKNOWN
    boxes: Boxes  # ground frame; each label is one of the network's classes, or IGNORED
    is_labelled: bool = True  # if not, having no boxes says nothing
    # (N, 4) left, top, right, bottom in pixels: KITTI's DontCare regions
    unlabelled_areas: Array = field(default_factory=lambda: np.zeros((0, 4)))
    # (N, 3) metres in the ground frame, such as a LiDAR scan
    points: Array = field(default_factory=lambda: np.zeros((0, 3)))

    @classmethod
    def from_points(
        cls, left: Array, right: Array, rig: StereoRig, points: Array, boxes: Boxes
    ) -> "Sample":
        """With truth in 3D alone: the maps are all unknown, and read-only."""
        blanks = np.float32(0), np.False_, np.int16(UNKNOWN)
        disparity, measured, instances = (np.broadcast_to(v, left.shape[:2]) for v in blanks)
        return cls(left, right, rig, disparity, measured, instances, boxes, points=points)

    @property
    def mounting(self) -> Mounting:
        assert self.rig.mounting is not None
        return self.rig.mounting

    @property
    def projections(self) -> Floats:
        """(2, 3, 4): the ground frame -> the left and the right image."""
        cameras = np.array([self.rig.left_projection, self.rig.right_projection])
        return cameras @ self.mounting.optical_from_ground

    @property
    def objects(self) -> Boxes:
        """The boxes that are not IGNORED."""
        return self.boxes[self.boxes.labels != IGNORED]

    def grey(self) -> "Sample":
        """With (H, W) images."""
        return replace(self, left=as_grey(self.left), right=as_grey(self.right))

    def sees(self, points: Array) -> Array:
        """(N,) whether each of (N, 3) points in the ground frame is in the left image."""
        pixels, ends = project(points, self.projections[0]), (self.rig.width, self.rig.height)
        return np.asarray(((pixels >= -0.5) & (pixels + 0.5 < ends)).all(1))

    def within_view(self) -> "Sample":
        """With only the points that the left camera sees."""
        return replace(self, points=self.points[self.sees(self.points)])
