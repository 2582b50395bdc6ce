"""One bag gives the same boxes and the same warnings in the live node and in replay.

The back end's boxes depend on every byte that it is given, so any difference in rectification or
mounting shows.
"""

import numpy as np
import pytest

from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.camera.settings import FLAG_NAMES, PARAMETER_NAMES
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.cli.main import main
from stereo3d_ros.geometry import Mounting, rigid, transform_points
from stereo3d_ros.messages import header, transform
from stereo3d_ros.messages.type_names import TF_TYPE
from stereo3d_ros.outputs.bag_writer import Message
from stereo3d_ros.outputs.results import read_results
from support import recordings
from support.camera_messages import IMAGE, INFO, distorted, infos, raw, shifted_pair
from support.drift import ROOM_RIG, turned, walk
from support.recordings import PERIOD_NS, START_NS, write_bag
from support.robot import Robot, centres
from support.yard import RIG

pytestmark = pytest.mark.ros

PAIRS = [shifted_pair(RIG, seed=seed) for seed in range(4)]
LENS = [-0.3, 0.1, 0.01, 0, 0]
SETTINGS = {"base_frame": "base_footprint", "base_height": 0.0, "fixed_frame": ""}
SETTINGS |= {"self_calibration": True}


@pytest.fixture(scope="module")
def robot():
    remaps = {f"{side}/image_rect": f"{side}/image_raw" for side in SIDES}
    patient = {"latency_budget": 60.0, "input_timeout": 3600.0, "tf_timeout": 0.0}
    listen = ("~/detections", "~/status")
    with Robot(patient, recorded="checksum", remaps=remaps, listen=listen) as robot:
        yield robot.ready()


class Drive:
    """A bag from a camera that is named after the test, so that the node knows nothing of it."""

    def __init__(self, robot, folder, camera):
        self.robot, self.folder, self.camera = robot, folder, camera

    def record(self, pairs=PAIRS, calibration=None, tf=lambda number, stamp: (), latched=False):
        messages = []
        for number, pair in enumerate(pairs):
            stamp = START_NS + number * PERIOD_NS
            head = {"header": header(stamp, self.camera)}
            sent = [Message(topic, TF_TYPE, {"transforms": [t]}) for topic, t in tf(number, stamp)]
            for side, info in zip(SIDES, calibration or infos(RIG), strict=True):
                if not (latched and number):  # each one costs a wait for its acknowledgement
                    sent.append(Message(f"/{side}/camera_info", INFO, head | info))
            for side, image in zip(SIDES, pair, strict=True):
                sent.append(Message(f"/{side}/image_raw", IMAGE, head | raw(image)))
            messages += [(message, stamp) for message in sent]
        self.bag = write_bag(self.folder / "bag", messages)
        return self

    def replay(self, **settings):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
        flags = [each.replace("self-calibration=False", "no-self-calibration") for each in flags]
        return main(["run", str(self.bag), "--out", str(self.folder / "out"), *flags])

    def compare(self, **settings):
        """Hold the node to replay's results, and return those."""
        assert self.replay(**settings) == 0
        robot, results = self.robot, read_results(self.folder / "out")
        assert robot.set(**SETTINGS | settings) is None
        robot.inbox.clear()
        records = list(results)
        for stamp, record in zip(robot.play(self.bag), records, strict=True):
            turn = record.rig.mounting.optical_from_ground
            expected = transform_points(turn, record.boxes.centers)
            assert centres(robot.answer("~/detections", stamp)) == pytest.approx(expected, abs=1e-9)
            said = robot.answer("~/status", stamp).status[0].message.split(" | ")
            problems = {as_parameters(text) for text in record.problems.values()} or {"seeing"}
            assert set(said) == ({record.blind} if record.blind else problems)
        self.values = robot.fresh_values()
        warnings = {as_parameters(text) for text in records[-1].problems.values()}
        assert set(robot.diagnosis()[1].split(" | ")) == (warnings or {"active"})
        self.warnings = results.info.warnings
        return records


def as_parameters(text):
    for flag, parameter in zip(FLAG_NAMES, PARAMETER_NAMES, strict=True):
        text = text.replace(flag, parameter)
    return text


@pytest.fixture
def drive(robot, tmp_path, monkeypatch):
    monkeypatch.setattr("stereo3d_ros.cli.run.detector_from", recordings.checksum_detector)
    return Drive(robot, tmp_path, tmp_path.name)


@pytest.mark.parametrize("already", [False, True])
def test_without_rect_in_the_topics_name_the_images_decide(drive, already):
    lenses = [LENS, [0.2, 0, -0.02, 0, 0]]
    calibration = [infos(RIG, d=lens)[side] for side, lens in enumerate(lenses)]
    pairs = PAIRS if already else [list(map(distorted, p, [RIG] * 2, lenses)) for p in PAIRS]
    records = drive.record(pairs, calibration).compare()
    assert all(len(record.boxes) for record in records)
    assert drive.values["rectifying"] == str(not already)
    assert float(drive.values["row_error_px"]) < 0.3


