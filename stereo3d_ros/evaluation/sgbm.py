"""The baseline method: OpenCV's StereoSGBM, which ROS's stereo_image_proc wraps."""

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.channels import as_grey
from stereo3d_ros.geometry import StereoRig

PIXELS_PER_VOXEL = (3, 5)
"""A voxel is occupied at this many of SGBM's points. Scores take whichever does better."""


class Sgbm:
    """Matches rectified uint8 pairs, BGR or grey, with fixed settings."""

    def __init__(self) -> None:
        self._matcher = cv2.StereoSGBM_create(
            minDisparity=0,
            numDisparities=128,
            blockSize=5,
            P1=200,
            P2=800,
            disp12MaxDiff=1,
            uniquenessRatio=15,
            speckleWindowSize=100,
            speckleRange=2,
            mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY,
        )

    def disparity(self, left: NDArray[np.uint8], right: NDArray[np.uint8]) -> NDArray[np.float32]:
        """(H, W) pixels; negative where there is no match."""
        sixteenths = self._matcher.compute(as_grey(left), as_grey(right))
        return np.multiply(sixteenths, 1 / 16, dtype=np.float32)

    def point_image(
        self, left: NDArray[np.uint8], right: NDArray[np.uint8], rig: StereoRig
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The disparity, and (H, W, 3) points in the left optical frame. This is what is timed."""
        disparity = self.disparity(left, right)
        return disparity, cv2.reprojectImageTo3D(disparity, rig.optical_from_disparity)

    def points(
        self, left: NDArray[np.uint8], right: NDArray[np.uint8], rig: StereoRig
    ) -> NDArray[np.float32]:
        """(N, 3) matched points in the left optical frame, metres."""
        disparity, points = self.point_image(left, right, rig)
        depth = points[..., 2]
        return points[(disparity >= 0) & (depth > 0) & np.isfinite(depth)]
