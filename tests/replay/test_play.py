"""The player and the node, each in its own process, over real DDS."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.cli.main import main
from stereo3d_ros.geometry import transform_points
from stereo3d_ros.outputs.results import read_results
from stereo3d_ros.sources.bags import Bag
from support.message_objects import message_class
from support.recordings import pair
from support.robot import PATIENCE, Robot, centres

pytestmark = pytest.mark.ros


@contextmanager
def playing(namespace, *arguments):
    command = [sys.executable, "-m", "stereo3d_ros", "play", *map(str, arguments), "--wait", "60"]
    command += ["--ros-args", "-r", f"__ns:={namespace}", "-r", "/tf:=tf", "-r", "/clock:=clock"]
    command += ["-r", "/tf_static:=tf_static"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as player:
        try:
            yield player
        finally:
            player.kill()


def test_a_played_bag_gives_the_node_the_boxes_of_a_replay(tmp_path):
    from rclpy.serialization import deserialize_message
    from rosbags.rosbag2 import Reader

    bag, out = str(tmp_path / "drive"), str(tmp_path / "out")
    assert main(["convert", "generated:1", "--frames", "3", "--out", bag]) == 0
    assert main(["run", bag, "--out", out, "--backend", "cpu", "--save", "bag"]) == 0
    records = list(read_results(out))
    assert all(len(record.boxes) for record in records)

    robot = Robot({"backend": "cpu", "fixed_frame": "world"}, listen=["~/detections"])
    with robot, playing(robot.ready().namespace, bag, "--lockstep", "--keep-stamps") as player:
        live = [robot.answer("~/detections", record.stamp_ns) for record in records]
        assert player.communicate(timeout=PATIENCE)[0] == "Published 3 frames\n"
    for record, message in zip(records, live, strict=True):
        expected = transform_points(record.rig.mounting.optical_from_ground, record.boxes.centers)
        assert np.allclose(centres(message), expected, atol=1e-4)

    # ROS's own deserialiser reads all that was written, and finds the live node's detections.
    saved = []
    for path in (bag, f"{out}/bag"):
        with Reader(path) as reader:
            for connection, _, data in reader.messages():
                message = deserialize_message(bytes(data), message_class(connection.msgtype))
                saved += [message] if connection.topic == "/stereo3d/detections" else []
    for message, expected in zip(saved, live, strict=True):
        assert message.header == expected.header
        assert np.allclose(centres(message), centres(expected), atol=1e-4)
        assert [each.id for each in message.detections] == [e.id for e in expected.detections]
    with Bag(f"{out}/bag") as written:
        assert written.topics["/stereo3d/markers"].count == 3


def test_a_loop_keeps_its_pace_with_present_stamps_and_ends_on_ctrl_c(kitti):
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    context, images = rclpy.Context(), []
    context.init()
    node = rclpy.create_node("listener", namespace="/played_loop", context=context)
    executor, kind = SingleThreadedExecutor(context=context), message_class("sensor_msgs/Image")
    executor.add_node(node)
    node.create_subscription(kind, "left/image_rect", images.append, 50)
    node.create_subscription(kind, "right/image_rect", lambda _: None, 50)
    start = time.time_ns()
    try:
        with playing("/played_loop", kitti, "--loop", "--speed", 4) as player:
            while len(images) < 8:
                assert time.time_ns() - start < 2 * PATIENCE * 1e9
                executor.spin_once(timeout_sec=0.1)
            player.send_signal(signal.SIGINT)
            assert player.wait(PATIENCE) == 0
    finally:
        executor.shutdown()
        context.shutdown()
    assert [bytes(i.data) for i in images[:8]] == [pair(n % 6)[0].tobytes() for n in range(8)]
    stamps = [stamp_of(image) for image in images]
    assert start < stamps[0] < stamps[-1] < time.time_ns()
    assert np.diff(stamps).min() > 24_000_000
