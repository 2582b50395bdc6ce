"""Cameras that are missing, late, silent or oddly set up, and time that jumps."""

import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.geometry import StereoRig, rigid
from stereo3d_ros.messages import header
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.messages.context import time as time_fields
from support import yard
from support.camera_messages import COMPRESSED, IMAGE, INFO, compressed, infos, raw, shifted_pair
from support.robot import PATIENCE, Robot, centres

pytestmark = pytest.mark.ros

LISTEN = ("~/detections", "~/status")
LEFT, RIGHT = yard.IMAGES
IMAGE_TOPICS = ("left/image_rect", "right/image_rect")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return yard.recorded_in(tmp_path_factory.mktemp("yard"))


@pytest.fixture(scope="module")
def running(folder):
    with Robot(yard.MOUNTED, recorded=folder, listen=LISTEN) as robot:
        yield robot.ready()


@pytest.fixture
def robot(running):
    running.calibrate(yard.INFOS)
    assert running.detect(yard.IMAGES).detections
    yield running
    running.set(input_timeout=2.0, reliability="auto", baseline=0)
    running.withdraw(*[topic for topic in running.publishers if topic.endswith("compressed")])
    running.calibrate(yard.INFOS)
    assert running.detect(yard.IMAGES).detections, "the node did not recover"


def with_right_p3(value, left=0.0):
    pair = infos(yard.RIG)
    pair[0]["p"][0, 3], pair[1]["p"][0, 3] = left, value
    return pair


def huge_png():
    image = compressed(np.zeros((4, 4), np.uint8), "png")
    image["data"][16:24] = list(struct.pack(">II", 30_000, 30_000))
    image["data"][29:33] = list(struct.pack(">I", zlib.crc32(image["data"][12:29])))
    return image


