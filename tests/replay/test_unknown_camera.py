"""What a user meets on the way from an unknown camera's bag to its results."""

from dataclasses import replace

import numpy as np
import pytest

from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.calibration import read_stereo_calibration
from support import camera_messages, drift

RIG = drift.ROOM_RIG
LENSES = (-0.2, 0.05, 0, 0, 0), (-0.26, 0.06, 0, 0, 0)


@pytest.mark.parametrize("pitch", [0, 0.2, 0.3, -0.25])
def test_raw_images_are_rectified_though_the_rows_have_drifted(pitch):
    left, right, _ = drift.room(np.eye(4))
    pair = left, drift.turned(right, RIG, pitch=pitch)
    raw = [camera_messages.distorted(i, RIG, d) for i, d in zip(pair, LENSES, strict=True)]
    ideal, k = StereoCalibration.from_rig(RIG), tuple(RIG.left_projection[:, :3].flat)
    lens = {"k": k, "r": tuple(np.eye(3).flat), "model": "plumb_bob"}
    infos = replace(ideal.left, d=LENSES[0], **lens), replace(ideal.right, d=LENSES[1], **lens)
    frame = FrontEnd(CameraSettings()).from_images(*raw, StereoCalibration(*infos))
    assert frame.arrived_raw


def test_a_correction_given_as_a_calibration_is_named(tmp_path):
    Correction(RIG).write(path := tmp_path / "front.json")
    with pytest.raises(Stereo3DError, match=r"is a correction.* --correction"):
        read_stereo_calibration([path])


def test_a_generated_drive_has_no_topic_of_2d_boxes():
    with pytest.raises(Stereo3DError, match="names a bag's topic"):
        open_source("generated:1", detections_2d="/boxes")
