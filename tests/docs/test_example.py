"""examples/stop_for_obstacle.py, behind the real node on a camera with its own topic names.

It also closes the loop: a simulated robot drives for as long as the example lets it.
"""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.messages import header
from stereo3d_ros.sources.generated import generate_ground
from stereo3d_ros.synthetic import materials
from stereo3d_ros.synthetic.people import pedestrian
from stereo3d_ros.synthetic.render import render
from stereo3d_ros.synthetic.world import CUBE, Thing, World, pose, standing
from support.camera_messages import IMAGE, INFO, infos, raw
from support.manual import ROOT
from support.robot import Robot

pytestmark = pytest.mark.ros

RIG = StereoRig(320, 320, 255.5, 143.5, 0.095, 512, 288, mounting=Mounting(0.5, pitch=0.15))
HAZARD_AT, STRIDE = 3.0, 0.6  # metres from the start, and from one pair to the next
CAMERAS = ("head/port", "head/starboard")


@pytest.fixture(scope="module")
def robot():
    from std_msgs.msg import Bool

    remaps = {
        f"{s}/image_rect": f"{c}/mono" for s, c in zip(("left", "right"), CAMERAS, strict=True)
    }
    settings = {"backend": "cpu", "voxel": 0.05, "camera_height": 0.5, "camera_pitch": 0.15}
    settings |= {"latency_budget": 60, "threads": 1}
    with Robot(settings, remaps=remaps, listen=["~/status", "~/scan", "~/depth/image"]) as robot:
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
    robot.status, robot.stamp_sent = robot.answer("~/status", stamp).status[0], stamp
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


def yard_with(hazard):
    random = np.random.default_rng(0)
    surface, end = materials.asphalt(random), HAZARD_AT if hazard == "dock edge" else 12
    slabs = [((end + 5, 40, 2), (end / 2 - 2.5, 0, -2)), ((30, 40, 1), (5, 0, -2.2))]
    things = [Thing([standing(CUBE, size, surface, at)], is_ground=True) for size, at in slabs]
    things.append(Thing([standing(CUBE, (1, 40, 12), materials.asphalt(random), (12, 0, -2))]))
    light = materials.daylight(random)
    if hazard == "fence":
        paint = materials.anything(random, 2)
        bars = [standing(CUBE, (0.03, 0.03, 1.2), paint, (0, y, 0)) for y in np.arange(-3, 3, 0.12)]
        things.append(Thing(bars, pose(HAZARD_AT, 0)))
    if hazard == "person":
        things.append(replace(pedestrian(random), pose=pose(HAZARD_AT + 0.2, 0.1)))
    return World(things, light)


@pytest.mark.parametrize("hazard", ["dock edge", "fence", "person", None])
def test_a_robot_that_it_drives_stops_before_a_hazard_and_only_there(robot, hazard):
    world, x = yard_with(hazard), 0.0
    while x <= HAZARD_AT:
        view = render(replace(world, world_from_ground=pose(x, 0)), RIG)
        if not lets_it_go(robot, view.left, view.right):
            break
        x += STRIDE
    assert robot.status.message == "seeing"
    assert 0.5 < HAZARD_AT - x < 2.3 if hazard else x > HAZARD_AT


def test_it_stops_for_a_lens_that_is_partly_covered(robot):
    scene = generate_ground(1, RIG)
    left = scene.left.copy()
    left[:, :220] = 12
    assert not lets_it_go(robot, left, scene.right)
    assert (ord(robot.status.level), [each.key for each in robot.status.values]) == (1, ["lens"])
    assert "left lens" in robot.status.message


def test_it_stops_for_a_board_inside_the_near_limit(robot):
    world, ahead = yard_with(None), 0.7 * RIG.fx * RIG.baseline / 192
    look = materials.anything(np.random.default_rng(2), ahead, 0.5)
    world.things.append(Thing([standing(CUBE, (0.01, ahead / 2, 2), look, (ahead, -0.04, 0))]))
    view = render(world, RIG)
    assert not lets_it_go(robot, view.left, view.right)
    depth = np.frombuffer(robot.answer("~/depth/image", robot.stamp_sent).data, "<f4")
    ranges = np.array(robot.answer("~/scan", robot.stamp_sent).ranges)
    assert np.isneginf(depth).mean() > 0.05
    assert 0 < np.nanmin(ranges) < 2 * ahead
