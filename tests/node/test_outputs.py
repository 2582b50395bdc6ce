"""What a running node publishes about a known world."""

import cv2
import numpy as np
import pytest

from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.geometry import rigid, rotation_from_quaternion, transform_points
from stereo3d_ros.messages import TOPICS
from stereo3d_ros.perception.frozen import FROZEN
from support import ideal, yard
from support.camera_messages import raw
from support.robot import Robot, centres, points, vector

pytestmark = pytest.mark.ros

TRUE_CENTRES = np.array(yard.PEAKS)[:, :3]
MOUNTING = yard.RIG.mounting
MASKED = np.s_[170:, 440:]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = yard.recorded_in(tmp_path_factory.mktemp("yard"))
    mask = np.zeros((yard.RIG.height, yard.RIG.width), np.uint8)
    mask[MASKED] = 255
    cv2.imwrite(str(folder / "mask.png"), mask)
    with Robot({"robot_mask": folder / "mask.png"}, recorded=folder, listen=TOPICS) as robot:
        robot.ready().calibrate(yard.INFOS)
        robot.send_tf(
            "base_footprint", "cam_left", rigid(np.eye(3), (1, 0, 0)) @ MOUNTING.ground_from_optical
        )
        yield robot


@pytest.fixture
def robot(running):
    defaults = {"target_frame": "", "fixed_frame": "", "score_threshold": -1.0, "tf_timeout": 0.2}
    assert running.set(**defaults, marker_rate=100, debug_image_rate=100) is None
    assert running.set(self_calibration=True, latency_budget=60, footprint="") is None
    assert running.set(max_step=0, robot_height=0, base_frame="base_footprint") is None
    return running


def status_of(robot, images=None, **options):
    """Send a pair, and give the level, the subjects and the message of its ~/status."""
    stamp = robot.send_images(images or yard.fresh_images(), **options)
    (status,) = robot.answer("~/status", stamp).status
    return ord(status.level), [each.key for each in status.values], status.message


def test_every_topic_answers_with_the_images_stamp_and_a_known_frame(robot):
    stamp = robot.send_images(yard.fresh_images())
    answers = {name: robot.answer(name, stamp) for name in TOPICS}

    link, view = answers.pop("/tf").transforms
    ground = robot.namespace[1:] + "_stereo3d_ground"
    assert (link.header.frame_id, link.child_frame_id) == ("cam_left", ground)
    assert vector(link.transform.translation) == pytest.approx(MOUNTING.optical_from_ground[:3, 3])
    assert view.header.frame_id == ground
    assert answers.pop("~/lasting/clearing").header.frame_id == view.child_frame_id
    assert ord(answers.pop("~/status").status[0].level) == 0
    for name, message in answers.items():
        head = message.markers[-1].header if "markers" in name else message.header
        assert head.frame_id == (ground if name in ("~/scan", "~/grid") else "cam_left"), name
    optical = transform_points(MOUNTING.optical_from_ground, TRUE_CENTRES)
    assert centres(answers["~/detections"]) == pytest.approx(optical, abs=1e-5)
    assert len(points(answers["~/occupancy"])) > len(points(answers["~/obstacles"])) > 100


def test_depth_disparity_and_points_agree_with_the_world_and_leave_out_the_mask(robot):
    stamp = robot.send_images(images := yard.fresh_images())
    names = "depth/image", "depth/camera_info", "depth/left_image", "disparity", "points"
    image, info, left, disparity, cloud = (robot.answer(f"~/{name}", stamp) for name in names)
    shape = info.height, info.width
    assert (image.encoding, disparity.image.encoding) == ("32FC1", "32FC1")
    assert (image.height, image.width) == (cloud.height, cloud.width) == shape
    assert bytes(left.data) == bytes(images[0]["data"])
    depth, pixels = (
        np.frombuffer(each.data, "<f4").reshape(shape) for each in (image, disparity.image)
    )
    known, true = np.isfinite(depth), ideal.depth_of(yard.RIG, [*yard.BLOCKS, yard.WALL])
    assert np.isnan(depth[MASKED]).all() and known.mean() > 0.9
    assert np.median(np.abs(depth / true - 1)[known]) < 0.01

    assert disparity.f * disparity.t / pixels[known] == pytest.approx(depth[known], rel=1e-5)
    assert (pixels[~known] < disparity.min_disparity).all()
    assert pixels.max() <= disparity.max_disparity

    assert [field.name for field in cloud.fields] == ["x", "y", "z", "rgb"]
    xyz = np.frombuffer(cloud.data, "<f4").reshape(*shape, 4)[..., :3]
    assert np.isnan(xyz[~known]).all() and not cloud.is_dense
    projected = xyz[known] @ info.k.reshape(3, 3).T / depth[known, None]
    assert np.allclose(projected[:, 1::-1], np.argwhere(known), atol=0.01)
    colours = np.frombuffer(cloud.data, np.uint8).reshape(*shape, 16)[1:, :, 12:15]
    assert (colours == as_bgr(yard.PICTURES[0])[1:]).all()


