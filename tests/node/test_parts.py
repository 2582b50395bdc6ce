"""Parts of the node whose work does not show from outside."""

import logging
import time
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import pytest

from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.messages import TOPICS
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

    from stereo3d_ros.ros.node.outputs import Outputs

    for name, topic in TOPICS.items():
        monkeypatch.setitem(TOPICS, name, topic._replace(build=mock.Mock(wraps=topic.build)))
    context = rclpy.Context()
    context.init()
    node = rclpy.create_node("lonely", context=context, cli_args=["--ros-args", "-r", "/tf:=~/tf"])
    node.create_subscription(Detection3DArray, "~/detections", print, 1)
    health = Health()
    step = PerceptionStep(yard.detector())
    outputs = Outputs(node, SimpleNamespace(current=Settings()), health, mock.Mock(), step.track)
    outputs.set_active(True)
    result = step.detect(CameraFrame("", 0, *yard.PICTURES, yard.RIG))
    result = replace(result, scene=replace(result.scene, occupancy=None))
    deadline = time.monotonic() + PATIENCE
    while not TOPICS["~/detections"].build.called and time.monotonic() < deadline:
        outputs.offer(result, 0)
        time.sleep(0.05)
    outputs.close(PATIENCE)
    node.destroy_node()
    context.shutdown()
    assert [name for name, topic in TOPICS.items() if topic.build.called] == ["~/detections"]
    assert not health.problems()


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
