"""Late 2D boxes among the network's own: when they show, where, and what is said of them."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_ros import Detector, Mounting
from stereo3d_ros.camera.camera_info import CameraInfo
from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.camera.detector_image import DetectorImage
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.geometry import rigid
from stereo3d_ros.perception.fusion import Fusion, FusionSettings
from stereo3d_ros.perception.late_boxes import MAX_PAIRS
from stereo3d_ros.perception.lifting import Boxes2D
from stereo3d_ros.perception.step import PerceptionStep
from support.camera_messages import shifted_pair
from support.ideal import IdealBackend, depth_of, textured_pair
from support.lifting import RIG, block, outlines

START, PERIOD = 1000 * 10**9, 10**8
PALLET, PERSON = (1.2, 0.9, 0.6), (0.5, 0.55, 1.7)
PAIR, FLOOR = textured_pair(RIG), depth_of(RIG)
STILL = [block(5, 1, PALLET)]


def message(number, blocks=STILL, labels=("pallet",), frame_id=""):
    """For the pair of that number."""
    stamp, count = START + round(number * PERIOD), len(blocks)
    return Detections2D(stamp, frame_id, outlines(blocks), np.array(labels[:count]), np.ones(count))


class Drive:
    def __init__(self, **settings):
        self.backend, self.fusion = IdealBackend(), Fusion(FusionSettings(**settings))
        self.step = PerceptionStep(Detector(backend=self.backend))

    def __call__(self, number, messages=(), blocks=STILL, peaks=(), **details):
        self.backend.rig, self.backend.peaks = RIG, peaks
        self.backend.depth = np.minimum(FLOOR, depth_of(RIG, blocks, None))
        details["detections_2d"] = messages if messages is None else tuple(messages)
        frame = CameraFrame("", START + number * PERIOD, *PAIR, RIG, "cam", **details)
        return self.step.track(self.fusion(self.step.detect(frame)))


def said(result):
    return " ".join(problem.text for problem in result.problems.values())


@pytest.mark.parametrize("has_odometry", [True, False])
def test_late_boxes_show_in_every_frame_where_their_objects_are_by_then(has_odometry):
    def blocks(number):  # the robot drives at 2 m/s, and the person crosses at 1.5 m/s
        return [block(8 - 0.2 * number, 2, PALLET), block(9 - 0.2 * number, -0.15 * number, PERSON)]

    drive, ids = Drive(), set()
    for number in range(10):
        due = [number - 3] if number >= 3 and number % 2 else []  # 5 Hz, 300 ms late
        messages = [message(n, blocks(n), ("pallet", "person")) for n in due]
        pose = rigid(np.eye(3), (0.2 * number, 0, 0)) @ RIG.mounting.ground_from_optical
        result = drive(
            number, messages, blocks(number), fixed_from_optical=pose if has_odometry else None
        )
        boxes = result.scene.boxes
        assert boxes.labels.tolist() == ["pallet", "person"] * (number >= 3)
        assert not said(result)
        ids |= set(result.tracks.ids.tolist())
        truth = np.mean(blocks(number), 2)
        if number >= 7:
            assert boxes.centers == pytest.approx(truth, abs=0.25)
        elif number >= 3 and has_odometry:
            assert boxes.centers[0] == pytest.approx(truth[0], abs=0.25)
    assert len(ids) == 2
    assert drive.fusion.counts == {"received": 4, "used": 4, "lifted": 8, "left_out": 0}


def test_an_unforeseen_turn_makes_no_double_and_another_name_stays():
    def seen(y):
        blocks = [block(6, y, PERSON), block(7, y - 2.5, (2.8, 1.2, 2.2))]
        return blocks, [
            [6, y, 0.85, *PERSON, 0, 0.6, 1],
            [7.5, y - 2.5, 0.8, 4, 1.7, 1.6, 0, 0.9, 0],
        ]

    drive = Drive()
    drive(0, (), *seen(0))
    result = drive(3, [message(0, seen(0)[0], ("person", "forklift"))], *seen(1))
    assert sorted(result.scene.boxes.labels) == ["Pedestrian", "forklift"]


def test_one_sighting_is_not_confirmed_by_being_carried_and_an_empty_message_ends_it():
    drive = Drive()
    results = [drive(n, [message(0)] * (n == 0) + [message(5, [])] * (n == 5)) for n in range(6)]
    assert [len(each.tracks) for each in results] == [1, 1, 1, 1, 1, 0]
    assert not any(len(each.confirmed) for each in results)


def test_a_dead_detector_is_told_and_its_boxes_go():
    drive = Drive(timeout=0.35)
    results = [drive(n, [message(n)] * (n in (0, 6))) for n in range(7)]
    assert [len(each.scene.boxes) for each in results] == [1, 1, 1, 1, 0, 0, 1]
    assert ["2D detector runs" in said(each) for each in results] == [0, 0, 0, 0, 1, 1, 0]
    assert not any(said(drive(n, None)) for n in (20, 40))  # where none is connected


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (lambda n: message(n - 8), "raise --detections-2d-timeout"),
        (lambda n: message(n)._replace(stamp_ns=0), "stamps are not the images'"),
        (lambda n: message(n + 10**6), "stamps are not the images'"),
        (lambda n: message(n - 2), "pairs that were dropped"),
        (lambda n: message(n, frame_id="colour"), "in the frame colour"),
        (lambda n: message(n)._replace(boxes=outlines(STILL) / 320), "1x1 if they are normalised"),
        (lambda n: message(n)._replace(boxes=outlines(STILL) * 4), "--detections-2d-size"),
    ],
)
def test_boxes_that_cannot_be_used_say_why(sent, words):
    drive = Drive(timeout=0.5)
    assert words in [said(drive(n, [sent(n)])) for n in (0, 4, 8)][-1]
    assert "2D detector runs" in said(drive(14))  # once they have stopped


def test_boxes_wait_for_their_pair_or_take_its_neighbour_and_never_go_back():
    drive, moved = Drive(), [block(5, -1, PALLET)]
    assert not len(drive(0, [message(1)]).scene.boxes)
    assert len(drive(1).scene.boxes) == 1
    drive(2, [message(1.67, moved)], moved)
    assert drive.fusion.carried.skew == pytest.approx(-0.033)
    drive(3, [message(1), message(2, moved), message(2.67, moved)], moved)
    assert (drive.fusion.carried.age, drive.fusion.carried.skew) == (0.1, 0)
    assert drive(4, [message(0)], moved).scene.boxes.centers[0, 1] < 0


def test_a_blind_pair_and_a_bag_that_loops_show_no_old_boxes():
    drive = Drive()
    drive(5, [message(5)])
    assert not len(drive(6, blind="left and right are swapped").scene.boxes)
    assert len(drive(7).scene.boxes) == 1
    assert not len(drive(0).scene.boxes)


def test_stamps_that_stand_still_keep_neither_pairs_nor_boxes_for_ever():
    drive = Drive()
    result = drive(0, [message(0)])
    bare = drive.step.detect(replace(result.frame, detections_2d=()))
    assert [len(drive.fusion(bare).scene.boxes) for _ in range(MAX_PAIRS)][-2:] == [1, 0]


@pytest.mark.parametrize(
    ("size", "fit", "expected"),
    [
        ((640, 640), "stretch", [64, 160, 320, 480]),
        ((640, 640), "letterbox", [64, 224, 320, 416]),
        ((640, 640), "pad", [64, 96, 320, 288]),
        ((1, 1), "stretch", [0.1, 0.25, 0.5, 0.75]),
    ],
)
def test_boxes_in_a_resized_image(size, fit, expected):
    boxes = DetectorImage("input", size, fit).rectified(np.array([expected], float), RIG, None)
    assert boxes[0] == pytest.approx([32, 48, 160, 144])


@pytest.mark.parametrize("arrives_raw", [True, False])
@pytest.mark.parametrize(
    ("model", "lens"), [("plumb_bob", (-0.3, 0.1, 0, 0, 0)), ("equidistant", (0.05, 0, 0, 0))]
)
def test_boxes_in_the_raw_image(arrives_raw, model, lens):
    matrix, turn = np.array([[260, 0, 150], [0, 260, 100], [0, 0, 1.0]]), np.array([0, 0.04, 0.0])
    numbers = lens, tuple(matrix.flat), tuple(cv2.Rodrigues(turn)[0].flat)
    infos = (
        CameraInfo("", RIG.width, RIG.height, model, *numbers, tuple(p.flat))
        for p in (RIG.left_projection, RIG.right_projection)
    )
    front_end = FrontEnd(CameraSettings(not arrives_raw, self_calibration=False))
    frame = front_end.from_images(*shifted_pair(RIG), StereoCalibration(*infos))
    assert DetectorImage().is_raw(frame.arrived_raw) == arrives_raw

    angles = np.linspace(0, 7, 200)  # the outline of a ball
    ring = np.column_stack([60 + 20 * np.cos(angles), 60 + 30 * np.sin(angles), np.ones(200)])
    rays = ring @ np.linalg.inv(RIG.left_projection[:, :3]).T
    module = cv2.fisheye if model == "equidistant" else cv2
    raw = module.projectPoints(rays[None], -turn, np.zeros(3), matrix, np.array(lens))[0].reshape(
        -1, 2
    )
    boxes = np.array([[*raw.min(0), *raw.max(0)], [np.nan, 0, 9, 9], [30, 30, 10, 10]])
    rectified = DetectorImage("raw").rectified(boxes, frame.rig, frame.raw_left)
    assert rectified[0] == pytest.approx([40, 30, 80, 90], abs=0.5)
    assert np.isnan(rectified[1:]).all()


def test_a_2d_detector_sees_an_upside_down_cameras_image_upright():
    def detect(image):
        assert np.array_equal(image, np.rot90(PAIR[0], 2))
        return Boxes2D.of([], [])

    rig, backend = replace(RIG, mounting=Mounting(1.0, 0.1, np.pi)), IdealBackend()
    backend.rig, backend.depth = RIG, FLOOR
    fusion = Fusion(detector=detect)
    fusion(PerceptionStep(Detector(backend=backend)).detect(CameraFrame("", START, *PAIR, rig)))
    assert fusion.counts["used"] == 1
