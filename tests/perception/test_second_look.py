"""What the shipped network misses, on generated pictures."""

import cv2
import numpy as np
import pytest

from stereo3d_ros import Detector, Mounting, Occupancy, Robot, StereoRig
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.channels import as_grey
from stereo3d_ros.sources.generated import generate_ground
from stereo3d_ros.synthetic.lanes import lane_scene
from support.lanes import cells, grain, pasted

FREE, OCCUPIED = Occupancy.FREE, Occupancy.OCCUPIED
CAR = StereoRig(720, 720, 351.5, 40, 0.54, 704, 256, mounting=Mounting(1.65))
ROBOT = StereoRig(260, 260, 223.5, 143.5, 0.15, 448, 288, mounting=Mounting(0.5, 0.1))


def grey_pair(seed, rig, kind):
    scene = lane_scene(seed, rig, kind).scene
    return as_grey(scene.left), as_grey(scene.right), rig


@pytest.fixture(scope="module")
def detector():
    return Detector(backend="cpu")


@pytest.fixture(scope="module")
def street():
    return grey_pair(1, CAR, "floor")


def board(pair, ahead):
    return pasted(pair, ahead, 0.2, (0, 3), lambda across: (grain(across.shape), 1))


def test_an_open_lane_is_free_and_its_lenses_are_clean(detector, street):
    scene = detector(*street)
    assert (cells(scene, 6.5, 15, 0.8) == FREE).all()
    assert OCCUPIED not in cells(scene, 0, 15, 0.8)
    assert scene.spoiled is None and not scene.too_near().any()


@pytest.mark.parametrize(
    ("heights", "look"),
    [
        pytest.param((0.9, 1), lambda y: (245, 1), id="plain arm"),
        pytest.param((0.9, 1), lambda y: (30 + 210 * (y % 1 < 0.5), 1), id="striped arm"),
        pytest.param((0.9, 1), lambda y: (grain(y.shape), 1), id="patterned arm"),
        pytest.param((0, 1.2), lambda y: (20, y % 0.15 < 0.04), id="railings"),
        pytest.param((0, 2), lambda y: (55 + 130 * (y % 0.15 < 0.075), 1), id="fence"),
        pytest.param((0, 2), lambda y: (200, 1), id="blank wall"),
    ],
)
def test_a_thin_or_ambiguous_thing_blocks_the_whole_lane(detector, street, heights, look):
    scene = detector(*pasted(street, 9, 2, heights, look))
    assert (cells(scene, 7.5, 9.5, 0.8) == OCCUPIED).any(axis=0).all()


def test_railings_do_not_replace_a_post_that_stands_before_them(detector, street):
    railings = pasted(street, 9, 2, (0, 1.2), lambda y: (20, y % 0.15 < 0.04))
    pair = pasted(railings, 6.5, 0.2, (0, 1.8), lambda y: (grain(y.shape), 1))
    assert np.nanmax(detector(*pair).depth()[100:190, 340:364]) < 7.5


@pytest.mark.parametrize("ahead", [0.9, 1.4, 1.9])
def test_what_is_inside_the_near_limit_is_an_obstacle_no_further_than_it_is(
    detector, street, ahead
):
    scene = detector(*board(street, ahead))
    assert scene.depth_range[0] > ahead and not scene.blind and not scene.spoiled
    assert OCCUPIED in cells(scene, ahead - 0.3, ahead + 0.15, 0.3)
    too_near = scene.too_near()
    assert too_near.mean() > 0.02 and np.isnan(scene.depth()[too_near]).all()
    assert np.abs(np.nonzero(too_near)[1] - CAR.cx).max() < 0.2 * CAR.fx / ahead + 40


def test_a_near_wall_whose_pattern_repeats_is_not_only_blamed_on_a_swap(street):
    def wallpaper(across):
        return np.tile(grain((len(across), 700)), 3)[:, : across.shape[1]], 1

    *pair, rig = pasted(street, 0.6, 3, (0, 3), wallpaper)
    frame = FrontEnd(CameraSettings()).from_images(*pair, StereoCalibration.from_rig(rig))
    assert "swapped" in frame.blind and "very near" in frame.blind


def test_a_bumper_inside_the_near_limit_is_left_out_by_the_footprint(detector, street):
    robot = Robot(footprint=[(1.5, 0.5), (1.5, -0.5), (-1, -0.5), (-1, 0.5)])
    scene = Detector(backend=detector.backend, robot=robot)(*board(street, 1.4))
    assert not scene.too_near().any() and not scene.spoiled
    assert OCCUPIED not in cells(scene, 0, 1.8, 0.5)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("kind", ["cover", "smear"])
def test_a_spoiled_lens_is_named_and_what_it_hides_is_unknown(detector, street, side, kind):
    images = dict(zip(("left", "right"), street, strict=False))
    clean = images[side]
    v, u = np.indices(clean.shape)
    share = cv2.GaussianBlur(np.float32(np.hypot(u - 340, v - 130) < 110), (0, 0), 10)
    instead = 15 if kind == "cover" else cv2.GaussianBlur(clean, (0, 0), 8)
    images[side] = (clean * (1 - share) + instead * share).astype(np.uint8)
    scene = detector(*images.values(), CAR)
    assert not scene.blind
    assert scene.spoiled.startswith(f"the {side} lens") and scene.spoiled.endswith("middle")
    assert (cells(scene, 10, 15, 0.3) == Occupancy.UNKNOWN).all()
    assert OCCUPIED not in cells(scene, 0, 15, 0.8)


def test_a_cover_is_named_though_its_noise_is_all_the_detail_in_a_smooth_view(detector):
    scene = generate_ground(2, ROBOT)
    left = as_grey(scene.left).copy()
    left[:, :150] = np.random.default_rng(0).normal(12, 2, (ROBOT.height, 150))
    spoiled = detector(left, scene.right, ROBOT).spoiled
    assert (
        spoiled.startswith("the left lens") and spoiled.endswith("left") and "right" not in spoiled
    )


def test_a_shiny_floor_is_no_drop_though_the_network_matches_the_world_in_it(detector):
    scene = detector(*grey_pair(5, ROBOT, "shiny floor"))
    assert (scene.occupancy.points()[:, 2] < -0.5).sum() > 50
    assert OCCUPIED not in cells(scene, 0, 2, 0.3)
    assert (cells(scene, 1, 2, 0.3) == FREE).mean() > 0.6


@pytest.mark.parametrize("kind", ["dock", "stairs down", "kerb down", "pit", "step up", "pallet"])
def test_an_edge_is_marked_from_pictures(detector, kind):
    lane = lane_scene(3, ROBOT, kind)
    scene = detector(lane.scene.left, lane.scene.right, ROBOT)
    assert OCCUPIED in cells(scene, lane.end - 0.5, lane.end + 0.3, 0.3)
    assert OCCUPIED not in cells(scene, 0, lane.end - 0.6, 0.3)
