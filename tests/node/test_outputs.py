"""What a running node publishes about a known world."""

import numpy as np
import pytest

from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.geometry import rigid, rotation_from_quaternion, transform_points
from stereo3d_ros.messages import TOPICS
from support import yard
from support.camera_messages import raw
from support.robot import Robot, centres, points, vector

pytestmark = pytest.mark.ros

TRUE_CENTRES = np.array(yard.PEAKS)[:, :3]
MOUNTING = yard.RIG.mounting


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = yard.recorded_in(tmp_path_factory.mktemp("yard"))
    with Robot(recorded=folder, listen=TOPICS) as robot:
        robot.ready().calibrate(yard.INFOS)
        robot.send_tf(
            "base_footprint", "cam_left", rigid(np.eye(3), (1, 0, 0)) @ MOUNTING.ground_from_optical
        )
        yield robot


@pytest.fixture
def robot(running):
    defaults = {"target_frame": "", "fixed_frame": "", "score_threshold": -1.0, "tf_timeout": 0.2}
    assert running.set(**defaults, marker_rate=100, debug_image_rate=100) is None
    assert running.set(self_calibration=True) is None
    return running


def test_every_topic_answers_with_the_images_stamp_and_a_known_frame(robot):
    stamp = robot.send_images(yard.IMAGES)
    answers = {name: robot.answer(name, stamp) for name in TOPICS}

    (link,) = answers.pop("/tf").transforms
    ground = robot.namespace[1:] + "_stereo3d_ground"
    assert (link.header.frame_id, link.child_frame_id) == ("cam_left", ground)
    assert vector(link.transform.translation) == pytest.approx(MOUNTING.optical_from_ground[:3, 3])
    assert ord(answers.pop("~/status").status[0].level) == 0
    for name, message in answers.items():
        head = message.markers[-1].header if "markers" in name else message.header
        assert head.frame_id == (ground if name in ("~/scan", "~/grid") else "cam_left"), name
    optical = transform_points(MOUNTING.optical_from_ground, TRUE_CENTRES)
    assert centres(answers["~/detections"]) == pytest.approx(optical, abs=1e-5)
    assert len(points(answers["~/occupancy"])) > len(points(answers["~/obstacles"])) > 100


def test_diagnostics_explain_a_healthy_node(robot):
    level, _, values = robot.says(
        "active", meanwhile=lambda: robot.detect(yard.IMAGES, skew=3_000_000)
    )
    robot.wait(
        lambda: robot.detect(yard.IMAGES, skew=3_000_000) and robot.value("skew_ms") == "3.00"
    )
    values = robot.diagnosis()[2]
    assert level == 0
    assert (values["backend"], values["device"]) == ("recorded", "no device")
    assert values["mounting"].startswith("given: height 1.500 m, pitch 0.050")
    for key in ("rate_hz", "decode_ms", "network_ms", "tracking_ms", "messages_ms", "latency_ms"):
        assert float(values[key]) > 0, key
    assert "age_ms" in values


def test_target_frame_is_taken_at_the_images_stamp_even_when_tf_comes_late(robot):
    robot.set(target_frame="odom", tf_timeout=5)
    stamp = robot.stamp()
    robot.send_tf("odom", "base_footprint", rigid(np.eye(3), (100, 0, 0)), stamp - 10_000_000)
    robot.send_images(yard.IMAGES, stamp)
    robot.spin(0.1)
    robot.send_tf("odom", "base_footprint", rigid(np.eye(3), (104, 0, 0)), stamp + 30_000_000)

    detections, grid = robot.answer("~/detections", stamp), robot.answer("~/grid", stamp)
    assert detections.header.frame_id == grid.header.frame_id == "odom"
    assert centres(detections) == pytest.approx(np.add(TRUE_CENTRES, (102, 0, 0)), abs=1e-5)
    cells = np.reshape(grid.data, (grid.info.height, grid.info.width))
    column, row, _ = (np.array([110.1, 2, 0]) - vector(grid.info.origin.position)) / 0.2
    assert (cells[int(row), int(column) - 1 : int(column) + 1] == 100).any()


def test_the_nodes_own_ground_frame_can_be_the_target(robot):
    robot.set(target_frame=robot.namespace[1:] + "_stereo3d_ground")
    assert centres(robot.detect(yard.IMAGES)) == pytest.approx(TRUE_CENTRES, abs=1e-5)


