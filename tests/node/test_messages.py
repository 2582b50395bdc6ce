"""The builders, on a known world."""

from dataclasses import replace

import numpy as np
import pytest

from stereo3d_ros import Tracker
from stereo3d_ros.geometry import Boxes, rigid, rotation_from_quaternion
from stereo3d_ros.messages import TOPICS, Result, Target
from stereo3d_ros.messages.rays import FREE, OCCUPIED, UNKNOWN, cast_rays
from stereo3d_ros.ros.cdr import serialize
from stereo3d_ros.ros.conversion import message_class, to_rclpy, to_rosbags
from stereo3d_ros.sources.bags.types import typestore
from support import yard
from support.robot import points, vector

LEVEL = Target("level", yard.RIG.mounting.ground_from_optical)


@pytest.fixture(scope="module")
def result():
    scene = yard.detector()(*yard.PICTURES, yard.RIG)
    return Result(
        scene, 1_700_000_000_123_456_789, "cam", Tracker().update(scene, 0), yard.PICTURES[0]
    )


def built(name, result):
    return to_rosbags(typestore(), TOPICS[name].type, TOPICS[name].build(result))


@pytest.mark.ros
@pytest.mark.parametrize("name", TOPICS)
def test_a_bag_gets_the_very_message_that_the_node_sends(name, result):
    from rclpy.serialization import deserialize_message, serialize_message

    kind = TOPICS[name].type
    nothing = replace(result.scene, boxes=Boxes.empty())
    for each in (result, replace(result, scene=nothing, tracks=Tracker().update(nothing, 0))):
        by_rclpy = serialize_message(to_rclpy(kind, TOPICS[name].build(each)))
        stored = bytes(typestore().serialize_cdr(built(name, each), kind))
        direct = serialize(kind, TOPICS[name].build(each))
        # As text, since a scan holds NaN.
        read = {
            repr(deserialize_message(x, message_class(kind))) for x in (by_rclpy, stored, direct)
        }
        assert len(read) == 1


def test_a_box_keeps_its_class_size_and_heading_in_the_optical_frame(result):
    car, pedestrian = built("~/detections", result).detections
    hypothesis = car.results[0].hypothesis
    assert (hypothesis.class_id, hypothesis.score) == ("Car", pytest.approx(0.9))
    assert vector(car.bbox.size) == pytest.approx([4, 1.8, 1.5])
    q = pedestrian.bbox.center.orientation
    in_ground = LEVEL.from_image[:3, :3] @ rotation_from_quaternion([q.x, q.y, q.z, q.w])
    assert in_ground[:, 0] == pytest.approx([np.cos(1), np.sin(1), 0], abs=1e-6)
    assert in_ground[:, 2] == pytest.approx([0, 0, 1])


@pytest.mark.parametrize("name", ["~/detections", "~/tracks"])
def test_covariances_lie_along_the_line_of_sight_and_grow_with_depth(name, result):
    far, near = (
        each.results[0].pose.covariance.reshape(6, 6) for each in built(name, result).detections
    )
    assert far[2, 2] > near[2, 2] > near[0, 0] > 0


def test_the_scan_marks_obstacles_and_clears_the_way_to_the_side(result):
    scan = built("~/scan", result)

    def towards(x, y):
        return scan.ranges[round((np.arctan2(y, x) - scan.angle_min) / scan.angle_increment)]

    assert scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment == pytest.approx(
        scan.angle_max
    )
    assert towards(8, 2) == pytest.approx(np.hypot(8, 2), abs=0.3)
    assert towards(6.7, -2) == pytest.approx(np.hypot(6.7, 2), abs=0.3)
    assert towards(10, -0.5) == np.inf


def test_clearing_points_stop_short_of_obstacles(result):
    x, y, z = points(built("~/clearing", replace(result, target=LEVEL))).T
    before_car = np.abs(np.arctan2(y, x) - np.arctan2(2, 8)) < 0.05
    assert before_car.sum() > 3
    assert ((x[before_car] > 7) & (x[before_car] < 8)).all()
    assert x.max() > 9.5
    assert z == pytest.approx(0, abs=1e-5)


def test_a_ray_never_clears_what_was_not_seen(result):
    grid = result.scene.occupancy.grid
    cells = np.full(grid.shape[:2], UNKNOWN, np.int8)
    rays = cast_rays(cells, grid, yard.RIG, 12)
    assert np.isnan([rays.ranges, rays.clear]).all()

    cells[10:30], cells[35:] = FREE, FREE  # 2 to 6 m, and from 7 m on
    rays = cast_rays(cells, grid, yard.RIG, 12)
    assert np.isnan(rays.ranges).all()
    assert rays.clear * np.cos(rays.angles) == pytest.approx(5.95, abs=0.06)

    cells[5] = OCCUPIED
    rays = cast_rays(cells, grid, yard.RIG, 12)
    assert rays.ranges * np.cos(rays.angles) == pytest.approx(1.05, abs=0.06)
    assert np.isnan(rays.clear).all()


def test_the_grid_is_row_major_and_unknown_behind_things(result):
    grid = built("~/grid", result)

    def at(x, y):
        column, row, _ = ((x, y, 0) - vector(grid.info.origin.position)) / grid.info.resolution
        return grid.data[int(row) * grid.info.width + int(column)]

    assert (at(6.7, -2), at(6.7, 2), at(16, 4), at(5, 20)) == (OCCUPIED, FREE, UNKNOWN, UNKNOWN)


def test_the_grid_keeps_to_the_ground_frame_when_the_target_is_not_level(result):
    assert built("~/grid", replace(result, target=LEVEL)).header.frame_id == "level"
    optical = Target("other_optical", rigid(np.eye(3), (1, 0, 0)))
    assert built("~/grid", replace(result, target=optical)).header.frame_id == "stereo3d_ground"


def test_capped_markers_keep_the_nearest_obstacles(result):
    markers = built("~/occupancy_markers", replace(result, max_marker_voxels=10)).markers
    cubes = np.array([vector(point) for marker in markers for point in marker.points])
    assert len(cubes) == 10
    assert cubes[:, :2] == pytest.approx(np.tile([6.7, -2], (10, 1)), abs=0.5)
