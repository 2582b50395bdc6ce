"""examples/stop_for_obstacle.py, behind the real node on a camera with its own topic names."""

import subprocess
import sys

import numpy as np
import pytest

from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.messages import header
from stereo3d_ros.sources.generated import generate_ground
from support.camera_messages import IMAGE, INFO, infos, raw
from support.manual import ROOT
from support.robot import Robot

pytestmark = pytest.mark.ros

RIG = StereoRig(320, 320, 255.5, 143.5, 0.095, 512, 288, mounting=Mounting(0.5, pitch=0.15))
CAMERAS = ("head/port", "head/starboard")


@pytest.fixture(scope="module")
def robot():
    from std_msgs.msg import Bool

    remaps = {
        f"{s}/image_rect": f"{c}/mono" for s, c in zip(("left", "right"), CAMERAS, strict=True)
    }
    settings = {"backend": "cpu", "voxel": 0.05, "camera_height": 0.5, "camera_pitch": 0.15}
    with Robot(settings, remaps=remaps, listen=["~/status"]) as robot:
        program = [sys.executable, ROOT / "examples/stop_for_obstacle.py"]
        with subprocess.Popen(
            [*program, "--ros-args", "-r", f"__ns:={robot.namespace}"]
        ) as example:
            try:
                heard = robot.inbox["stop"]
                robot.node.create_subscription(Bool, "stop", lambda m: heard.append(m.data), 100)
                robot.ready()
                for camera, info in zip(CAMERAS, infos(RIG), strict=True):
                    fields = {"header": header(0, camera), **info}
                    robot.publish(f"{camera}/camera_info", INFO, fields, latched=True)
                robot.wait(lambda: heard, "word from the example")
                assert all(heard), "it must stop until it has seen anything"
                yield robot
            finally:
                example.kill()


def lets_it_go(robot, *images):
    """Send one pair, and listen until the silence after it has made the example stop."""
    heard, stamp = robot.inbox["stop"], robot.stamp()
    heard.clear()
    for camera, image in zip(CAMERAS, images, strict=True):
        robot.publish(f"{camera}/mono", IMAGE, {"header": header(stamp, camera), **raw(image)})
    robot.answer("~/status", stamp)
    answered = len(heard)
    robot.wait(lambda: heard[answered:][-3:] == [True] * 3, "stop after silence")
    return False in heard


@pytest.mark.parametrize(
    ("box", "goes"),
    [(None, True), ((1.6, 0, 0.3), False), ((1.7, 0.9, 0.3), True), ((3, 0, 0.3), True)],
    ids=["clear", "in the path", "beside it", "further on"],
)
def test_it_stops_for_an_obstacle_in_its_path(robot, box, goes):
    scene = generate_ground(1, RIG, box)
    assert lets_it_go(robot, scene.left, scene.right) == goes


def test_it_stops_while_a_lens_is_covered(robot):
    scene = generate_ground(1, RIG)
    assert not lets_it_go(robot, scene.left, np.zeros_like(scene.right))
