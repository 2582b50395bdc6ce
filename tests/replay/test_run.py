"""What run, demo and convert write, and what they leave alone."""

import fcntl
import json
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
import threading
import time
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from stereo3d_ros import Detector, Mounting
from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.cli.main import main
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import boxes_from_kitti, transform_points
from stereo3d_ros.messages import TOPICS
from stereo3d_ros.outputs.convert import convert
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.perception.step import PerceptionStep
from stereo3d_ros.sources import StereoFrame, open_source
from stereo3d_ros.sources.bags import Bag
from stereo3d_ros.sources.bags.drive_topics import read_truth_message
from stereo3d_ros.sources.kitti import read_labels
from stereo3d_ros.sources.read_ahead import DEPTH, read_ahead
from support import recordings
from support.ideal import CAR_RIG, IdealBackend, depth_of, textured_pair
from support.recordings import START_NS, ChecksumBackend, checksum_detector, frames_of, write

FORMATS = Path(__file__).parents[1] / "formats"
EVERYTHING = "labels,occupancy,depth,bag,video,animation"


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def video_frames(path):
    video = cv2.VideoCapture(str(path))
    return sum(1 for _ in iter(video.grab, False)), video.get(cv2.CAP_PROP_FPS)


def after_runs(monkeypatch, count, action):
    run, calls = ChecksumBackend.run, iter(range(1, 100))

    def counted(self, inputs):
        if next(calls) == count:
            action()
        return run(self, inputs)

    monkeypatch.setattr(ChecksumBackend, "run", counted)


def test_the_default_is_the_detectors_own_boxes_with_tracks(kitti, tmp_path, stereo3d):
    assert stereo3d("run", kitti, "--split", "val", "--out", tmp_path) == 0
    assert names_in(tmp_path) == ["detections.jsonl", "run.json"]
    lines = [json.loads(line) for line in (tmp_path / "detections.jsonl").read_text().splitlines()]
    assert (lines[0]["frame"], lines[0]["stamp"]) == ("000100", START_NS / 1e9)
    assert lines[0]["boxes"][0].keys() == {*"class score center size yaw track_id velocity".split()}  # noqa: SIM905
    results, detector = read_results(tmp_path), checksum_detector()
    with open_source(results.info.input, **results.info.input_options) as source:
        for record, frame in zip(results, source, strict=True):
            assert record.boxes == detector(frame.left, frame.right, frame.rig).boxes
            assert record.track_ids.tolist() == [1]
            assert {"decode", "network", "tracking"} <= record.timings.keys()
    # The car keeps its distance from a camera that drives at 10 m/s.
    assert record.velocities[0, 0] == pytest.approx(10, abs=2)


def test_frames_that_stand_alone_are_not_tracked(tmp_path, stereo3d):
    root = recordings.kitti_object(tmp_path / "kitti", 2, sequence=False)
    assert stereo3d("run", root, "--out", tmp_path / "out") == 0
    assert [record.track_ids for record in read_results(tmp_path / "out")] == [None, None]


def test_every_output(kitti, tmp_path, stereo3d):
    assert (
        stereo3d("run", kitti, "--out", tmp_path, "--save", EVERYTHING, "--camera-height", 1.65)
        == 0
    )
    results, frame = read_results(tmp_path), frames_of(kitti)[0]
    record = next(iter(results))
    mounting = record.rig.mounting
    scene = checksum_detector()(frame.left, frame.right, record.rig)
    assert record.boxes == scene.boxes

    labels = read_labels(tmp_path / "labels/000100.txt")
    assert labels.scores.tolist() == [0.9, 0.1]
    boxes = boxes_from_kitti(labels.table()[:, 7:14], labels.types, mounting, frame.projection)
    assert np.allclose(boxes.to_array(), record.all_boxes.to_array(), atol=1e-3)
    assert labels.locations[0, 1:].tolist() == [1.65, 12]

    points = transform_points(mounting.ground_from_optical, results.occupancy("000100"))
    assert len(points) and np.allclose(points, scene.occupancy.points(), atol=1e-4)

    np.testing.assert_array_equal(results.depth("000100"), scene.depth())

    assert video_frames(tmp_path / "video.mp4") == (6, 10)
    with Image.open(tmp_path / "animation.gif") as animation:
        assert (animation.n_frames, animation.info["duration"]) == (6, 100)

    with Bag(tmp_path / "bag") as bag:
        for name, topic in TOPICS.items():
            assert bag.topics[name.replace("~", "/stereo3d")].type == topic.type
        assert len(list(bag.messages(bag.topics))) == sum(t.count for t in bag.topics.values())
        messages = [message for _, _, message in bag.messages(["/stereo3d/detections"])]
    assert list(map(stamp_of, messages)) == [each.stamp_ns for each in results]
    (detection,) = messages[0].detections
    assert (detection.id, detection.bbox.center.position.z) == ("1", pytest.approx(12))


