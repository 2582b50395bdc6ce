"""`stereo3d eval` with results, truth or both in bags."""

from types import SimpleNamespace

import numpy as np
import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.metrics import flatten
from stereo3d_ros.geometry import rigid
from stereo3d_ros.messages import header, space, transform
from stereo3d_ros.messages.type_names import BOXES_TYPE, CLOUD_TYPE, INFO_TYPE, TF_TYPE
from stereo3d_ros.outputs.bag_writer import Message
from stereo3d_ros.sources.bags.clouds import points_of
from support import recordings, runs
from support.runs import refusal, scores, stereo3d


def box_scores(card):
    kept = ("ap40", "ap11", "distance", "tracking", "obstacles", "steadiness")
    return flatten({key: card["figures"][key] for key in kept})


@pytest.fixture(scope="module")
def converted(drive, tmp_path_factory):
    bag = tmp_path_factory.mktemp("bags") / "drive.mcap"
    assert stereo3d("convert", drive, "--out", bag) == 0
    return bag


def test_bags_on_either_side_score_as_the_folders_do(results, drive, converted, capsys):
    expected = pytest.approx(box_scores(scores(capsys, results)), abs=0.01)
    for found, truth in [
        (results, converted),
        (results / "bag", converted),
        (results / "bag", drive),
    ]:
        assert box_scores(scores(capsys, found, "--truth", truth)) == expected


def test_a_replayed_bag_brings_its_own_truth(converted, results, tmp_path, capsys):
    replayed = runs.write_run(converted, tmp_path / "run", save=("occupancy",))
    expected = pytest.approx(box_scores(scores(capsys, results)), abs=0.01)
    assert box_scores(scores(capsys, replayed)) == expected


def test_a_bag_finds_label_files_through_the_images_beside_them(results, drive, capsys):
    card = scores(capsys, results / "bag", "--truth", drive / "training" / "label_2")
    assert card["figures"]["distance"]["Car"]["all"]["recall"] == 98


def test_label_files_find_a_converted_bags_truth_by_name(results, converted, capsys):
    card = scores(capsys, results / "labels", "--truth", converted)
    assert card["figures"]["distance"]["Car"]["all"]["recall"] == 98


def test_plain_boxes_as_truth(results, converted, capsys):
    card = scores(capsys, results, "--truth", converted, "--truth-topic", "truth/boxes")
    assert card["figures"]["tracking"]["Car"]["mota"] == 96
    assert card["figures"]["ap40"]["Car"]["3d"]["0.7"]["moderate"] == pytest.approx(97.5)


def detections(stamp_ns, frame, *places, track="a"):
    boxes = [
        {
            "id": f"{track}{number}",
            "bbox": {"center": {"position": place}, "size": (4, 1.6, 1.5)},
            "results": [{"hypothesis": {"class_id": "car", "score": 0.9}}],
        }
        for number, place in enumerate(places)
    ]
    return {"header": header(stamp_ns, frame), "detections": boxes}


def robot_bag(path, without=(), truth_late_ns=5_000_000):
    """A robot that drives along x in odom, with results in odom and truth in its LiDAR's frame."""
    wall = np.array([(10.1, y, z) for y in np.arange(-0.9, 1, 0.2) for z in (0.9, 1.1, 1.3)])

    def messages():
        camera = transform(0, "base", "cam", runs.MOUNTING.ground_from_optical)
        lidar = transform(0, "base", "lidar", rigid(np.eye(3), (1, 0, 2)))
        yield "/tf_static", TF_TYPE, {"transforms": [camera, lidar]}, recordings.START_NS
        for n in range(runs.FRAMES):
            at = recordings.START_NS + n * recordings.PERIOD_NS
            pose = transform(at, "odom", "base", rigid(np.eye(3), (n, 0, 0)))
            yield "/tf", TF_TYPE, {"transforms": [pose]}, at
            yield "/left/camera_info", INFO_TYPE, recordings.camera_info(recordings.P_LEFT, at), at
            right = recordings.camera_info(recordings.P_RIGHT, at + 3_000_000)
            yield "/right/camera_info", INFO_TYPE, right, at
            behind = (-20, 0, -1.25)
            true = detections(at + truth_late_ns, "lidar", (7, 0, -1.25), behind)
            yield "/sim/ground_truth", BOXES_TYPE, true, at
            scan = space.cloud(header(at + truth_late_ns, "lidar"), wall - (1, 0, 2))
            yield "/velodyne_points", CLOUD_TYPE, scan, at
            if n != 5:
                found = detections(at, "odom", (n + 8.2, 0, 0.75), track="ab"[n >= 25])
                yield "/stereo3d/detections", BOXES_TYPE, found, at + 40_000_000
                occupied = space.cloud(header(at, "odom"), wall + np.array([n, 0, 0]))
                yield "/stereo3d/occupancy", CLOUD_TYPE, occupied, at + 41_000_000

    kept = ((Message(*each[:3]), each[3]) for each in messages() if each[0] not in without)
    return recordings.write_bag(path, kept)


