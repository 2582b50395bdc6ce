"""Steps and drops, from exact depth."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_ros import Detector, Mounting, Occupancy, Robot, StereoRig
from stereo3d_ros.geometry import transform_points
from support.ideal import SPEC, IdealBackend, depth_of, look, see, textured_pair
from support.lanes import cells, grain

FREE, OCCUPIED = Occupancy.FREE, Occupancy.OCCUPIED
RIG = StereoRig(212, 212, 211.5, 119.5, 0.19, 424, 240, mounting=Mounting(0.5, 0.17))
WALL = ((12, 13), (-30, 30), (-5, 30))


def levels(rig, edge, *heights, tread=0.28, **options):
    starts = [-5, *(edge + tread * n for n in range(len(heights)))]
    spans = zip(starts, [*starts[1:], 12], [0, *heights], strict=True)
    blocks = [((start, end), (-30, 30), (-4, top)) for start, end, top in spans]
    return see(rig, depth_of(rig, [*blocks, WALL], None), noise=0.1, **options)


@pytest.mark.parametrize("seed", range(16))
def test_an_edge_within_four_camera_heights_is_marked_and_nothing_beyond_it_is_free(seed):
    rng = np.random.default_rng(seed)
    height = rng.uniform(0.3, 1.2)
    rig = RIG.with_mounting(Mounting(height, rng.uniform(0.15, 0.3), rng.normal(0, 0.02)))
    edge, size = height * rng.uniform(2, 4), rng.uniform(0.15, 0.22)
    heights = ([-1.2], -size * np.arange(1, 8), [-size], [size])[seed % 4]
    voxel = (0.2, 0.05)[seed // 4 % 2]
    scene = levels(rig, edge, *heights, voxel=voxel)
    assert (cells(scene, 0.8 * edge - voxel, edge + 2 * voxel, 0.3) == OCCUPIED).any(axis=0).all()
    assert OCCUPIED not in cells(scene, 0, 0.8 * edge - voxel, 0.3)
    assert FREE in cells(scene, 0, edge, 0.3)
    assert FREE not in cells(scene, 1.1 * edge + voxel, 12, 0.3)
    drops = scene.occupancy.drops()
    assert bool(len(drops)) == (heights[0] < 0)
    assert {*map(tuple, drops)} <= {*map(tuple, scene.occupancy.obstacles())}
    assert (drops[np.abs(drops[:, 0] - edge) < 0.5, 2] > 0.1).all()


@pytest.mark.parametrize("voxel", [0.2, 0.05])
@pytest.mark.parametrize(
    "ground",
    [
        pytest.param(lambda x, y: 0.12 * np.maximum(x - 1.2, 0), id="up"),
        pytest.param(lambda x, y: -0.1 * np.maximum(x - 1.2, 0), id="down"),
        pytest.param(lambda x, y: 0.1 * np.minimum(np.maximum(x - 1, 0), 3 - x), id="crest"),
    ],
)
def test_a_ramp_is_neither_a_step_nor_a_drop(ground, voxel):
    scene = see(RIG, depth_of(RIG, [WALL], ground), noise=0.05, voxel=voxel)
    assert OCCUPIED not in cells(scene, 0, 4, 0.5)
    assert (cells(scene, 1, 1.9, 0.4) == FREE).all()


def test_ground_that_a_crest_hides_is_unknown():
    scene = levels(RIG, 5, *(-0.03 * np.arange(1, 25)))
    assert OCCUPIED not in cells(scene, 0, 11, 0.4)
    assert (cells(scene, 1, 4, 0.4) == FREE).all()
    assert FREE not in cells(scene, 6.5, 9, 0.4)


def test_a_drop_too_near_to_see_its_edge_is_marked_where_the_view_begins():
    scene = levels(RIG, 0.3, -0.8)
    assert OCCUPIED in cells(scene, 0, 0.8, 0.3)
    assert FREE not in cells(scene, 0, 12, 1)


@pytest.mark.parametrize(("height", "limit"), [(0.15, "max_step"), (-0.15, "max_drop")])
def test_the_robot_says_what_it_can_drive_over(height, limit):
    def is_marked(height, **limits):
        return OCCUPIED in cells(levels(RIG, 1.5, height, robot=Robot(**limits)), 0, 4, 0.3)

    assert is_marked(height) and not is_marked(height, **{limit: 0.2})
    assert not is_marked(height / 2.5) and is_marked(height / 2.5, **{limit: 0.03})


def test_the_robots_height_says_what_it_can_pass_under():
    depth = depth_of(RIG, [((3, 3.2), (-2, 2), (0.9, 1.1)), WALL])
    assert OCCUPIED in cells(see(RIG, depth), 2.8, 3.4, 0.3)
    assert (cells(see(RIG, depth, robot=Robot(height=0.7)), 2.8, 3.4, 0.3) == FREE).all()


def test_a_patch_that_matches_below_the_floor_which_goes_on_behind_it_is_no_hole():
    depth = depth_of(RIG, [WALL])
    depth[150:175, 180:240] = 6
    assert OCCUPIED not in cells(see(RIG, depth), 0, 5, 0.5)


@pytest.mark.parametrize("roll", [0.3, 1.2, np.pi / 2, -np.pi / 2])
def test_a_camera_on_its_side_marks_a_drop_too(roll):
    scene = levels(RIG.with_mounting(Mounting(0.5, 0.2, roll)), 1.5, -0.5, voxel=0.05)
    assert (cells(scene, 1.2, 1.6, 0.3) == OCCUPIED).any(axis=0).all()
    assert FREE in cells(scene, 0, 1.2, 0.3) and FREE not in cells(scene, 1.7, 12, 0.3)


def test_a_drop_whose_edge_the_bumper_hides_is_marked_outside_the_robot():
    rig = RIG.with_mounting(Mounting(0.5, 0.5))
    blocks = [((0, 0.4), (-0.4, 0.4), (0, 0.2)), ((0.6, 12), (-30, 30), (-4, -0.5)), WALL]
    robot = Robot(footprint=[(0.4, 0.4), (0.4, -0.4), (-0.4, -0.4), (-0.4, 0.4)])
    scene = see(rig, depth_of(rig, blocks, None), voxel=0.05, robot=robot)
    assert OCCUPIED in cells(scene, 0.45, 0.9, 0.2) and OCCUPIED not in cells(scene, 0, 0.4, 0.2)


def test_a_robot_that_is_taller_than_the_grid_does_not_pass_under_what_is_over_it():
    depth = depth_of(RIG, [((9, 9.3), (-3, 3), (3.3, 3.9)), WALL])
    assert OCCUPIED not in cells(see(RIG, depth), 8.5, 9.5, 1)
    assert OCCUPIED in cells(see(RIG, depth, robot=Robot(height=4)), 8.5, 9.5, 1)


@pytest.mark.parametrize("lower", [-0.2, -0.6, -1.2])
def test_a_dock_at_the_end_of_a_shiny_floor_is_not_free(lower):
    mirrored_racks = [((1.5, 1.6), side, (-3, 3)) for side in ((0.45, 4), (-4, -0.45))]
    floors = [((-5, 1.4), (-0.4, 0.4), (-4, 0)), ((-5, 0.9), (-9, 9), (-4, 0))]
    beyond = [((1.4, 12), (-30, 30), (-4, lower)), ((5, 6), (-30, 30), (-5, 30))]
    depth = depth_of(RIG, mirrored_racks + floors + beyond, None)
    v, u = np.indices(depth.shape)
    optical = np.dstack([(u - RIG.cx) / RIG.fx * depth, (v - RIG.cy) / RIG.fy * depth, depth])
    points = transform_points(RIG.mounting.ground_from_optical, optical)
    x, y, z = points.astype(np.float32).transpose(2, 0, 1)
    pattern = cv2.remap(grain((200, 400)) - 128, 30 * y + 200, 30 * np.abs(z), cv2.INTER_LINEAR)
    left = 128 + pattern * (np.abs(x - 1.5) < 0.01) * np.where(z < 0, 0.3, 1)
    detector = Detector(backend=IdealBackend(), voxel=0.05)
    detector.backend.rig, detector.backend.depth = RIG, depth
    scene = detector(left.clip(0, 255).astype(np.uint8), textured_pair(RIG)[1], RIG)
    assert FREE not in cells(scene, 1.6, 5, 0.2)
    if lower > -1:  # any deeper, only the wall shows
        assert (cells(scene, 1.1, 1.6, 0.2) == OCCUPIED).any(axis=0).all()


def test_nan_is_not_free_space_even_for_a_model_that_asks_for_no_confidence():
    backend = IdealBackend(replace(SPEC, min_confidence=0))
    run = backend.run
    backend.run = lambda inputs: (out := run(inputs)) | {"disparity": out["disparity"] * np.nan}
    scene = look(Detector(backend=backend, voxel=1, check_sight=False), RIG, depth_of(RIG, [WALL]))
    assert FREE not in scene.occupancy.states()
