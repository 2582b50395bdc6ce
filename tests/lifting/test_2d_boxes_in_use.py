"""2D boxes through the whole product: a bag's topic, --detector-2d, and the node over DDS."""

import json
import time
from types import SimpleNamespace

import numpy as np
import pytest

from stereo3d_ros import Detector
from stereo3d_ros.camera.detections_2d import MAX_DETECTIONS, Detections2D
from stereo3d_ros.camera.pairing import SIDES, stamp_of
from stereo3d_ros.cli.main import main
from stereo3d_ros.geometry import transform_points
from stereo3d_ros.messages import header
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.messages.type_names import BOXES_2D_TYPE, MARKERS_TYPE
from stereo3d_ros.messages.types import typestore
from stereo3d_ros.outputs.bag_writer import Message
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.sources.bags import Bag
from support.camera_messages import IMAGE, INFO, infos, raw, shifted_pair
from support.ideal import IdealBackend, depth_of
from support.lifting import RIG, block, detections_2d, outlines
from support.recorded_node import RecordedBackend, record
from support.recordings import PERIOD_NS, START_NS, write_bag
from support.robot import Robot, centres

BLOCKS = [block(5, 1.5, (1.2, 0.9, 0.6)), block(6, -1, (0.5, 0.55, 1.7))]
NAMES = ["Palé <b>, 2 high", "person"]
PAIR = shifted_pair(RIG)
MOUNTING = {"camera_height": RIG.mounting.height, "camera_pitch": RIG.mounting.pitch}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in MOUNTING.items()]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """What a network answers that sees both blocks, and takes the second for a Pedestrian."""
    folder, backend = tmp_path_factory.mktemp("recorded"), IdealBackend()
    backend.rig, backend.depth = RIG, depth_of(RIG, BLOCKS)
    backend.peaks = [[6, -1, 0.85, 0.6, 0.6, 1.7, 0, 0.6, 1]]
    record(folder, Detector(backend=backend), [(*PAIR, RIG)])
    return folder


@pytest.fixture
def run(recorded, monkeypatch, tmp_path):
    def detector(_):
        return Detector(backend=RecordedBackend(recorded))

    monkeypatch.setattr("stereo3d_ros.cli.run.detector_from", detector)
    return lambda *words: main(["run", "--out", str(tmp_path / "out"), *FLAGS, *map(str, words)])


def images(number):
    """No two pairs are the same, as a frozen camera's are."""
    return [raw(np.roll(image, number, 0)) for image in PAIR]


def bag_with(path, topic="/detections_2d", boxes=None, count=6, answered=6):
    """Each pair's boxes are logged 230 ms after it."""
    messages = []
    for number in range(count):
        stamp = START_NS + number * PERIOD_NS
        head = {"header": header(stamp, "cam")}
        for side, info, image in zip(SIDES, infos(RIG), images(number), strict=True):
            messages.append((Message(f"/{side}/camera_info", INFO, head | info), stamp))
            messages.append((Message(f"/{side}/image_rect", IMAGE, head | image), stamp))
        if number < answered:
            fields = detections_2d(
                stamp, outlines(BLOCKS) if boxes is None else boxes, NAMES, "cam"
            )
            messages.append((Message(topic, BOXES_2D_TYPE, fields), stamp + 230_000_000))
    return write_bag(path, sorted(messages, key=lambda each: each[1]))


def labels_in(folder):
    return [sorted(each.boxes.labels.tolist()) for each in read_results(folder)]


def test_a_bags_boxes_come_as_late_as_they_did_and_keep_their_name(run, tmp_path, capsys):
    out = tmp_path / "out"
    assert run(bag_with(tmp_path / "bag"), "--save", "labels,bag,animation") == 0
    assert labels_in(out) == [["Pedestrian"]] * 2 + [[NAMES[0], "Pedestrian"]] * 4
    results = read_results(out)
    assert (results.info.boxes_2d["lifted"], results.info.warnings) == (8, [])
    assert "8 lifted, 0 without depth" in capsys.readouterr().out
    assert len({tuple(sorted(each.track_ids)) for each in list(results)[2:]}) == 1
    with Bag(out / "bag") as bag:
        topics = [name for name, about in bag.topics.items() if about.type == MARKERS_TYPE]
        texts = [each.text for *_, message in bag.messages(topics) for each in message.markers]
    assert any(NAMES[0] in text for text in texts)

    scores = tmp_path / "scores.json"
    assert main(["eval", str(out), "--truth", str(out / "labels"), "--json", str(scores)]) == 0
    assert "Palé_<b>_2_high" in json.loads(scores.read_text())["figures"]["ap40"]


def test_another_topic_is_read_only_when_named(run, tmp_path, capsys):
    bag = bag_with(tmp_path / "bag", "/yolo/boxes", outlines(BLOCKS) * 2, answered=1)
    assert run(bag) == 0
    assert labels_in(tmp_path / "out") == [["Pedestrian"]] * 6
    assert run(bag, "--overwrite", "--detections-2d", "/boxes") == 1
    assert "Give one of /yolo/boxes" in capsys.readouterr().err

    (tmp_path / "sizes.yaml").write_text(f"{NAMES[0]}: pallet", "utf-8")
    flags = ["--detections-2d=yolo/boxes", "--detections-2d-size=640x384", "--overwrite"]
    assert (
        run(bag, *flags, "--detections-2d-timeout=0.35", "--class-sizes", tmp_path / "sizes.yaml")
        == 0
    )
    assert ["pallet" in each for each in labels_in(tmp_path / "out")] == [0, 0, 1, 1, 0, 0]
    (warning,) = read_results(tmp_path / "out").info.warnings
    assert warning.startswith("In 2 of 6 frames: No 2D boxes")


