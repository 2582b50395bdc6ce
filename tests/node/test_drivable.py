"""Edges, bars and the fitted ground, in the real node's scan and grid."""

import math

import cv2
import numpy as np
import pytest

from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.sources.kitti import read_calibration
from stereo3d_ros.synthetic.lanes import lane_scene
from support.camera_messages import infos, raw
from support.robot import Robot

pytestmark = pytest.mark.ros

RIG = StereoRig(260, 260, 223.5, 143.5, 0.15, 448, 288, mounting=Mounting(0.5, 0.1))


@pytest.fixture(scope="module")
def robot():
    settings = {"backend": "cpu", "threads": 1, "latency_budget": 60, "self_calibration": False}
    with Robot(settings, listen=["~/scan", "~/grid"]) as robot:
        yield robot.ready()


def ahead(robot, left, right):
    """The nearest range in the scan within 0.3 m of straight ahead, and the grid's cells."""
    stamp = robot.send_images([raw(left), raw(right)])
    scan, grid = robot.answer("~/scan", stamp), robot.answer("~/grid", stamp)
    ranges = np.array(scan.ranges)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    hits = np.isfinite(ranges)
    in_lane = np.abs(ranges[hits] * np.sin(angles[hits])) < 0.3
    return ranges[hits][in_lane].min(initial=math.inf), np.array(grid.data)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("stairs down", 3), ("kerb down", 3), ("step up", 3), ("bar", 3), ("railings", 3)],
)
def test_a_hazard_ends_the_scan(robot, kind, seed):
    robot.calibrate(infos(RIG))
    assert robot.set(camera_height=0.5, camera_pitch=0.1) is None
    lane = lane_scene(seed, RIG, kind)
    nearest, _ = ahead(robot, lane.scene.left, lane.scene.right)
    assert lane.end - 0.5 < nearest < lane.end + 0.2


@pytest.mark.parametrize(("kind", "seed"), [("ramp down", 3), ("crest", 3), ("shiny floor", 5)])
def test_a_slope_or_a_reflection_does_not(robot, kind, seed):
    robot.calibrate(infos(RIG))
    assert robot.set(camera_height=0.5, camera_pitch=0.1) is None
    lane = lane_scene(seed, RIG, kind)
    assert ahead(robot, lane.scene.left, lane.scene.right)[0] > lane.end


def test_a_cambered_road_is_free_with_a_fitted_mounting(robot):
    robot.calibrate(infos(RIG))
    assert robot.set(camera_height=0.0, camera_pitch=0.0) is None
    lane = lane_scene(3, RIG, "camber")
    nearest, cells = ahead(robot, lane.scene.left, lane.scene.right)
    assert nearest > lane.end and (cells == 0).sum() > 100


def test_a_dim_corridor_is_open_with_a_fitted_mounting(robot, shared_data):
    folder = shared_data / "field" / "corridor"
    name = max(path.name for path in (folder / "left").iterdir())
    left, right = (cv2.imread(str(folder / side / name)) for side in ("left", "right"))
    calibration = read_calibration((folder / "calib" / name).with_suffix(".txt"))
    robot.calibrate(infos(calibration.rig(*left.shape[1::-1])))
    assert robot.set(camera_height=0.0, camera_pitch=0.0) is None
    nearest, cells = ahead(robot, left, right)
    assert nearest > 2 and (cells == 0).sum() > 10