def test_a_bag_has_the_dense_topics_only_with_depth(kitti, tmp_path, stereo3d):
    assert stereo3d("run", kitti, "--out", tmp_path, "--save", "bag", "--frames", 1) == 0
    with Bag(tmp_path / "bag") as bag:
        missing = [name for name in TOPICS if name.replace("~", "/stereo3d") not in bag.topics]
    assert missing == [name for name, topic in TOPICS.items() if topic.dense]


def test_the_robots_flags_reach_the_detector(kitti, tmp_path, monkeypatch, capsys):
    robots, run = [], Detector._begin
    monkeypatch.setattr(
        "stereo3d_ros.perception.detector.open_backend", lambda *_: ChecksumBackend()
    )
    monkeypatch.setattr(
        Detector, "_begin", lambda d, *a, **k: robots.append(d.robot) or run(d, *a, **k)
    )
    mask = np.zeros(frames_of(kitti)[0].left.shape[:2], np.uint8)
    mask[-20:] = 255
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    cv2.imwrite(str(tmp_path / "other.png"), mask[:, :50])
    command = ["run", str(kitti), "--out", str(tmp_path / "out"), "--frames=1", "--overwrite"]
    flags = ["--max-step=0.2", "--max-drop=0.3", "--robot-height=1", "--save=depth"]
    flags += ["--footprint", "[ [1,0], [0, .5], [0, -5e-1], ]"]
    assert main([*command, *flags, f"--robot-mask={tmp_path}/mask.png"]) == 0
    assert (robots[0].max_step, robots[0].max_drop, robots[0].height) == (0.2, 0.3, 1)
    assert robots[0].footprint.tolist() == [[1, 0], [0, 0.5], [0, -0.5]]
    depth = read_results(tmp_path / "out").depth("000100")
    assert np.isnan(depth[-20:]).all() and np.isfinite(depth[-40]).all()
    assert main([*command, f"--robot-mask={tmp_path}/other.png"]) == 1
    assert "Paint it on a rectified left image" in capsys.readouterr().err


def test_a_given_threshold_holds_for_labels_too(kitti, tmp_path, stereo3d):
    stereo3d("run", kitti, "--out", tmp_path, "--save", "labels", "--score-threshold", 0.95)
    assert (tmp_path / "labels/000100.txt").read_text() == ""


def test_earlier_results_go_only_when_asked_and_only_for_a_run_that_works(
    kitti, tmp_path, stereo3d, capsys
):
    out = tmp_path / "out"
    stereo3d("run", kitti, "--out", out, "--save", "labels")
    before = write(out / "notes.txt", "mine").with_name("detections.jsonl").read_text()
    assert stereo3d("run", kitti, "--out", out) == 1
    assert "--overwrite" in capsys.readouterr().err
    wrong = write(
        tmp_path / "wrong.txt", recordings.keyed(P2=recordings.P_RIGHT, P3=recordings.P_LEFT)
    )
    assert stereo3d("run", kitti, "--out", out, "--overwrite", "--calibration", wrong) == 1
    assert (out / "detections.jsonl").read_text() == before
    assert stereo3d("run", kitti, "--out", out, "--overwrite", "--frames", 2) == 0
    assert names_in(out) == ["detections.jsonl", "notes.txt", "run.json"]
    assert len(list(read_results(out))) == 2


def test_files_that_are_not_results_are_never_replaced(kitti, tmp_path, stereo3d):
    mine = write(tmp_path / "labels/000100.txt", "mine")
    assert stereo3d("run", kitti, "--out", tmp_path, "--save", "labels", "--overwrite") == 1
    assert stereo3d("convert", kitti, "--out", mine.parent, "--overwrite") == 1
    assert stereo3d("convert", kitti, "--out", mine, "--overwrite") == 1
    assert mine.read_text() == "mine"


