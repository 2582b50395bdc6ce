"""A USB stereo camera: one topic with both views, and its calibration in a file."""

import numpy as np
import pytest

from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.geometry import Mounting, transform_points
from support import recordings, yard
from support.camera_messages import raw
from support.robot import Robot, centres

pytestmark = pytest.mark.ros


def test_an_upside_down_cameras_one_topic_gives_the_detectors_boxes(tmp_path):
    text = recordings.keyed(P2=yard.RIG.left_projection, P3=yard.RIG.right_projection)
    file = recordings.write(tmp_path / "calib.txt", text)
    parameters = {"calibration": file, "camera_height": 1.5, "camera_roll": 3.1416}
    remaps = {f"{side}/image_rect": "left/image_raw" for side in SIDES}
    with Robot(parameters, recorded="checksum", remaps=remaps, listen=["~/detections"]) as robot:
        both = raw(np.hstack(yard.PICTURES))
        stamp = robot.ready().send_images([both, None], name="image_raw")
        found = centres(robot.answer("~/detections", stamp))
        assert robot.fresh_values()["baseline_m"] == "0.5000"
    rig = yard.RIG.with_mounting(Mounting(1.5, 0, 3.1416))
    boxes = recordings.checksum_detector()(*yard.PICTURES, rig).boxes
    assert len(boxes)
    assert found == pytest.approx(transform_points(rig.mounting.optical_from_ground, boxes.centers))
