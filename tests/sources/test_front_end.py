"""What the front end learns of a camera from one pair to the next."""

from dataclasses import replace

import numpy as np
import pytest

from stereo3d_ros.camera.camera_info import CalibrationError
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.problems import ERROR, WARN
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from support.camera_messages import shifted_pair
from support.recordings import PERIOD_NS
from support.yard import RIG

LEFT, RIGHT = shifted_pair(RIG)
DARK = np.zeros_like(LEFT)
STEREO = StereoCalibration.from_rig(RIG)
UNCORRECTED = CameraSettings(self_calibration=False)


def with_lenses(**changes):
    k = tuple(RIG.left_projection[:, :3].flat)
    left, right = (
        replace(info, model="plumb_bob", k=k, d=d, **changes)
        for info, d in ((STEREO.left, (-0.3, 0.1, 0.01, 0)), (STEREO.right, (0.2, 0, -0.02, 0)))
    )
    return StereoCalibration(left, right)


@pytest.mark.parametrize("period_ns", [PERIOD_NS, 0], ids=["10 Hz", "unstamped"])
def test_a_knock_shows_at_the_next_check_and_outlasts_a_dark_pair(period_ns):
    front_end, knocked = FrontEnd(UNCORRECTED), np.roll(RIGHT, 2, axis=0)
    rights = [RIGHT] + [knocked] * 39 + [DARK] * 20 + [RIGHT]
    frames = [front_end.from_images(LEFT, r, STEREO, n * period_ns) for n, r in enumerate(rights)]
    assert [n for n, frame in enumerate(frames) if "rows" in frame.problems] == list(range(20, 60))
    assert frames[20].problems["rows"].level == WARN


def test_a_new_limit_holds_at_once():
    front_end, knocked = FrontEnd(replace(UNCORRECTED, max_row_error=3)), np.roll(RIGHT, 2, axis=0)
    assert not front_end.from_images(LEFT, knocked, STEREO).problems
    front_end.settings = replace(UNCORRECTED, max_row_error=0.5)
    assert front_end.from_images(LEFT, knocked, STEREO, 1).problems["rows"].level == ERROR


def test_a_dark_first_pair_does_not_settle_whether_to_rectify():
    front_end, stereo = FrontEnd(CameraSettings()), with_lenses()
    front_end.from_images(DARK, DARK, stereo)
    assert front_end.calibration.rectifier
    assert front_end.from_images(LEFT, RIGHT, stereo, 20 * PERIOD_NS).left is LEFT


def test_without_p_a_drivers_images_are_raw_but_a_file_cannot_describe_rectified_ones():
    front_end = FrontEnd(CameraSettings(rectified=True, baseline=0.5))
    stereo = with_lenses(p=(0.0,) * 12)
    with pytest.raises(CalibrationError, match=r"camchain\.yaml lacks the projection"):
        front_end.from_images(LEFT, RIGHT, replace(stereo, origin="camchain.yaml"))
    front_end.from_images(LEFT, RIGHT, stereo)
    assert front_end.calibration.rectifier