def test_convert_replaces_a_bag_only_when_asked_and_never_its_input(kitti, tmp_path, stereo3d):
    bag = tmp_path / "bag"
    assert stereo3d("convert", kitti, "--out", bag) == 0
    assert stereo3d("convert", kitti, "--out", bag, "--frames", 2) == 1
    assert stereo3d("convert", bag, "--out", bag, "--frames", 2, "--overwrite") == 1
    assert len(frames_of(bag)) == 6
    assert stereo3d("convert", kitti, "--out", bag, "--frames", 2, "--overwrite") == 0
    assert (len(frames_of(bag)), names_in(tmp_path)) == (2, ["bag"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_valid_files(number, kitti, tmp_path, stereo3d, monkeypatch):
    after_runs(monkeypatch, 3, lambda: signal.raise_signal(number))
    assert stereo3d("run", kitti, "--out", tmp_path, "--save", EVERYTHING) == 130
    results = read_results(tmp_path)
    assert (results.info.status, results.info.frames, len(list(results))) == ("interrupted", 3, 3)
    assert len(names_in(tmp_path / "labels")) == len(names_in(tmp_path / "occupancy")) == 3
    assert video_frames(tmp_path / "video.mp4")[0] == 3
    with Bag(tmp_path / "bag") as bag:
        assert (bag.topics["/stereo3d/detections"].count, bag.warnings) == (3, [])
    assert not list(tmp_path.rglob(".*"))


def test_a_failure_half_way_keeps_the_frames_before_it(kitti, tmp_path, stereo3d, monkeypatch):
    def fail():
        raise Stereo3DError("The GPU is lost.")

    after_runs(monkeypatch, 3, fail)
    assert stereo3d("run", kitti, "--out", tmp_path, "--save", "bag") == 1
    with (tmp_path / "detections.jsonl").open("a") as file:
        file.write('{"frame":"0001')  # as a power loss would leave it
    results = read_results(tmp_path)
    assert (results.info.status, len(list(results))) == ("failed", 2)
    with Bag(tmp_path / "bag") as bag:
        assert bag.topics["/stereo3d/detections"].count == 2


def test_a_stopped_conversion_is_a_shorter_bag(kitti, tmp_path, monkeypatch):
    stop = threading.Event()
    monkeypatch.setattr("stereo3d_ros.sources.kitti.entries.read_lidar", lambda *_: stop.set())
    with open_source(kitti) as source:
        assert convert(source, tmp_path / "a.mcap", stop=stop) == 1
    with open_source(tmp_path / "a.mcap") as source:
        assert (recordings.numbers_of(source), source.warnings) == ([0], [])


def test_reading_stays_a_few_frames_ahead():
    read = []
    with read_ahead(read.append(n) or n for n in range(1000)) as items:
        assert next(items)[0] == 0
        time.sleep(0.1)
    assert len(read) <= DEPTH + 3
    assert "read-ahead" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("size", [(24, 100), (0, 0)], ids=["window", "serial console"])
def test_a_terminal_shows_the_time_left(size, kitti, tmp_path):
    terminal, side = pty.openpty()
    fcntl.ioctl(side, termios.TIOCSWINSZ, struct.pack("4H", *size, 0, 0))
    command = [sys.executable, "-m", "stereo3d_ros", "convert", kitti, "--out", tmp_path / "bag"]
    subprocess.run(command, stderr=side, check=True, timeout=60)
    os.close(side)
    with os.fdopen(terminal, "rb", 0) as screen:
        shown = screen.read(4096).decode()
    assert "/6 frames" in shown and "left" in shown


def test_the_demo_writes_an_animation_and_a_report_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stereo3d-demo").mkdir()
    assert main(["demo", "--frames", "2", "--backend", "cpu"]) == 0
    out = tmp_path / "stereo3d-demo-2"
    assert {"animation.gif", "report.html", "detections.jsonl"} <= set(names_in(out))
    assert read_results(out).info.input == "generated:1"


def test_stored_results_of_version_1_open():
    results = read_results(FORMATS / "results-v1")
    first, _ = results
    assert (results.info.status, first.name, first.stamp_ns) == ("complete", "000100", START_NS)
    assert first.all_boxes.centers[:, 0].tolist() == [12, 20]
    assert (first.track_ids.tolist(), first.rig.mounting.height) == ([1], 1.65)
    assert results.occupancy("000100").shape == (3, 3)


def test_a_stored_converted_bag_of_version_1_opens():
    (frame,) = frames_of(FORMATS / "converted-v1.mcap")
    assert (frame.name, frame.sequence, frame.stamp_ns) == ("000100", "val", START_NS)
    assert frame.read_truth().track_ids.tolist() == [-1, 7]
    assert frame.read_lidar().shape == (2, 3)
    with pytest.raises(Stereo3DError, match="newer stereo3d"):
        read_truth_message(type("String", (), {"data": '{"version": 2}'}))


def test_results_of_a_later_version_are_refused(tmp_path):
    write(tmp_path / "detections.jsonl", "")
    write(tmp_path / "run.json", '{"format": "stereo3d-results", "version": 2}')
    with pytest.raises(Stereo3DError, match=r"version 2.*Upgrade"):
        read_results(tmp_path)


def test_blind_frames_are_counted_in_a_warning(tmp_path, stereo3d, caplog):
    root = recordings.kitti_object(tmp_path / "kitti")
    for path in sorted(root.glob("training/image_2/*"))[:2]:
        cv2.imwrite(str(path), cv2.imread(str(path)) * 0)
    assert stereo3d("run", root, "--out", tmp_path / "out") == 0
    warning = "Nothing could be seen in 2 of 6 frames: the left image is black."
    assert warning in caplog.messages
    assert read_results(tmp_path / "out").info.warnings == [warning]


def test_each_drive_gets_its_own_fit_to_the_ground():
    detector = Detector(backend=IdealBackend())
    heights = {"first": 1.65, "second": 1.55}

    def frames():
        for drive, height in heights.items():
            rig = CAR_RIG.with_mounting(Mounting(height))
            detector.backend.rig, detector.backend.depth = rig, depth_of(rig)
            pair = textured_pair(rig)
            yield StereoFrame(drive, 0, *pair, rig.with_mounting(None), sequence=drive)

    fitted = [each.scene.rig.mounting.height for each in map(PerceptionStep(detector), frames())]
    assert fitted == pytest.approx(list(heights.values()), abs=0.02)