TINY = StereoRig(20, 20, 10, 8, 0.1, 20, 16)
BAD = {
    "positive P[3]": (with_right_p3(150), yard.IMAGES, "bad_calibration", ["swapped"]),
    "swapped infos": (yard.INFOS[::-1], yard.IMAGES, "bad_calibration", ["negative", "swapped"]),
    "no baseline": (with_right_p3(0), yard.IMAGES, "bad_calibration", ["TF", "'baseline'"]),
    "equal P[3]": (with_right_p3(9, 9), yard.IMAGES, "bad_calibration", ["same as the left"]),
    "millimetres": (with_right_p3(-300 * 120), yard.IMAGES, "bad_calibration", ["millimetres"]),
    "other size": (
        infos(yard.RIG, width=640),
        yard.IMAGES,
        "bad_calibration",
        ["480x192", "640x192"],
    ),
    "uncalibrated": (
        infos(yard.RIG, k=[0] * 9, p=[0] * 12),
        yard.IMAGES,
        "bad_calibration",
        ["not calibrated"],
    ),
    "short data": (
        yard.INFOS,
        [LEFT, {**RIGHT, "data": RIGHT["data"][:-1]}],
        "bad_image",
        ["right image", "bytes"],
    ),
    "depth image": (yard.INFOS, [{**LEFT, "encoding": "32FC1"}, RIGHT], "bad_image", ["32FC1"]),
    "huge": (yard.INFOS, [{**LEFT, "width": 9000}, RIGHT], "bad_image", ["9000x192", "8192"]),
    "tiny": (infos(TINY), [raw(each) for each in shifted_pair(TINY)], "bad_image", ["too small"]),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_gets_its_error_and_a_count_and_no_output(robot, case):
    calibration, images, cause, words = BAD[case]
    robot.calibrate(calibration)
    stamp = robot.send_images(images)
    level, _, values = robot.says(*words)
    assert level == 2
    assert int(values[f"dropped_{cause}"]) > 0
    assert words[0] in values["last_drop"]
    robot.wait(lambda: words[0] in robot.inbox["~/status"][-1].status[0].message, "status")
    assert stamp not in map(stamp_of, robot.inbox["~/detections"])


@pytest.mark.parametrize(
    ("topic", "kind", "fields"),
    [("left/camera_info", INFO, yard.INFOS[0]), ("left/image_rect", IMAGE, LEFT)],
    ids=["camera_info", "image"],
)
def test_a_message_that_is_cut_short_on_the_wire_is_passed_over(robot, topic, kind, fields):
    publisher, _ = robot.publishers[topic]
    publisher.publish(serialize(kind, fields)[:40])
    robot.says("left camera_info is damaged" if kind == INFO else "the message is damaged")
    assert robot.detect(yard.IMAGES).detections
    robot.calibrate(yard.INFOS)
    robot.fresh_values()
    assert "damaged" not in robot.diagnosis()[1]


def test_images_that_get_swapped_while_running_are_blind_until_they_are_put_right(robot):
    level, *_ = robot.says("are swapped", meanwhile=lambda: robot.send_images([RIGHT, LEFT]))
    stamp = robot.send_images([RIGHT, LEFT])
    (status,) = robot.answer("~/status", stamp).status
    cause = "left and right are swapped, or something very near fills the view"
    assert (level, ord(status.level), status.message) == (2, 2, cause)
    assert not robot.answer("~/detections", stamp).detections
    assert robot.detect(yard.IMAGES).detections


def test_a_compressed_image_that_would_be_huge_is_refused(robot):
    robot.withdraw(*IMAGE_TOPICS)
    robot.send_images([huge_png(), huge_png()])
    robot.says("30000x30000", "8192")


def test_the_baseline_comes_from_the_parameter_or_from_tf(robot):
    robot.calibrate([{**info, "p": yard.RIG.left_projection} for info in yard.INFOS])
    robot.set(baseline=0.25)
    robot.detect(yard.IMAGES)
    assert robot.fresh_values()["baseline_m"] == "0.2500"
    robot.set(baseline=0)
    for baseline in (0.3, 0.4):
        robot.send_tf("cam_left", "cam_right", rigid(np.eye(3), (baseline, 0, 0)))
        robot.detect(yard.IMAGES)
        assert robot.fresh_values()["baseline_m"] == f"{baseline:.4f}"


def test_one_camera_stops_and_resumes_with_no_backlog(robot):
    robot.set(input_timeout=0.5)
    lone = []
    level, message, _ = robot.says(
        f"stopped on {robot.namespace}/right/image_rect",
        meanwhile=lambda: lone.append(robot.send_images([LEFT, None])),
    )
    assert level == 2
    assert "silent" in message
    robot.inbox["~/detections"].clear()
    robot.detect(yard.IMAGES)
    assert len(robot.inbox["~/detections"]) == 1
    robot.wait(lambda: robot.detect(yard.IMAGES) and "stopped" not in robot.diagnosis()[1])
    assert int(robot.fresh_values()["dropped_unpaired"]) >= len(lone)


def test_stamps_that_never_match_are_explained(robot):
    robot.says("sync_tolerance", meanwhile=lambda: robot.send_images(yard.IMAGES, skew=10**12))


def test_best_effort_publishers_are_followed_unless_the_parameter_forbids(robot):
    for topic in IMAGE_TOPICS:
        robot.advertise(topic, IMAGE, reliable=False)
    robot.inbox["~/detections"].clear()
    robot.wait(lambda: robot.send_images(yard.IMAGES) and robot.inbox["~/detections"])
    robot.set(reliability="reliable", input_timeout=0.3)
    robot.says("QoS is best effort", "'reliability'")
    robot.withdraw(*IMAGE_TOPICS)


def test_wrong_topic_names_then_a_latched_calibration_that_comes_late(folder):
    with Robot(yard.MOUNTED, recorded=folder, listen=LISTEN) as robot:
        for topic in ("rear/lasting/marking", "rear/debug_image", "camera/left_eye"):
            robot.advertise(topic, IMAGE, matched=False)
        missing = f"No image on {robot.namespace}/left/image_rect"
        assert robot.says(missing, "nothing publishes", "camera/left_eye")[0] == 2
        assert missing in robot.log and "rear/debug_image" not in robot.diagnosis()[1]

        robot.says("No calibration on", meanwhile=lambda: robot.send_images(yard.IMAGES))
        robot.set(input_timeout=PATIENCE)
        stamp = robot.send_images(yard.IMAGES)
        robot.send_infos(yard.INFOS, latched=True, reliable=True, matched=False)
        assert robot.answer("~/detections", stamp).detections


def test_topics_may_be_remapped_crosswise_and_carry_compressed_images_themselves(folder):
    remaps = dict(zip(IMAGE_TOPICS, IMAGE_TOPICS[::-1], strict=True))
    with Robot(yard.MOUNTED, recorded=folder, listen=LISTEN, remaps=remaps) as robot:
        robot.ready().calibrate(yard.INFOS)
        stamp = robot.stamp()
        for topic, picture in zip(IMAGE_TOPICS[::-1], yard.PICTURES, strict=True):
            fields = {"header": header(stamp, "cam_left"), **compressed(picture, "png")}
            robot.publish(topic, COMPRESSED, fields)
        assert robot.answer("~/detections", stamp).detections


def send_infos_to(robot, topics, calibration, **qos):
    for topic, info in zip(topics, calibration, strict=True):
        robot.publish(topic, INFO, info, latched=True, **qos)


def test_camera_info_is_found_beside_a_remapped_image_unless_its_own_topic_is_published(folder):
    remaps = {"left/image_rect": "a/rect", "right/image_rect": "b/rect/compressed"}
    with Robot(yard.MOUNTED, recorded=folder, remaps=remaps) as robot:

        def send():
            head = {"header": header(robot.stamp(), "cam_left")}
            robot.publish("a/rect", IMAGE, head | LEFT)
            robot.publish(
                "b/rect/compressed", COMPRESSED, head | compressed(yard.PICTURES[1], "png")
            )

        def serves(baseline):
            send()
            return robot.fresh_values().get("baseline_m") == f"{baseline:.4f}"

        robot.says("No calibration on", "/a/camera_info", "/b/camera_info")
        send_infos_to(robot, ("a/camera_info", "b/camera_info"), yard.INFOS)
        robot.wait(lambda: serves(yard.RIG.baseline))
        robot.calibrate(with_right_p3(-0.125 * yard.RIG.fx))
        robot.wait(lambda: serves(0.125))


@pytest.mark.parametrize(
    ("remaps", "expected"),
    [
        ({"left/image_rect": "cam/l", "right/image_rect": "cam/r"}, "left/camera_info"),
        ({"left/image_rect": "a/rect", "left/camera_info": "named"}, "named"),
    ],
    ids=["both images in one namespace", "camera_info remapped"],
)
def test_where_camera_info_is_not_looked_for_beside_the_image(folder, remaps, expected):
    with Robot(yard.MOUNTED, recorded=folder, remaps=remaps) as robot:
        send_infos_to(robot, ("cam/camera_info", "a/camera_info"), yard.INFOS, matched=False)
        space = robot.namespace
        robot.says(f"No calibration on {space}/{expected} or {space}/right/camera_info. ")


def test_it_follows_sim_time_through_jumps_either_way(folder):
    settings = {**yard.MOUNTED, "use_sim_time": True, "target_frame": "odom", "tf_timeout": 5}
    with Robot(settings, recorded=folder, listen=LISTEN, remaps={"/clock": "clock"}) as robot:
        robot.wait(lambda: robot.value("state") == "active")
        robot.calibrate(yard.INFOS)

        def step(seconds):
            stamp = round(seconds * 1e9)
            clock = {"clock": time_fields(stamp + 10**8)}

            def has_followed():
                robot.publish("clock", "rosgraph_msgs/msg/Clock", clock)
                robot.spin(0.05)
                return stamp_of(robot.inbox["/diagnostics"][-1]) == stamp + 10**8

            robot.wait(has_followed)
            robot.send_images(yard.IMAGES, stamp)
            robot.spin(0.3)
            pose = rigid(np.eye(3), (seconds, 0, 0)) @ yard.RIG.mounting.ground_from_optical
            robot.send_tf("odom", "cam_left", pose, stamp)
            detections = robot.answer("~/detections", stamp)
            assert centres(detections)[0, 0] == pytest.approx(seconds + 10, abs=1e-3)
            return {each.id for each in detections.detections}

        ids = [step(seconds) for seconds in (1000, 5, 5000)]
        assert len(set.union(*ids)) == 6
        robot.wait(lambda: robot.value("age_ms") == "100.00")
        assert "stopped" not in robot.says("/clock stands still")[1]


def test_a_camera_that_stops_is_an_error_though_sim_time_never_began(folder):
    settings = {**yard.MOUNTED, "use_sim_time": True, "input_timeout": 0.3}
    with Robot(settings, recorded=folder, listen=LISTEN, remaps={"/clock": "clock"}) as robot:
        robot.wait(lambda: robot.value("state") == "active")
        robot.calibrate(yard.INFOS)
        robot.send_images(yard.IMAGES)
        assert robot.says("Images have stopped", "/clock stands still")[0] == 2


def test_the_shipped_dds_profile_carries_large_best_effort_images(folder):
    """In a process of its own, since Fast DDS reads the profile once."""
    script = """
import sys
from support import camera_messages, ideal
from support.robot import Robot
rig = ideal.CAR_RIG
images = [camera_messages.raw(each) for each in camera_messages.shifted_pair(rig)]
with Robot(recorded=sys.argv[1]) as robot:
    robot.ready()
    robot.send_images(images, reliable=False)
    robot.spin(0.5)
    before = int(robot.fresh_values()["dropped_no_calibration"])
    for _ in range(20):
        robot.send_images(images)
        robot.state()
    print(int(robot.fresh_values()["dropped_no_calibration"]) - before)
"""
    tests = Path(__file__).parents[1]
    profile = tests.parent / "config" / "fastdds_large_images.xml"
    env = {**os.environ, "FASTRTPS_DEFAULT_PROFILES_FILE": str(profile)}
    done = subprocess.run(
        [sys.executable, "-c", script, folder], cwd=tests, env=env, capture_output=True, text=True
    )
    assert "XMLPARSER" not in done.stdout + done.stderr
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) >= 19  # with no calibration, each pair that arrives is counted
