"""A Detector's own correction, for pairs that the front end has corrected in part or not at all."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stereo3d_ros.camera.correction import ZERO, Correction
from stereo3d_ros.camera.rectified_image import AnyImage, Warp, corrected_right
from stereo3d_ros.camera.self_calibration.rows import implied_disparity
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.perception.preprocessor import check_image


class GivenCorrection:
    """Raises Stereo3DError for a file that is no correction."""

    def __init__(self, path: Path | str) -> None:
        self._correction = whole = Correction.read(path)
        # Whoever corrects the rows corrects the disparity that they imply as well.
        offset = whole.disparity - implied_disparity(whole.rig, np.array(whole.rows))
        self._whole = Warp.correcting(whole)
        self._offset = Warp.correcting(replace(whole, rows=ZERO, disparity=tuple(offset)))

    def __call__(
        self, left: AnyImage, right: AnyImage, rig: StereoRig
    ) -> tuple[AnyImage, StereoRig]:
        """The right image and the rig, with as much of the correction as they still lack."""
        if rig.corrected:
            return right, rig
        self._correction.check(rig)
        check_image(left, "left", rig)
        check_image(right, "right", rig)
        right = corrected_right(left, right, self._offset if rig.rows_corrected else self._whole)
        return right, replace(rig, corrected=True, rows_corrected=False)
