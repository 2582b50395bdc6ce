"""The builders, on a known world."""

import re
from dataclasses import replace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from stereo3d_ros import Tracker
from stereo3d_ros.camera.body_frames import BODY_FROM_OPTICAL
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.transforms import matrix_of, pose_of
from stereo3d_ros.geometry import Boxes, rigid, rotation_from_quaternion
from stereo3d_ros.messages import TOPICS, MessageContext, Target
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.messages.rays import FREE, OCCUPIED, UNKNOWN, cast_rays
from stereo3d_ros.messages.types import typestore
from stereo3d_ros.outputs.drive_messages import TOPIC_TYPES
from stereo3d_ros.perception.step import PerceptionStep
from support import yard
from support.message_objects import message_class, to_rclpy, to_rosbags
from support.robot import points, vector

LEVEL = Target("level", yard.RIG.mounting.ground_from_optical)


@pytest.fixture(scope="module")
def context():
    frame = CameraFrame("", 1_700_000_000_123_456_789, *yard.PICTURES, yard.RIG, "cam")
    return MessageContext(PerceptionStep(yard.detector())(frame))


def built(name, context):
    kind = TOPICS[name].type
    return typestore().deserialize_cdr(serialize(kind, TOPICS[name].build(context)), kind)


@pytest.mark.ros
@pytest.mark.parametrize("name", TOPICS)
def test_our_encoder_writes_what_rclpys_and_rosbags_do(name, context):
    from rclpy.serialization import deserialize_message, serialize_message

    kind = TOPICS[name].type
    nothing = replace(context.scene, boxes=Boxes.empty())
    empty = replace(context.result, scene=nothing, tracks=Tracker().update(nothing, 0))
    for each in (context, MessageContext(empty)):
        by_rclpy = serialize_message(to_rclpy(kind, TOPICS[name].build(each)))
        stored = bytes(
            typestore().serialize_cdr(to_rosbags(typestore(), kind, TOPICS[name].build(each)), kind)
        )
        direct = serialize(kind, TOPICS[name].build(each))
        read = [deserialize_message(x, message_class(kind)) for x in (by_rclpy, stored, direct)]
        # As text, since a scan holds NaN. An image's would be long.
        assert read[0] == read[1] == read[2] or len(set(map(repr, read))) == 1


@pytest.mark.parametrize("distribution", ["ROS2_HUMBLE", "ROS2_KILTED"])
def test_the_encoders_layouts_hold_in_other_distributions(distribution):
    ours, theirs = typestore().fielddefs, get_typestore(Stores[distribution]).fielddefs
    names = [*(topic.type for topic in TOPICS.values()), *TOPIC_TYPES.values()]
    for name in names:  # it grows by the nested types
        assert name.startswith("vision_msgs") or ours[name][1] == theirs[name][1], name
        names += sorted(set(re.findall(r"\w+/msg/\w+", str(ours[name][1]))) - set(names))
    assert "geometry_msgs/msg/Quaternion" in names


def test_a_box_keeps_its_class_size_and_heading_in_the_optical_frame(context):
    car, pedestrian = built("~/detections", context).detections
    hypothesis = car.results[0].hypothesis
    assert (hypothesis.class_id, hypothesis.score) == ("Car", pytest.approx(0.9))
    assert vector(car.bbox.size) == pytest.approx([4, 1.8, 1.5])
    q = pedestrian.bbox.center.orientation
    in_ground = LEVEL.from_image[:3, :3] @ rotation_from_quaternion([q.x, q.y, q.z, q.w])
    assert in_ground[:, 0] == pytest.approx([np.cos(1), np.sin(1), 0], abs=1e-6)
    assert in_ground[:, 2] == pytest.approx([0, 0, 1])


@pytest.mark.parametrize("name", ["~/detections", "~/tracks"])
def test_covariances_lie_along_the_line_of_sight_and_grow_with_depth(name, context):
    far, near = (
        each.results[0].pose.covariance.reshape(6, 6) for each in built(name, context).detections
    )
    assert far[2, 2] > near[2, 2] > near[0, 0] > 0


def test_the_scan_marks_obstacles_and_clears_the_way_to_the_side(context):
    scan = built("~/scan", context)

    def towards(x, y):
        return scan.ranges[round((np.arctan2(y, x) - scan.angle_min) / scan.angle_increment)]

    assert scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment == pytest.approx(
        scan.angle_max
    )
    assert towards(8, 2) == pytest.approx(np.hypot(8, 2), abs=0.3)
    assert towards(6.7, -2) == pytest.approx(np.hypot(6.7, 2), abs=0.3)
    assert towards(10, -0.5) == np.inf


def test_clearing_points_stop_short_of_obstacles(context):
    x, y, z = points(built("~/clearing", replace(context, target=LEVEL))).T
    before_car = np.abs(np.arctan2(y, x) - np.arctan2(2, 8)) < 0.05
    assert before_car.sum() > 3
    assert ((x[before_car] > 7) & (x[before_car] < 8)).all()
    assert x.max() > 9.5
    assert z == pytest.approx(0, abs=1e-5)


def test_a_ray_never_clears_what_was_not_seen(context):
    grid = context.scene.occupancy.grid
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


def test_what_a_smear_hides_does_not_pass_for_the_ground_below_the_view(context):
    def ahead(hidden_to, spoiled):
        result = replace(context.result, scene=replace(context.scene, spoiled=spoiled))
        smeared = MessageContext(result)
        smeared.bev[: round(hidden_to / 0.2)] = UNKNOWN
        return smeared.rays.ranges[np.abs(smeared.rays.angles + 0.05).argmin()]

    assert ahead(7, None) == ahead(0, "a smear") == np.inf
    assert np.isnan(ahead(7, "a smear"))


def test_depth_has_a_frame_of_its_own_where_the_images_frame_is_not_the_rectified_one(context):
    frame = replace(context.result.frame, image_from_optical=BODY_FROM_OPTICAL)
    turned = MessageContext(replace(context.result, frame=frame))
    links = {each.child_frame_id: each for each in built("/tf", turned).transforms}
    for name in (name for name, topic in TOPICS.items() if topic.dense):
        link = links[built(name, turned).header.frame_id]
        assert link.header.frame_id == built(name, context).header.frame_id == "cam"
        assert matrix_of(pose_of(link.transform)) == pytest.approx(BODY_FROM_OPTICAL)


def test_the_grid_is_row_major_and_unknown_behind_things(context):
    grid = built("~/grid", context)

    def at(x, y):
        column, row, _ = ((x, y, 0) - vector(grid.info.origin.position)) / grid.info.resolution
        return grid.data[int(row) * grid.info.width + int(column)]

    assert (at(6.7, -2), at(6.7, 2), at(16, 4), at(5, 20)) == (OCCUPIED, FREE, UNKNOWN, UNKNOWN)


def test_the_grid_keeps_to_the_ground_frame_when_the_target_is_not_level(context):
    assert built("~/grid", replace(context, target=LEVEL)).header.frame_id == "level"
    optical = Target("other_optical", rigid(np.eye(3), (1, 0, 0)))
    assert built("~/grid", replace(context, target=optical)).header.frame_id == "stereo3d_ground"


def test_capped_markers_keep_the_nearest_obstacles(context):
    markers = built("~/occupancy_markers", replace(context, max_marker_voxels=10)).markers
    cubes = np.array([vector(point) for marker in markers for point in marker.points])
    assert len(cubes) == 10
    assert cubes[:, :2] == pytest.approx(np.tile([6.7, -2], (10, 1)), abs=0.5)