@pytest.mark.parametrize("name", ["robot.mcap", "robot.db3"])
def test_a_robots_own_topics_are_brought_together_through_tf(name, tmp_path, capsys):
    figures = scores(capsys, robot_bag(tmp_path / name))["figures"]
    overall = figures["distance"]["Car"]["all"]
    assert (overall["true_boxes"], overall["recall"]) == (49, 100)
    assert overall["range_bias_m"] == pytest.approx(0.2)
    assert figures["ap40"]["Car"]["3d"]["0.7"]["moderate"] == pytest.approx(100)
    assert figures["tracking"]["Car"]["id_switches"] == 1
    assert figures["obstacles"]["f_score"] == 100
    assert (figures["stream"]["gaps"], figures["stream"]["median_skew_ms"]) == (1, 3)
    assert figures["latency_ms"]["stamp_to_recorder"]["p50"] == pytest.approx(40)


def test_truth_must_be_within_the_tolerance(tmp_path, capsys):
    bag = robot_bag(tmp_path / "late.mcap", truth_late_ns=30_000_000)
    assert "--tolerance" in refusal(capsys, "eval", bag, "--truth", bag)
    assert scores(capsys, bag, "--tolerance", 0.04)["figures"]["frames_with_truth"] == 49


def test_detections_alone_tell_the_streams_health(tmp_path, capsys):
    others = ("/tf", "/tf_static", "/left/camera_info", "/sim/ground_truth", "/velodyne_points")
    figures = scores(capsys, robot_bag(tmp_path / "few.mcap", others))["figures"]
    assert (figures["stream"]["missing_frames"], figures["steadiness"]["tracks"]) == (1, 2)
    assert figures["steadiness"]["p95_jitter_m"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("without", "arguments", "words"),
    [
        (["/tf"], [], "Record /tf and /tf_static"),
        (["/left/camera_info"], [], "does not say where the camera is"),
        (["/stereo3d/detections"], [], "has no detections"),
        ([], ["--truth-topic", "/absent"], "It has them on: /sim/ground_truth"),
        (["/stereo3d/occupancy"], ["--lidar-topic", "/velodyne_points"], "record ~/occupancy"),
        ([], ["--occupancy-topic", "/absent"], "It has them on: /stereo3d/occupancy"),
    ],
)
def test_what_a_bag_lacks_is_named(without, arguments, words, tmp_path, capsys):
    assert words in refusal(capsys, "eval", robot_bag(tmp_path / "a.mcap", without), *arguments)


def test_a_padded_big_endian_cloud():
    rows = np.zeros((2, 3), [("i", "u1"), ("z", ">f8"), ("x", ">f4"), ("y", ">f4")])
    rows["x"], rows["y"], rows["z"] = np.arange(18).reshape(3, 2, 3)
    layout = (("x", 9, 7), ("y", 13, 7), ("z", 1, 8))
    cloud = SimpleNamespace(
        header=SimpleNamespace(frame_id="lidar"),
        fields=[SimpleNamespace(name=n, offset=o, datatype=d) for n, o, d in layout],
        data=np.frombuffer(rows.tobytes(), np.uint8),
        **{"height": 2, "width": 2, "point_step": 17, "row_step": 51, "is_bigendian": True},
    )
    assert points_of(cloud).tolist() == [[0, 6, 12], [1, 7, 13], [3, 9, 15], [4, 10, 16]]
    cloud.data = cloud.data[:60]
    with pytest.raises(Stereo3DError, match="cut short"):
        points_of(cloud)