def test_a_target_frame_that_tf_lacks_is_an_error_and_never_the_wrong_frame(robot):
    robot.set(target_frame="moon", tf_timeout=0)
    robot.spin(0.1)
    robot.inbox.clear()
    level, *_ = robot.says("moon", "target_frame", meanwhile=lambda: robot.send_images(yard.IMAGES))
    assert level == 2
    assert int(robot.fresh_values()["dropped_tf"]) > 0
    assert not robot.inbox["~/detections"]


def test_a_fixed_frame_takes_the_cameras_motion_out_of_velocities(robot):
    """The boxes keep their place before a camera that drives at 2 m/s, so they drive too."""
    robot.set(fixed_frame="odom", target_frame="odom", tf_timeout=5)
    heading_north = rotation_from_quaternion([0, 0, 1, 1])
    start, ids = robot.stamp() + 100 * 10**9, set()
    for step in range(25):
        stamp = start + step * 100_000_000
        robot.send_tf("odom", "base_footprint", rigid(heading_north, (0, 0.2 * step, 0)), stamp)
        ids |= {each.id for each in robot.detect(yard.IMAGES, stamp=stamp).detections}

    moving = robot.answer("~/velocities", stamp)
    assert len(ids) == 2
    assert set(moving.joint_names) == ids
    for twist in moving.twist:
        assert vector(twist.linear) == pytest.approx([0, 2, 0], abs=0.2)
    arrows = [each for each in robot.answer("~/markers", stamp).markers if each.ns == "velocities"]
    assert [each.scale.x for each in arrows] == pytest.approx([2, 2], abs=0.2)
    assert arrows[0].pose.orientation.z == pytest.approx(0.5**0.5, abs=0.05)


def test_the_threshold_changes_live_and_a_lost_objects_marker_goes(robot):
    def shown(threshold):
        assert robot.set(score_threshold=threshold) is None
        detections = robot.detect(yard.IMAGES)
        first, *rest = robot.answer("~/markers", stamp_of(detections)).markers
        assert first.action == first.DELETEALL
        return len(detections.detections), [m.text.split()[0] for m in rest if m.ns == "labels"]

    assert shown(0.5) == (2, ["Car", "Pedestrian"])
    assert shown(0.8) == (1, ["Car"])
    assert shown(1) == (0, [])


def test_occupancy_markers_are_throttled_and_capped(robot):
    robot.set(marker_rate=0.5, max_marker_voxels=50)
    received = robot.inbox["~/occupancy_markers"]

    def capped():  # their thread takes the newest pair, so no given pair is sure to get them
        robot.detect(yard.IMAGES)
        return received and sum(len(marker.points) for marker in received[-1].markers) == 50

    robot.wait(capped, "capped markers")
    received.clear()
    for _ in range(10):
        robot.detect(yard.IMAGES)
    assert len(received) < 5


def test_a_covered_lens_is_not_an_empty_road(robot):
    covered = [yard.IMAGES[0], raw(np.zeros_like(yard.PICTURES[1]))]
    stamp = robot.send_images(covered)
    (status,) = robot.answer("~/status", stamp).status
    assert (ord(status.level), status.message) == (2, "the right image is black")
    assert set(robot.answer("~/grid", stamp).data) == {-1}
    assert not robot.answer("~/detections", stamp).detections
    assert robot.says("Cannot see", "right image")[0] == 2

    after = robot.send_images(yard.IMAGES)
    for name in ("~/scan", "~/obstacles", "~/clearing"):
        robot.answer(name, after)
        assert stamp not in map(stamp_of, robot.inbox[name])


def test_rows_that_no_longer_line_up_escalate(robot):
    assert robot.set(self_calibration=False) is None  # which would line them up again
    left, right = yard.PICTURES
    for rows, level in ((2, 1), (6, 2)):
        images = [raw(left), raw(np.roll(right, rows, axis=0))]
        said = robot.says(f"{rows}.0 px apart", meanwhile=lambda pair=images: robot.detect(pair))
        assert said[0] >= level
        assert level == 2 or said[0] == 1 or "budget" in said[1]
    robot.wait(lambda: robot.detect(yard.IMAGES) and "line up" not in robot.diagnosis()[1])


def test_old_outputs_pass_the_latency_budget(robot):
    def send_stale():
        robot.detect(yard.IMAGES, stamp=robot.node.get_clock().now().nanoseconds - 5 * 10**9)

    robot.set(latency_budget=4)
    assert robot.says("latency budget of 4000 ms", meanwhile=send_stale)[0] == 1
    robot.set(latency_budget=2)
    assert robot.says("latency budget of 2000 ms", meanwhile=send_stale)[0] == 2
