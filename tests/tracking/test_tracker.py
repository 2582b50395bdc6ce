from types import SimpleNamespace

import numpy as np
import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Boxes, Mounting, StereoRig, rigid, transform_points
from stereo3d_ros.perception.tracking import Tracker

RIG = StereoRig(720, 720, 620, 180, 0.54, 1242, 375, mounting=Mounting(1.65, pitch=0.02))
SIZES = {"Car": (4.2, 1.8, 1.5), "Pedestrian": (0.7, 0.6, 1.7), "Cyclist": (1.7, 0.6, 1.7)}
TENTH = 100_000_000


def scene(points, labels=None, yaws=None, rig=RIG):
    labels = labels or ["Car"] * len(points)
    centers = [(x, y, 0.75) for x, y, *_ in points]
    yaws = np.zeros(len(points)) if yaws is None else yaws
    boxes = Boxes(centers, [SIZES[each] for each in labels], yaws, np.ones(len(points)), labels)
    return SimpleNamespace(boxes=boxes, rig=rig)


def turned(yaw):
    return np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])


def drive(starts, velocities, *, speed=10.0, turn=0.0, rate=10, seconds=2.5, seed=0):
    """Yield (scene with stereo's noise, stamp, pose, true centres) while the camera drives."""
    random = np.random.default_rng(seed)
    for step in range(int(seconds * rate)):
        time = step / rate
        fixed_from_ground = rigid(turned(turn * time), (speed * time, 0, 0))
        world = np.column_stack(
            [starts + np.multiply(velocities, time), np.full(len(starts), 0.75)]
        )
        truth = transform_points(np.linalg.inv(fixed_from_ground), world)
        stretch = 1 + random.normal(0, 0.3, (len(truth), 1)) * truth[:, :1] / (720 * 0.54)
        seen = truth * stretch + random.normal(0, 0.1, truth.shape)
        pose = fixed_from_ground @ RIG.mounting.ground_from_optical
        yield scene(seen, yaws=np.full(len(seen), -turn * time)), int(time * 1e9), pose, truth


PARKED = np.array([(x, y) for x in (32.0, 38.0, 44.0) for y in (-4.0, 5.0)])


@pytest.mark.parametrize("rate", [5, 10, 60])
@pytest.mark.parametrize("turn", [0.0, 0.1])
def test_parked_cars_stand_still_and_keep_their_ids(rate, turn):
    tracker, speeds, raw, smooth = Tracker(), [], [], []
    for seen, stamp, pose, truth in drive(PARKED, (0, 0), rate=rate, turn=turn):
        tracks = tracker.update(seen, stamp, pose)
        assert tracks.ids.tolist() == [1, 2, 3, 4, 5, 6]
        assert not tracks.relative
        np.testing.assert_allclose(tracks.boxes.yaws, seen.boxes.yaws, atol=0.01)
        speeds += np.linalg.norm(tracks.velocities, axis=1).tolist()
        raw += np.linalg.norm(seen.boxes.centers - truth, axis=1).tolist()
        smooth += np.linalg.norm(tracks.boxes.centers - truth, axis=1).tolist()
    assert np.median(speeds) < 0.3
    assert np.mean(smooth) < 0.85 * np.mean(raw)


@pytest.mark.parametrize("velocity", [(12, 0), (-12, 0), (3, 0), (0, 5), (30, 0)])
def test_a_moving_car_reads_its_velocity(velocity):
    tracker = Tracker()
    start = np.array([[50.0 if velocity[0] < 0 else 22.0, -4.0]])
    for seen, stamp, pose, _ in drive(start, velocity, seconds=1.8):
        tracks = tracker.update(seen, stamp, pose)
        assert tracks.ids.tolist() == [1]
    error = np.linalg.norm(tracks.velocities[0, :2] - velocity)
    assert error < 1 + 0.07 * np.linalg.norm(velocity)


def test_a_car_that_pulls_away_is_followed():
    tracker = Tracker()
    for step in range(60):
        moving = max(step / 10 - 4, 0)
        tracks = tracker.update(scene([(12 + 1.5 * moving**2, 2)]), step * TENTH, np.eye(4))
    assert tracks.ids.tolist() == [1]
    assert tracks.velocities[0, 0] == pytest.approx(3 * moving, abs=1.5)


def test_without_poses_velocities_are_relative_to_the_camera():
    tracker = Tracker()
    for seen, stamp, _, _ in drive(PARKED, (0, 0)):
        tracks = tracker.update(seen, stamp)
        assert tracks.ids.tolist() == [1, 2, 3, 4, 5, 6]
    assert tracks.relative
    np.testing.assert_allclose(tracks.velocities[:, 0], -10, atol=2)


@pytest.mark.parametrize("fault", ["one pose missing", "the localiser jumps", "poses come late"])
def test_ids_survive_bad_poses(fault):
    tracker = Tracker()
    for step, (seen, stamp, pose, _) in enumerate(drive(PARKED, (0, 0))):
        if (fault == "one pose missing" and step == 18) or (
            fault == "poses come late" and step < 8
        ):
            pose = None
        if fault == "the localiser jumps" and step >= 18:
            pose = rigid(turned(0.3), (40, 7, 0)) @ pose
        tracks = tracker.update(seen, stamp, pose)
        assert tracks.ids.tolist() == [1, 2, 3, 4, 5, 6]
    assert np.median(np.linalg.norm(tracks.velocities, axis=1)) < 0.5


