"""Parts of the node whose work does not show from outside."""

import logging
import time
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.messages import TOPICS
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.messages.type_names import IMAGE_TYPE
from stereo3d_ros.perception.step import PerceptionStep
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.log_bridge import LogBridge
from stereo3d_ros.ros.node.settings import Settings
from support import yard
from support.robot import PATIENCE


@pytest.mark.ros
def test_a_topic_with_no_subscriber_is_not_even_built(monkeypatch):
    import rclpy
    from vision_msgs.msg import Detection3DArray

    from stereo3d_ros.ros.node.outputs import Detected, Outputs

    for name, topic in TOPICS.items():
        monkeypatch.setitem(TOPICS, name, topic._replace(build=mock.Mock(wraps=topic.build)))
    context = rclpy.Context()
    context.init()
    node = rclpy.create_node("lonely", context=context, cli_args=["--ros-args", "-r", "/tf:=~/tf"])
    node.create_subscription(Detection3DArray, "~/detections", print, 1)
    health = Health()
    step = PerceptionStep(yard.detector())
    status = mock.Mock(get_subscription_count=int)
    parameters = SimpleNamespace(current=Settings())
    outputs = Outputs(node, parameters, health, mock.Mock(), step.track, status)
    outputs.set_active(True)
    result = step.detect(CameraFrame("", 0, *yard.PICTURES, yard.RIG))
    result = replace(result, scene=replace(result.scene, occupancy=None))
    deadline = time.monotonic() + PATIENCE
    while not TOPICS["~/detections"].build.called and time.monotonic() < deadline:
        outputs.offer(lambda: Detected(result, 0))
        time.sleep(0.05)
    outputs.close(PATIENCE)
    node.destroy_node()
    context.shutdown()
    assert [name for name, topic in TOPICS.items() if topic.build.called] == ["~/detections"]
    assert not health.problems()


@pytest.mark.ros
def test_a_stream_of_messages_keeps_a_service_waiting_only_until_the_next_tick():
    import rclpy
    from rcl_interfaces.srv import ListParameters
    from std_msgs.msg import Empty

    from stereo3d_ros.ros.node.executor import StreamExecutor

    context = rclpy.Context()
    context.init()
    node, executor = rclpy.create_node("flooded", context=context), StreamExecutor(context=context)
    executor.add_node(node)
    heard, asked = [], []
    node.create_subscription(Empty, "~/flood", heard.append, 10)
    node.create_service(ListParameters, "~/ask", lambda _, answer: asked.append(1) or answer)
    publisher = node.create_publisher(Empty, "~/flood", 10)
    client = node.create_client(ListParameters, "~/ask")
    assert client.wait_for_service(PATIENCE)

    def flood_until(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            publisher.publish(Empty())
            executor.spin_once(timeout_sec=1)

    flood_until(lambda: len(heard) >= 5)
    client.call_async(ListParameters.Request())
    flood_until(lambda: len(heard) >= 50)
    assert not asked
    node.create_timer(1e-6, lambda: None)  # due at every wake, like the messages
    flood_until(lambda: asked)
    executor.shutdown()
    node.destroy_node()
    context.shutdown()


@pytest.mark.ros
@pytest.mark.parametrize(("library", "kind"), [("librcl.so", memoryview), ("libabsent.so", bytes)])
def test_an_image_arrives_whole_and_outlives_its_executor(library, kind, monkeypatch):
    import rclpy
    from sensor_msgs.msg import Image

    from stereo3d_ros.ros.endpoints import parse
    from stereo3d_ros.ros.node import rcl
    from stereo3d_ros.ros.node.executor import Large, StreamExecutor

    monkeypatch.setattr(rcl, "_LIBRARY", library)
    context = rclpy.Context()
    context.init()
    node, executor = rclpy.create_node("camera", context=context), StreamExecutor(context=context)
    executor.add_node(node)
    heard, pixels = [], np.random.default_rng(0).integers(0, 256, (4, 300_000), np.uint8)
    node.create_subscription(Image, "~/image", heard.append, 4, callback_group=Large(), raw=True)
    publisher = node.create_publisher(Image, "~/image", 4)
    deadline = time.monotonic() + PATIENCE
    while not publisher.get_subscription_count():
        assert time.monotonic() < deadline
    for count, data in enumerate(pixels, 1):
        publisher.publish(serialize(IMAGE_TYPE, {"data": data}))
        while len(heard) < count:
            assert time.monotonic() < deadline
            executor.spin_once(timeout_sec=1)
    executor.shutdown()
    node.destroy_node()
    context.shutdown()
    assert set(map(type, heard)) == {kind}
    views = [parse(IMAGE_TYPE, heard.pop(0)).data for _ in pixels]
    np.testing.assert_array_equal(views, pixels)


def test_a_back_end_that_is_installed_but_fails_is_a_warning_and_an_absent_one_is_not():
    health, node_log = Health(), mock.Mock()
    bridge, log = LogBridge(node_log, health), logging.getLogger("stereo3d_ros.backends.registry")
    log.info("Not using cuda: absent")
    assert not health.problems()
    log.warning("Not using tensorrt: it crashed")
    bridge.detach()
    assert health.problems() == {"backend": (1, "Not using tensorrt: it crashed")}
    node_log.warning.assert_called_once_with("Not using tensorrt: it crashed")


def test_a_flood_of_bad_pairs_is_counted_but_not_logged(caplog):
    health = Health()
    for number in range(1000):
        health.refuse("pair", "bad_image", f"fault {number}")
        health.resolve("pair")
    assert health.values()["dropped_bad_image"] == 1000
    assert 1 <= len(caplog.records) < 10