def test_where_tf_lacks_the_stamp_the_latest_gives_the_mounting(drive):
    def lagging_mast(number, stamp):
        pose = Mounting(1 + number / 10).ground_from_optical
        yield "/tf", transform(stamp - PERIOD_NS // 2, "base_footprint", drive.camera, pose)

    records = drive.record(tf=lagging_mast).compare()
    assert [each.rig.mounting.height for each in records] == pytest.approx([1, 1.1, 1.2, 1.3])
    assert drive.warnings == []


@pytest.mark.parametrize(("base_height", "source"), [(0.9, "given"), (0.0, "assumed")])
def test_a_base_frame_above_the_ground(drive, base_height, source):
    def below_the_base(number, stamp):
        pose = rigid(np.eye(3), (0, 0, -1.1)) @ Mounting(1).ground_from_optical
        yield "/tf_static", transform(0, "base_link", drive.camera, pose)

    settings = {"base_frame": "base_link", "base_height": base_height}
    last = drive.record(tf=below_the_base).compare(**settings)[-1]
    assert last.mounting_source == source
    if base_height:
        assert (last.rig.mounting.height, drive.warnings) == (pytest.approx(0.8), [])
    else:
        (warning,) = drive.warnings
        assert "0.10 m below the ground" in warning and "--base-height" in warning


def test_swapped_images_are_blind_with_that_cause(drive):
    records = drive.record([pair[::-1] for pair in PAIRS]).compare()
    cause = "left and right are swapped, or something very near fills the view"
    assert {(len(each.boxes), each.blind) for each in records} == {(0, cause)}
    assert drive.warnings == [f"Nothing could be seen in 4 of 4 frames: {cause}."]


def test_a_knocked_camera_on_the_move_is_corrected_alike(drive):
    pairs = [(left, turned(right, ROOM_RIG, pitch=0.3, yaw=0.4)) for left, right in walk()]
    records = drive.record([map(as_bgr, p) for p in pairs], infos(ROOM_RIG), latched=True).compare()
    assert all(len(record.boxes) for record in records)
    drift = read_results(drive.folder / "out").info.drift
    assert drift["row_correction_px"] > 1 and drift["disparity_correction_px"] > 1.5
    assert {key: float(drive.values[key]) for key in drift} == pytest.approx(drift, abs=0.006)


def test_rows_past_correction_are_blind_with_that_cause(drive):
    pairs = [(left, np.roll(right, 30, 0)) for left, right in PAIRS]
    records = drive.record(pairs, latched=True).compare()
    assert {each.blind for each in records} == {"the images' rows are over 1.5 degrees apart"}


def test_without_self_calibration_rows_that_are_3_px_apart_are_a_warning(drive):
    drive.record([(left, np.roll(right, 3, 0)) for left, right in PAIRS])
    records = drive.compare(self_calibration=False)
    assert all(len(record.boxes) for record in records)
    (warning,) = drive.warnings
    assert "3.0 px apart" in warning and "--rectified no" in warning


def test_a_camera_that_freezes_is_a_warning_and_then_blind_on_the_move(drive):
    def setting_off(number, stamp):
        pose = rigid(np.eye(3), (max(number - 6, 0) / 10, 0, 0)) @ Mounting(1).ground_from_optical
        yield "/tf", transform(stamp, "odom", drive.camera, pose)

    pairs = [(PAIRS[1][0], PAIRS[1][1] ^ np.uint8(number % 2)) for number in range(8)]
    records = drive.record(pairs, tf=setting_off, latched=True).compare()
    assert ["repeats" in each.problems for each in records] == [False] * 5 + [True] * 3
    assert [bool(each.blind) for each in records] == [False] * 7 + [True]
    assert "The left camera repeats" in drive.warnings[0]


def test_a_fixed_frame_that_tf_lacks_is_a_warning(drive):
    drive.record().compare(fixed_frame="moon")
    (warning,) = drive.warnings
    assert "motion is unknown" in warning and "moon" in warning


def test_an_error_has_one_text_with_each_callers_name_for_the_setting(drive, robot, capsys):
    drive.record(PAIRS[:1], infos(RIG, p=RIG.left_projection))
    assert drive.replay() == 1
    list(robot.play(drive.bag))
    live = robot.says("no baseline")[2]["last_drop"]
    replayed = capsys.readouterr().err
    assert "--baseline" in replayed and "'baseline'" in live
    assert live in as_parameters(replayed)
