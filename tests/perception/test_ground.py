import logging
from dataclasses import astuple

import cv2
import numpy as np
import pytest

from stereo3d_ros import Detector, Mounting, StereoRig
from stereo3d_ros.geometry import transform_points
from stereo3d_ros.perception.mounting_estimate import RECHECK_INTERVAL, RETRY_INTERVAL
from stereo3d_ros.sources.kitti import read_calibration
from support.ideal import CAR_RIG, ROBOT_RIG, IdealBackend, depth_of, look, see

CLUTTER = [((9, 13), (1, 3), (0, 1.5)), ((14, 15), (-20, 20), (0, 6)), ((2, 9), (-4, -3), (0, 3))]
WALL_DEPTH = np.full((480, 640), 2.0)


def assert_near(found, true):
    assert found.height == pytest.approx(true.height, rel=0.04)
    assert (found.pitch, found.roll) == pytest.approx((true.pitch, true.roll), abs=0.012)


@pytest.mark.parametrize("baseline", [0.05, 0.6])
@pytest.mark.parametrize("height", [0.2, 1.0, 2.5])
@pytest.mark.parametrize("pitch", [-0.1, 0.35])
def test_the_ground_is_found_over_the_range_of_mountings(baseline, height, pitch):
    rig = StereoRig(450, 450, 320, 240, baseline, 640, 480, mounting=Mounting(height, pitch, 0.04))
    depth = depth_of(rig, CLUTTER)
    scene = see(rig, depth, mounting_known=False, noise=0.1)
    found = scene.rig.mounting
    assert scene.mounting_source == "fitted"
    assert_near(found, rig.mounting)
    # The frame that found the ground is already given in its frame.
    assert np.array_equal(
        scene.occupancy.points(), see(rig.with_mounting(found), depth, noise=0.1).occupancy.points()
    )


def test_the_floor_wins_over_a_larger_table():
    rig = ROBOT_RIG.with_mounting(Mounting(1.3, 0.3))
    depth = depth_of(rig, [((0.3, 2), (-2, 0.2), (0.7, 0.75)), ((5, 6), (-9, 9), (0, 3))])
    assert_near(see(rig, depth, mounting_known=False, noise=0.1).rig.mounting, rig.mounting)


def test_a_hill_ahead_does_not_tilt_the_fit():
    for grade in (-0.06, 0.08):
        depth = depth_of(CAR_RIG, ground=lambda x, y, grade=grade: grade * np.maximum(x - 12, 0))
        scene = see(CAR_RIG, depth, mounting_known=False, noise=0.1)
        assert_near(scene.rig.mounting, CAR_RIG.mounting)


def test_with_no_ground_occupancy_still_works_and_the_search_goes_on(caplog):
    detector = Detector(backend=IdealBackend(noise=0.2))
    slanted = 1 / np.linspace(0.2, 0.8, 640) + WALL_DEPTH * 0
    with caplog.at_level(logging.WARNING):
        for depth in [slanted] + [WALL_DEPTH] * 7:
            scene = look(detector, ROBOT_RIG, depth, mounting_known=False)
            assert scene.mounting_source == "assumed"
    assert caplog.text.count("No ground is in view") == 1
    optical = transform_points(scene.rig.mounting.optical_from_ground, scene.occupancy.obstacles())
    assert np.allclose(optical.min(0), (-1.68, -1.26, 2), atol=0.25)
    assert np.allclose(optical.max(0), (1.64, 1.24, 2), atol=0.25)
    assert not (scene.occupancy.from_above() == 0).any()

    floor = depth_of(ROBOT_RIG)
    for _ in range(RETRY_INTERVAL):
        scene = look(detector, ROBOT_RIG, floor, mounting_known=False)
    assert_near(scene.rig.mounting, ROBOT_RIG.mounting)


def follow():
    """A function that shows one detector a floor for some checks, and gives its mounting then."""
    rig = StereoRig(95, 95, 80, 60, 0.4, 160, 120)
    detector = Detector(backend=IdealBackend())

    def after(checks, mounting, ground=lambda x, y: 0 * x):
        depth = depth_of(rig.with_mounting(mounting), ground=ground)
        for _ in range(checks * RECHECK_INTERVAL):
            scene = look(detector, rig, depth)
        return scene.rig.mounting

    return detector, after