def test_poses_that_stop_make_velocities_relative():
    tracker = Tracker()
    for step, (seen, stamp, pose, _) in enumerate(drive(PARKED, (0, 0))):
        tracks = tracker.update(seen, stamp, pose if step < 8 else None)
    assert tracks.relative
    assert tracks.ids.tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(tracks.velocities[:, 0], -10, atol=2)


def test_rows_follow_the_detections_order():
    tracker = Tracker()
    tracker.update(scene([(10, 0), (20, 5)]), 0)
    tracks = tracker.update(scene([(40, -9), (20, 5), (10, 0)]), TENTH)
    assert tracks.ids.tolist() == [3, 2, 1]
    assert tracks.hits.tolist() == [1, 2, 2]


@pytest.mark.parametrize(("hidden", "expected"), [(8, 1), (15, 2)])
def test_an_id_lasts_through_a_short_occlusion(hidden, expected):
    tracker = Tracker()
    for step in range(10 + hidden + 1):
        visible = not 10 <= step < 10 + hidden
        tracks = tracker.update(scene([(15, 0.2 * step - 3)] * visible), step * TENTH, np.eye(4))
        assert len(tracks) == len(tracks.boxes) == visible
    assert tracks.ids.tolist() == [expected]


@pytest.mark.parametrize("stamp", [0, 10**15])
def test_time_that_jumps_starts_anew(stamp):
    tracker = Tracker()
    tracker.update(scene([(10, 0)]), 5 * TENTH)
    tracks = tracker.update(scene([(10, 0)]), stamp)
    assert (tracks.ids.tolist(), tracks.hits.tolist()) == ([2], [1])


def test_the_same_stamp_twice_stays_finite():
    tracker = Tracker()
    for _ in range(50):
        tracks = tracker.update(scene([(10, 0)]), 7, np.eye(4))
    assert tracks.ids.tolist() == [1]
    assert np.isfinite(tracks.velocities).all()


def test_covariance_grows_with_depth_along_the_line_of_sight():
    tracker = Tracker()
    for step in range(30):
        tracks = tracker.update(scene([(10, 0), (25, 0), (50, 0)]), step * TENTH)
    along, across = tracks.covariances[:, 0, 0], tracks.covariances[:, 1, 1]
    assert along[0] < along[1] < along[2] / 5
    assert along[2] > 10 * across[2]
    assert (np.linalg.eigvalsh(tracks.covariances) > 0).all()


def test_a_flipped_heading_is_outvoted():
    tracker = Tracker()
    flips = [True, False, False, False, True, False, True, False]
    yaws = [
        tracker.update(scene([(10, 0)], yaws=[0.3 - np.pi * flip]), step * TENTH).boxes.yaws[0]
        for step, flip in enumerate(flips)
    ]
    np.testing.assert_allclose(yaws[2:], 0.3, atol=1e-6)


@pytest.mark.parametrize(("label", "expected"), [("Cyclist", 1), ("Car", 2)])
def test_only_a_class_of_like_size_inherits_an_id(label, expected):
    tracker = Tracker()
    for step in range(5):
        tracker.update(scene([(10, 0)], ["Pedestrian"]), step * TENTH)
    assert tracker.update(scene([(10, 0)], [label]), 5 * TENTH).ids.tolist() == [expected]


@pytest.mark.parametrize("pose", [np.eye(3), np.full((4, 4), np.nan), np.zeros((4, 4))])
def test_a_bad_pose_is_refused_and_nothing_is_lost(pose):
    tracker = Tracker()
    tracker.update(scene([(10, 0)]), 0)
    with pytest.raises(Stereo3DError, match="4x4 rigid"):
        tracker.update(scene([(10, 0)]), TENTH, pose)
    assert tracker.update(scene([(10, 0)]), 2 * TENTH).ids.tolist() == [1]


def test_a_track_keeps_its_class_through_a_flicker_and_changes_it_on_a_majority():
    tracker = Tracker()
    seen = ["Pedestrian", "Cyclist"] * 4 + ["Cyclist"] * 4 + ["Pedestrian"]
    found = [tracker.update(scene([(10, 0)], [each]), n * TENTH) for n, each in enumerate(seen)]
    assert {each.ids.item() for each in found} == {1}
    labels = [each.boxes.labels.item() for each in found]
    assert labels[:8] == ["Pedestrian"] * 8 and labels[-2:] == ["Cyclist"] * 2


def test_a_confirmed_object_goes_on_through_short_misses_and_a_glimpse_does_not():
    tracker, places = Tracker(), []
    for step in range(22):
        points = [(10, 0.3 * step - 3)] * (step < 15) + [(30, 9)] * (step in (5, 6))
        tracker.update(scene(points), step * TENTH, np.eye(4))
        confirmed = tracker.confirmed()
        assert confirmed.ids.tolist() == [1] * (2 <= step < 20), step
        places += confirmed.boxes.centers[:, 1].tolist()
    assert places[-1] == pytest.approx(0.3 * 19 - 3, abs=0.3)
