import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from stereo3d_ros.camera.transforms import TransformError, TransformTree, mounting_of
from stereo3d_ros.geometry import Mounting, rigid
from stereo3d_ros.messages import transform
from stereo3d_ros.messages.types import typestore
from support.message_objects import to_rosbags

SECOND = 10**9
TURNS = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(8, 3)) * 1.5)
POSES = [rigid(turn.as_matrix(), (n, 2 * n, -n)) for n, turn in enumerate(TURNS)]


def link(parent, child, matrix, stamp=0):
    fields = {"transforms": [transform(stamp, parent, child, matrix)]}
    return to_rosbags(typestore(), "tf2_msgs/msg/TFMessage", fields)


def test_a_lookup_goes_up_to_the_common_frame_and_down_again():
    tree = TransformTree()
    tree.add(link("/base", "head", POSES[1]), static=True)
    tree.add(link("head", "camera", POSES[2]), static=True)
    tree.add(link("base", "lidar", POSES[3]), static=True)
    tree.add(link("odom", "base", POSES[4], SECOND))  # out of date, but not on the way
    expected = np.linalg.inv(POSES[3]) @ POSES[1] @ POSES[2]
    assert tree.lookup("lidar", "/camera", 5 * SECOND) == pytest.approx(expected)
    assert tree.lookup("odom", "lidar") == pytest.approx(POSES[4] @ POSES[3])
    with pytest.raises(TransformError, match="from camera to map"):
        tree.lookup("map", "camera")


def test_it_interpolates_as_scipy_does_and_never_extrapolates():
    tree = TransformTree()
    for n in (3, 0, 7, 1, 2, 6, 5, 4, 4):
        tree.add(link("odom", "base", POSES[n], n * SECOND))
    for time in np.linspace(0, 7, 29):
        expected = rigid(Slerp(range(8), TURNS)(time).as_matrix(), (time, 2 * time, -time))
        assert tree.lookup("odom", "base", round(time * SECOND)) == pytest.approx(
            expected, abs=1e-7
        )
    with pytest.raises(TransformError, match=r"0\.000 to 7\.000 s, not at 7\.100"):
        tree.lookup("odom", "base", 7_100_000_000)


def test_old_transforms_go_and_a_jump_back_starts_afresh():
    tree = TransformTree()
    for seconds in (80, 95, 100):
        tree.add(link("odom", "base", POSES[1], seconds * SECOND))
    with pytest.raises(TransformError):
        tree.lookup("odom", "base", 90 * SECOND)
    tree.add(link("odom", "base", POSES[2], SECOND))
    assert tree.lookup("odom", "base") == pytest.approx(POSES[2])


def test_when_images_jump_back_only_what_holds_for_the_new_time_stays():
    tree = TransformTree()
    tree.add(link("head", "camera", POSES[3]), static=True)
    for seconds in (2, 6):
        tree.add(link("odom", "base", POSES[1], seconds * SECOND))
        tree.add(link("base", "head", POSES[1], seconds * SECOND))
    tree.follow_time(6 * SECOND)
    tree.add(link("base", "head", POSES[2], SECOND))
    tree.follow_time(2 * SECOND)
    assert tree.lookup_or_latest("base", "camera", 2 * SECOND) == pytest.approx(POSES[2] @ POSES[3])
    with pytest.raises(TransformError):
        tree.lookup("odom", "base")


def test_broken_transforms_and_loops_do_no_harm():
    tree = TransformTree()
    tree.add(link("a", "nan", rigid(np.eye(3), (np.nan, 0, 0))), static=True)
    tree.add(link("a", "b", POSES[1]), static=True)
    tree.add(link("b", "a", POSES[2]), static=True)
    with pytest.raises(TransformError):
        tree.lookup("a", "nan")


def test_the_mounting_ignores_where_on_the_robot_the_camera_is_and_which_way_it_faces():
    mounting = Mounting(0.9, 0.2, -0.05)
    on_robot = rigid(Rotation.from_euler("z", 2.0).as_matrix(), (0.4, -0.1, -0.1))
    found = mounting_of(on_robot @ mounting.ground_from_optical, base_height=0.1)
    assert (found.height, found.pitch, found.roll) == pytest.approx((0.9, 0.2, -0.05))
    with pytest.raises(TransformError, match="below the ground"):
        mounting_of(on_robot)