def test_a_fit_is_kept_until_several_agree_that_it_is_clearly_wrong():
    detector, after = follow()
    first = after(1, Mounting(1, 0.1))
    assert detector.backend.runs == RECHECK_INTERVAL + 1
    assert after(2, Mounting(1, 0.4)) == first
    assert after(1, Mounting(1, 0.1)) == first
    assert after(2, Mounting(0.5, 0.3)) == first
    assert_near(after(1, Mounting(0.5, 0.3)), Mounting(0.5, 0.3))
    detector.reset()
    assert_near(after(1, Mounting(0.54, 0.3)), Mounting(0.54, 0.3))


def test_a_poor_first_fit_is_mended_and_a_bump_moves_nothing():
    detector, after = follow()
    after(1, Mounting(1, 0.1, 0.04))
    steady = after(2, Mounting(1, 0.1))
    assert_near(steady, Mounting(1, 0.1))
    assert after(1, Mounting(1.03, 0.12)) == steady
    assert detector.backend.runs == 4 * RECHECK_INTERVAL + 1


def test_the_ground_below_a_dock_never_becomes_the_robots_own():
    _, after = follow()
    on_the_dock = after(2, Mounting(0.5, 0.2))
    assert after(4, Mounting(1.7, 0.2)) == on_the_dock


def test_the_camber_of_the_next_lane_does_not_roll_the_mounting():
    depth = depth_of(CAR_RIG, ground=lambda x, y: -0.07 * np.maximum(y - 1.8, 0))
    assert_near(see(CAR_RIG, depth, mounting_known=False, noise=0.1).rig.mounting, CAR_RIG.mounting)


def test_a_dim_corridors_floor_is_found_and_is_no_obstacle(shared_data):
    folder = shared_data / "field" / "corridor"
    name = max(path.name for path in (folder / "left").iterdir())
    left, right = (cv2.imread(str(folder / side / name), 0) for side in ("left", "right"))
    rig = read_calibration((folder / "calib" / name).with_suffix(".txt")).rig(*left.shape[::-1])
    scene = Detector()(left, right, rig)
    assert scene.mounting_source == "fitted"
    assert (scene.occupancy.from_above() == 0).sum() > 10


def test_the_fit_is_repeatable_and_a_given_mounting_is_never_changed():
    depth = depth_of(CAR_RIG, CLUTTER)
    fits = {see(CAR_RIG, depth, mounting_known=False, noise=0.3).rig.mounting for _ in range(2)}
    assert len(fits) == 1
    wrong = CAR_RIG.with_mounting(Mounting(1))
    scene = see(wrong, depth)
    assert (scene.rig, scene.mounting_source) == (wrong, "given")


def test_kittis_camera_is_found_from_classical_disparity(shared_data):
    folder = shared_data / "kitti" / "training"
    matcher = cv2.StereoSGBM_create(0, 128, 5, 200, 800, mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY)
    for name in ("000007", "100064", "103066"):
        left, right = (cv2.imread(str(folder / f"image_{i}/{name}.jpg"), 0) for i in (2, 3))
        rig = read_calibration(folder / f"calib/{name}.txt").rig(*left.shape[::-1])
        disparity = matcher.compute(left, right) / 16
        depth = rig.fx * rig.baseline / np.where(disparity > 0, disparity, np.nan)
        mounting = see(rig, depth, mounting_known=False).rig.mounting
        assert (mounting.height, mounting.pitch * 4) == pytest.approx((1.65, 0), abs=0.08)


def test_a_trace_of_noise_hardly_moves_the_fit_on_a_road_of_several_planes():
    depth = depth_of(CAR_RIG, ground=lambda x, y: np.where(y > 0, 0.07 * y, 0.01 * y))
    fits = [
        astuple(see(CAR_RIG, depth, mounting_known=False, noise=noise).rig.mounting)
        for noise in (0.05, 0.06, 0.07, 0.08)
    ]
    assert (np.ptp(fits, axis=0) < (0.005, 0.001, 0.001)).all()
