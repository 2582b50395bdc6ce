"""The node keeps what self-calibration learns, and starts from it."""

from dataclasses import replace

import pytest

from stereo3d_ros import Stereo3DError
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.ros.node.correction_files import CorrectionFiles
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.settings import Settings
from support.camera_messages import infos, raw
from support.drift import ROOM_RIG, left_over, pose_at, room, turned
from support.robot import Robot


@pytest.mark.ros
def test_the_next_start_begins_from_the_saved_file(tmp_path):
    file, (left, right, _) = tmp_path / "learned.json", room(pose_at(6))
    images = [raw(as_bgr(image)) for image in (left, turned(right, ROOM_RIG, pitch=0.5))]
    parameters = {"correction": file, "save_correction": file}
    with Robot(parameters, recorded="checksum", listen=("~/detections",)) as robot:
        robot.ready().calibrate(infos(ROOM_RIG))
        robot.detect(images)
        assert robot.transition("deactivate") and robot.transition("cleanup")
        assert left_over(Correction.read(file), pitch=0.5).max() < 0.1
        assert robot.set(self_calibration=False) is None
        assert robot.transition("configure") and robot.transition("activate")
        robot.ready().calibrate(infos(ROOM_RIG))
        robot.detect(images)
        assert float(robot.fresh_values()["row_error_px"]) < 0.2


def test_another_file_is_never_replaced_and_one_that_cannot_be_written_is_a_warning(tmp_path):
    (other := tmp_path / "left.yaml").write_text("image_width: 640\n")
    with pytest.raises(Stereo3DError, match="is no correction"):
        CorrectionFiles(Settings(save_correction=str(other)), Health())
    with pytest.raises(Stereo3DError, match="There is no file"):
        CorrectionFiles(Settings(correction=str(tmp_path / "absent.json")), Health())
    files = CorrectionFiles(Settings(save_correction=str(other / "c.json")), health := Health())
    files.offer(Correction(ROOM_RIG, rows=(1, 0, 0, 0, 0, 0)))
    assert "cannot be written" in health.problems()["save_correction"].text


def test_what_was_learned_for_one_calibration_is_not_replaced_by_anothers(tmp_path):
    file = tmp_path / "learned.json"
    first, last = (Correction(ROOM_RIG, rows=(n, 0, 0, 0, 0, 0)) for n in (1, 2))
    other = replace(first, rig=replace(ROOM_RIG, baseline=0.16))
    for offers in ((first, last, other), (other,)):  # while it runs, and after a restart
        files = CorrectionFiles(Settings(save_correction=str(file)), health := Health())
        for correction in offers:
            files.offer(correction)
        files.save()
        assert Correction.read(file) == last
        assert "another calibration" in health.problems()["save_correction"].text
