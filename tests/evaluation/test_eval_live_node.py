"""`stereo3d eval` on a bag of what the real node sent over DDS."""

import time

import pytest
from rosbags import rosbag2

from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.messages import TOPICS, header
from stereo3d_ros.messages.types import typestore
from support import yard
from support.camera_messages import INFO
from support.message_objects import to_rclpy
from support.robot import FRAMES, Robot
from support.runs import scores

pytestmark = pytest.mark.ros

RECORDED = ("/tf", "~/status", "~/detections", "~/occupancy")
BOXES = TOPICS["~/detections"].type
PAIRS = 5
SKEW_NS = 4_000_000


def true_car(stamp, ground_frame):
    """Half a metre nearer than the one that the node reports."""
    box = {
        "center": {"position": {"x": 9.5, "y": 2, "z": 0.75}},
        "size": {"x": 4, "y": 1.8, "z": 1.5},
    }
    car = {"id": "1", "bbox": box, "results": [{"hypothesis": {"class_id": "Car"}}]}
    return to_rclpy(BOXES, {"header": header(stamp, ground_frame), "detections": [car]})


def write_bag(path, log):
    from rclpy.serialization import serialize_message

    connections = {}
    with rosbag2.Writer(path, version=8) as writer:
        for topic, kind, message, logged_ns in log:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=typestore())
            writer.write(connections[topic], logged_ns, serialize_message(message))
    return path


def test_a_recording_of_the_node(tmp_path, capsys):
    log = []
    with Robot(yard.MOUNTED, recorded=yard.recorded_in(tmp_path), listen=RECORDED) as robot:

        def keep(topic, kind, message):
            name = topic.replace("~", f"{robot.namespace}/stereo3d")
            log.append((name, kind, message, time.time_ns()))

        robot.ready().calibrate(yard.INFOS)
        for side, info in zip(SIDES, yard.INFOS, strict=True):
            fields = {"header": header(0, FRAMES[side]), **info}
            keep(f"/{side}/camera_info", INFO, to_rclpy(INFO, fields))
        for _ in range(PAIRS):
            stamp = robot.send_images(yard.IMAGES, time.time_ns(), SKEW_NS)
            for topic in RECORDED:
                keep(topic, TOPICS[topic].type, robot.answer(topic, stamp))
            keep("/truth", BOXES, true_car(stamp, f"{robot.namespace[1:]}_stereo3d_ground"))
            robot.spin(0.05)
        robot.wait(lambda: robot.value("skew_ms"), "timings")
        keep("/diagnostics", TOPICS["~/status"].type, robot.inbox["/diagnostics"][-1])

    figures = scores(capsys, write_bag(tmp_path / "bag", log))["figures"]
    car = figures["distance"]["Car"]["all"]
    assert (car["true_boxes"], car["recall"]) == (PAIRS, 100)
    assert car["range_bias_m"] == pytest.approx(0.49, abs=0.01)
    assert figures["distance"]["Pedestrian"]["all"]["false_positives"] == PAIRS
    assert figures["stream"]["median_skew_ms"] == pytest.approx(4)
    assert (figures["stream"]["blind_frames"], figures["stream"]["dropped"]) == (0, 0)
    assert {"stamp_to_recorder", "mean_network"} <= set(figures["latency_ms"])