def test_a_2d_detector_runs_on_each_pair_in_place_of_the_topic(run, tmp_path, monkeypatch):
    def detector_2d(image):
        assert (np.sort(image, 0) == np.sort(PAIR[0], 0)).all()
        return [*outlines(BLOCKS), (0, 0, 40, 20)], ["crate", "person", "bird"], [0.9, 0.95, 0.6]

    monkeypatch.setattr("stereo3d_ros.cli.run.detector_2d_from", lambda _: detector_2d)
    assert run(bag_with(tmp_path / "bag", count=3), "--detector-2d", "any") == 0
    results = read_results(tmp_path / "out")
    assert labels_in(results.folder) == [["Pedestrian", "crate"]] * 3
    assert next(iter(results)).boxes.scores.tolist() == [0.95, 0.9]
    assert (results.info.detector_2d, results.info.boxes_2d["left_out"]) == ("any", 3)


def test_messages_as_detectors_fill_them():
    fields = detections_2d(0, [[10, 20, 50, 40]] * 150, ["low"] * 150, score=0.1)
    first, bare = fields["detections"][:2]
    first["header"] = header(7, "cam")
    first["results"].append({"hypothesis": {"class_id": " traffic\tcone\n", "score": 0.5}})
    bare["results"], bare["bbox"]["center"]["theta"] = [], np.pi / 2
    message = typestore().deserialize_cdr(serialize(BOXES_2D_TYPE, fields), BOXES_2D_TYPE)
    found = Detections2D.from_message(message)
    assert (found.stamp_ns, found.frame_id, len(found.boxes)) == (7, "cam", MAX_DETECTIONS)
    assert found.labels[:3].tolist() == ["object", "traffic cone", "low"]
    assert found.boxes[:2] == pytest.approx(np.array([[20, 10, 40, 50], [10, 20, 50, 40]]))

    message.detections = message.detections[:1]  # as ROS 1 has it
    message.detections[0].results = [SimpleNamespace(id=17, score=0.5)]
    message.detections[0].bbox.center = SimpleNamespace(x=30, y=30, theta=0)
    found = Detections2D.from_message(message)
    assert (found.labels.tolist(), found.boxes.tolist()) == (["17"], [[10, 20, 50, 40]])


@pytest.mark.ros
def test_the_node_lifts_boxes_that_come_200_ms_late(recorded, run, tmp_path):
    assert run(bag_with(tmp_path / "bag", count=3)) == 0
    *_, replayed = read_results(tmp_path / "out")
    expected = transform_points(RIG.mounting.optical_from_ground, replayed.boxes.centers)
    parameters = MOUNTING | {"latency_budget": 60.0, "input_timeout": 3600.0}
    remaps, listen = {"detections_2d": "yolo/boxes"}, ("~/detections", "~/tracks", "~/status")
    with Robot(parameters, recorded=recorded, remaps=remaps, listen=listen) as robot:
        robot.ready().calibrate(infos(RIG))
        robot.advertise("yolo/boxes", BOXES_2D_TYPE, reliable=False)
        stamps, sent = [], []

        def next_pair(answers=True):
            """At 10 Hz by the stamps, however busy the machine. Its answer waits for no boxes."""
            if answers and len(stamps) >= 2:
                time.sleep(max(sent[-2] + 0.2 - time.monotonic(), 0))
                fields = detections_2d(stamps[-2], outlines(BLOCKS), NAMES, "cam_left")
                robot.publish("yolo/boxes", BOXES_2D_TYPE, fields)
                robot.state()  # answered on the thread that reads the topic
            stamps.append(START_NS + len(stamps) * PERIOD_NS)
            sent.append(time.monotonic())
            found = robot.detect(images(len(stamps)), stamp=stamps[-1])
            return found, [each.results[0].hypothesis.class_id for each in found.detections]

        assert [next_pair()[1] for _ in range(2)] == [["Pedestrian"]] * 2
        robot.wait(lambda: len(next_pair()[1]) == 2, "lifted box")
        answers = [next_pair() for _ in range(5)]
        for found, labels in answers:
            assert labels == replayed.boxes.labels.tolist() == ["Pedestrian", NAMES[0]]
            assert centres(found) == pytest.approx(expected, abs=1e-3)
        tracks = robot.answer("~/tracks", stamps[-1]).detections
        assert tracks[1].results[0].hypothesis.class_id == NAMES[0]
        assert {found.detections[1].id for found, _ in answers} == {tracks[1].id}
        values = robot.fresh_values()
        assert int(values["detections_2d_age_ms"]) >= 200
        assert robot.diagnosis()[:2] == (0, "active")

        assert [next_pair(answers=False) for _ in range(10)][-1][1] == ["Pedestrian"]
        assert robot.says("No 2D boxes are newer than 1 s", "'detections_2d_timeout'")[0] == 1
        assert [stamp_of(each) for each in robot.inbox["~/detections"]] == stamps

        robot.wait(lambda: len(next_pair()[1]) == 2, "lifted box")
        robot.wait(lambda: robot.diagnosis()[0] == 0, "recovery")

        robot.advertise(f"{robot.namespace}/yolo/boxes", BOXES_2D_TYPE, reliable=False)
        robot.says("has 2 publishers")
        next_pair()
        (status,) = robot.answer("~/status", stamps[-1]).status
        assert ord(status.level) == 1 and "has 2 publishers" in status.message
        assert [each.key for each in status.values] == ["detections_2d"]
