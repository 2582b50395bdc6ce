"""`stereo3d calibrate`, its file, and all that take the file."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_ros import Detector, Stereo3DError
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.self_calibration.offline import Calibrator
from stereo3d_ros.cli.main import main
from stereo3d_ros.evaluation.reading.references import input_frames
from stereo3d_ros.evaluation.reading.results_folder import read_results_folder
from stereo3d_ros.evaluation.reading.run import EvalOptions
from stereo3d_ros.model.correction import CameraCorrection, fingerprint
from stereo3d_ros.outputs.calibrate import learn
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.frame import with_details
from stereo3d_ros.sources.kitti import read_calibration
from support import recordings
from support.drift import ROOM_RIG as RIG
from support.drift import left_over, pose_at, room, through_front_end, turned, walk, write_folders
from support.manual import ROOT

SAMPLE = ROOT / "tests/formats/correction-v1.json"
ERROR = {"pitch": 0.2, "yaw": -0.3, "roll": 0.3}


def calibrate(folder, pairs, *flags):
    pairs = [(left, turned(right, RIG, **ERROR)) for left, right in pairs]
    source = write_folders(folder / "in", pairs, RIG)
    return main(["calibrate", *source, "--out", str(folder / "c.json"), *flags]), source


def test_a_walk_gives_a_file_that_replay_applies(tmp_path, capsys, monkeypatch):
    code, source = calibrate(tmp_path, walk()[40:100:3])
    correction = Correction.read(tmp_path / "c.json")
    assert code == 0 and left_over(correction, **ERROR).max() < 0.15
    said = capsys.readouterr().out
    assert "depth at 3.9 m" in said and "left alone" not in said
    assert cv2.imread(str(tmp_path / "c.json.png")).std() > 10

    monkeypatch.setattr("stereo3d_ros.cli.run.detector_from", recordings.checksum_detector)
    run = ["run", *source, "--frames", "1", "--correction", str(tmp_path / "c.json")]
    assert main([*run, "--out", str(tmp_path / "out")]) == 0
    drift = read_results(tmp_path / "out").info.drift
    assert drift["disparity_correction_px"] == pytest.approx(correction.disparity_drift, abs=1e-3)
    assert main([*run, "--out", str(tmp_path / "other"), "--baseline", "0.16"]) == 1
    assert "c.json belongs to another calibration" in capsys.readouterr().err


def people_cross(pair, number):
    """Over most of the view, bands of it slide each their own way."""
    shifts = number * np.array([-7, 5, 0, 3, -4, 8])
    bands = (zip(np.split(image, 6), shifts, strict=True) for image in pair)
    return [np.vstack([np.roll(band, shift, 1) for band, shift in each]) for each in bands]


@pytest.mark.parametrize(
    ("view", "reason"),
    [
        (lambda n: walk()[80], "stands still"),
        (lambda n: room(pose_at(6, 0.02 * n))[:2], "turns on the spot"),
        (lambda n: people_cross(walk()[80], n), "No step from 8 pairs"),
    ],
)
def test_what_a_recording_cannot_show_is_left_alone(view, reason, tmp_path, capsys):
    assert calibrate(tmp_path, map(view, range(10)))[0] == 0
    said, correction = capsys.readouterr().out, Correction.read(tmp_path / "c.json")
    assert reason in said and "left alone" in said
    assert correction.disparity[0] == 0 and left_over(correction, **ERROR)[1] < 0.1


def findings(poses, odometry=None, lidar=False):
    calibrator = Calibrator(RIG)
    for pose in poses:
        left, right, points = room(pose)
        frame = CameraFrame("", 0, left, turned(right, RIG, **ERROR), RIG)
        scan = points[::5, ::2].reshape(-1, 3).astype(float) if lidar else None
        calibrator.add(frame, odometry and odometry(pose), scan)
    return calibrator.solve()


def test_lidar_shows_the_offset_of_a_still_camera():
    found = findings([pose_at(7)] * 2, lidar=True)
    assert (found.scans, found.steps) == (2, 0)
    assert left_over(found.correction, **ERROR).max() < 0.1


@pytest.mark.parametrize("scale", [1.0, 1.04, 3.0])
def test_odometry_is_used_and_a_wrong_scale_does_no_harm(scale):
    found = findings([pose_at(4 + n / 4) for n in range(10)], lambda p: pose_at(p[2, 3] * scale))
    assert found.odometry_steps == found.steps > 5
    assert left_over(found.correction, **ERROR).max() < 0.15


def test_a_dark_recording_and_a_file_of_another_kind_are_refused(tmp_path, capsys):
    dark = [(np.zeros((240, 320), np.uint8),) * 2]
    assert calibrate(tmp_path, dark)[0] == 1 and not (tmp_path / "c.json").exists()
    assert "No pair has corners" in capsys.readouterr().err
    calibration = str(tmp_path / "in/calib.txt")
    assert main(["calibrate", str(tmp_path / "in"), "--out", calibration]) == 1
    assert "exists and is no correction" in capsys.readouterr().err


def test_a_dark_start_does_not_decide_the_camera():
    left, right = walk()[60]
    dark = CameraFrame("", 0, 0 * left, 0 * right, replace(RIG, fx=250))
    lit = CameraFrame("", 10**8, left, right, RIG)
    found, image = learn([with_details(dark), with_details(lit)])
    assert found.correction.is_for(RIG) and found.pairs == 1 and image.any()


def test_a_run_is_scored_after_its_correction_is_gone(tmp_path, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.cli.run.detector_from", recordings.checksum_detector)
    source, out = write_folders(tmp_path / "in", [walk()[60]], RIG), tmp_path / "out"
    (file := tmp_path / "c.json").write_text(SAMPLE.read_text())
    assert main(["run", *source, "--correction", str(file), "--out", str(out)]) == 0
    file.unlink()
    run = read_results_folder(out)
    assert len(list(input_frames(run, run.input, EvalOptions()))) == 1


def test_a_file_of_version_1_opens_whole():
    stored, correction = json.loads(SAMPLE.read_text()), Correction.read(SAMPLE)
    assert correction.is_for(RIG) and left_over(correction, **ERROR).max() < 0.15
    assert correction.to_json().items() <= stored.items()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "is no correction"),
        ({"rows": {"1": 0}}, "lacks 'x'"),
        ({"rows": dict.fromkeys(("1", "x", "y", "xx", "xy", "yy"), None)}, "finite"),
        ({"rows": dict.fromkeys(("1", "x", "y", "xx", "xy", "yy"), 99)}, "degrees apart"),
        ({"disparity": dict.fromkeys(("x", "y", "xx", "xy", "yy"), 1e9) | {"1": 0}}, "of yaw"),
        ({"camera": []}, "is no correction"),
    ],
)
def test_a_bad_file_is_refused_by_name(change, message, tmp_path):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(Stereo3DError, match=rf"bad\.json.*{message}"):
        Detector(correction=tmp_path / "bad.json")


def detector_with_a_table(**options):
    backend = recordings.checksum_detector().backend
    backend.spec = replace(backend.spec, corrections=(CameraCorrection(fingerprint(RIG), [[3]]),))
    return Detector(backend=backend, **options)


def test_no_two_corrections_add_up(tmp_path):
    pair = walk()[60]

    def seen(detector, left, right, rig):
        return detector.graph_inputs(left, right, rig)["right"]

    plain, tabled = recordings.checksum_detector(), detector_with_a_table()
    assert not np.array_equal(seen(tabled, *pair, RIG), seen(plain, *pair, RIG))
    folder, _, calibration = write_folders(tmp_path, [pair], RIG)
    options = {"calibration": (calibration,), "correction": SAMPLE, "self_calibration": False}
    with open_source(folder, **options) as source:
        (by_file,) = source
    told = detector_with_a_table(correction=SAMPLE)
    once = seen(plain, pair[0], by_file.right, RIG)
    assert np.array_equal(seen(told, *pair, RIG), once)
    for detector in (tabled, told):
        assert np.array_equal(seen(detector, by_file.left, by_file.right, by_file.rig), once)


def test_the_detectors_offset_outlasts_the_front_ends_correction_of_the_rows():
    left, right = walk()[60]
    (frame,) = through_front_end([(left, turned(right, RIG, **ERROR))], RIG)
    assert frame.rig.rows_corrected

    def error(detector, true):
        seen = detector.graph_inputs(frame.left, frame.right, frame.rig)["right"][0, :240, :, 0]
        return cv2.absdiff(seen, true)[8:-8, 8:-8].mean()

    plain = recordings.checksum_detector()
    assert error(detector_with_a_table(correction=SAMPLE), right) < error(plain, right) / 3
    assert error(detector_with_a_table(), np.roll(frame.right, -3, 1)) == 0


def test_the_detector_refuses_another_camera_and_still_knows_identical_images():
    detector, (left, right) = detector_with_a_table(correction=SAMPLE), walk()[60]
    assert detector(left, left, RIG).blind == "the left and right images are identical"
    with pytest.raises(Stereo3DError, match="another calibration"):
        detector(left, right, replace(RIG, cy=120))


def test_a_dim_bare_corridor_gives_its_rows(shared_data):
    folder = shared_data / "field/corridor"
    left, right = (cv2.imread(str(next((folder / s).glob("looper.*")))) for s in ("left", "right"))
    rig = read_calibration(folder / "calib/looper.txt").rig(*left.shape[1::-1])
    found, _ = learn([with_details(CameraFrame("", 0, left, right, rig))])
    assert np.median(np.abs(found.row_errors)) > 3
    assert np.median(np.abs(found.row_errors_after)) < 0.3