def test_the_robots_parameters_say_what_is_an_obstacle(robot):
    """The camera is 1 m ahead of base_footprint, so the pedestrian stands at (8, -2) in that."""

    def marked():
        stamp = robot.send_images(yard.fresh_images())
        found = points(robot.answer("~/marking", stamp))
        x, y, _ = transform_points(MOUNTING.ground_from_optical, found).T
        return {"pedestrian" if each < 0 else "car" for each in y[x > 6]}

    assert marked() == {"car", "pedestrian"}
    assert robot.set(footprint="[[7.4, -1.4], [8.6, -1.4], [8.6, -2.6], [7.4, -2.6]]") is None
    assert marked() == {"car"}
    assert robot.set(base_frame="elsewhere") is None
    assert {"footprint", "mounting"} <= set(status_of(robot)[1])
    assert (
        robot.set(base_frame="base_footprint", footprint="", max_step=0.5, robot_height=0.3) is None
    )
    assert marked() == set()


def test_a_confirmed_track_outlasts_a_miss(robot):
    start = robot.stamp() + 50 * 10**9
    for step, threshold in enumerate((0.5, 0.5, 0.5, 0.8)):
        robot.set(score_threshold=threshold)
        stamp = robot.send_images(yard.fresh_images(), start + step * 10**8)
        tracks, confirmed = (robot.answer(t, stamp) for t in ("~/tracks", "~/confirmed_tracks"))
        assert (len(tracks.detections), len(confirmed.detections)) == [
            (2, 0),
            (2, 0),
            (2, 2),
            (1, 2),
        ][step]
    optical = transform_points(MOUNTING.optical_from_ground, TRUE_CENTRES)
    assert centres(confirmed) == pytest.approx(optical, abs=0.01)


def test_a_repeated_frame_is_a_warning_and_blind_once_the_robot_moves(robot):
    def stand_at(x):
        robot.send_tf("odom", "base_footprint", rigid(np.eye(3), (x, 0, 0)), robot.stamp())
        robot._settle("tf")

    stand_at(0)
    assert status_of(robot)[:2] == (0, [])
    said = [status_of(robot, yard.IMAGES) for _ in range(8)]
    assert (said[2][0], *said[-1][:2]) == (0, 1, ["repeats"])
    assert robot.detect(yard.IMAGES).detections
    stand_at(0.2)
    for _ in range(2):  # though it stands again
        assert status_of(robot, yard.IMAGES) == (2, ["sight"], FROZEN)
    assert not robot.detect(yard.IMAGES).detections
    assert status_of(robot)[:2] == (0, [])


def test_diagnostics_explain_a_healthy_node(robot):
    level, _, values = robot.says(
        "active", meanwhile=lambda: robot.detect(yard.fresh_images(), skew=3_000_000)
    )
    robot.wait(
        lambda: (
            robot.detect(yard.fresh_images(), skew=3_000_000) and robot.value("skew_ms") == "3.00"
        )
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
    robot.send_images(yard.fresh_images(), stamp)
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
    assert centres(robot.detect(yard.fresh_images())) == pytest.approx(TRUE_CENTRES, abs=1e-5)


def test_a_target_frame_that_tf_lacks_is_an_error_and_never_the_wrong_frame(robot):
    robot.set(target_frame="moon", tf_timeout=0)
    robot.spin(0.1)
    robot.inbox.clear()
    level, *_ = robot.says(
        "moon", "target_frame", meanwhile=lambda: robot.send_images(yard.fresh_images())
    )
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
        ids |= {each.id for each in robot.detect(yard.fresh_images(), stamp=stamp).detections}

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
        detections = robot.detect(yard.fresh_images())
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
        robot.detect(yard.fresh_images())
        return received and sum(len(marker.points) for marker in received[-1].markers) == 50

    robot.wait(capped, "capped markers")
    received.clear()
    for _ in range(10):
        robot.detect(yard.fresh_images())
    assert len(received) < 5


def test_a_covered_lens_is_not_an_empty_road(robot):
    covered = [yard.IMAGES[0], raw(np.zeros_like(yard.PICTURES[1]))]
    stamp = robot.send_images(covered)
    (status,) = robot.answer("~/status", stamp).status
    assert (ord(status.level), status.message) == (2, "the right image is black")
    assert set(robot.answer("~/grid", stamp).data) == {-1}
    assert not robot.answer("~/detections", stamp).detections
    assert robot.says("Cannot see", "right image")[0] == 2

    after = robot.send_images(yard.fresh_images())
    for name in ("~/scan", "~/obstacles", *(t for t in TOPICS if t.endswith("ing"))):
        robot.answer(name, after)
        assert stamp not in map(stamp_of, robot.inbox[name])


def test_rows_that_no_longer_line_up_escalate(robot):
    assert robot.set(self_calibration=False) is None  # which would line them up again
    left, right = yard.PICTURES
    for rows, level in ((2, 1), (6, 2)):
        images = [raw(left), raw(np.roll(right, rows, axis=0))]
        said = robot.says(f"{rows}.0 px apart", meanwhile=lambda pair=images: robot.detect(pair))
        assert said[0] >= level
        assert status_of(robot, images)[0] == level
        assert level == 2 or said[0] == 1 or "budget" in said[1]
    robot.wait(lambda: robot.detect(yard.fresh_images()) and "line up" not in robot.diagnosis()[1])


def test_old_outputs_pass_the_latency_budget(robot):
    def send_stale():
        return status_of(robot, stamp=robot.node.get_clock().now().nanoseconds - 5 * 10**9)

    robot.set(latency_budget=4)
    assert robot.says("latency budget of 4000 ms", meanwhile=send_stale)[0] == 1
    assert send_stale()[:2] == (1, ["latency"])
    robot.set(latency_budget=2)
    assert robot.says("latency budget of 2000 ms", meanwhile=send_stale)[0] == 2
    assert send_stale()[:2] == (2, ["latency"])
