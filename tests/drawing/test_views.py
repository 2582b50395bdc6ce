from types import SimpleNamespace

import numpy as np
import pytest

from stereo3d_ros import Boxes, Tracker
from stereo3d_ros.drawing import bev_view, camera_view, colour_of, side_by_side, style
from stereo3d_ros.geometry import project, transform_points
from support.ideal import CAR_RIG, ROBOT_RIG, depth_of, see

BLACK = np.zeros((CAR_RIG.height, CAR_RIG.width), np.uint8)


def car_at(x, y, label="Car"):
    return Boxes([(x, y, 0.75)], [(4, 1.8, 1.5)], [0.4], [0.9], [label])


def stored(boxes, rig=CAR_RIG, blind=None):
    return SimpleNamespace(boxes=boxes, rig=rig, occupancy=None, blind=blind)


def from_above(picture, x, y, reach=64):
    """The pixel that shows this place."""
    scale = len(picture) * 0.93 / reach
    return tuple(picture[int(len(picture) * 0.93 - x * scale), int(len(picture) / 2 - y * scale)])


@pytest.mark.parametrize("step", [1, 3])
def test_a_boxs_corners_are_drawn_where_they_project(step):
    boxes, image = car_at(12, 3), BLACK[::step, ::step]
    view = camera_view(image, stored(boxes))
    optical = transform_points(CAR_RIG.mounting.optical_from_ground, boxes.corners()[0])
    pixels = (project(optical, CAR_RIG.left_projection) + 0.5) / step - 0.5
    for u, v in np.rint(pixels).astype(int):
        assert view[v, u].max() > 100
    assert not view[int(pixels[:, 1].max()) + 4 :].any()
    assert not image.any()


def test_what_is_behind_the_camera_is_not_mirrored_into_view():
    assert not camera_view(BLACK, stored(car_at(-10, 1))).any()
    beside = camera_view(BLACK, stored(car_at(1.5, 2.2)))
    assert not beside[:, CAR_RIG.width // 2 :].any()


def test_the_bev_view_tells_free_occupied_and_unknown_apart():
    wall = ((15, 16), (2, 6), (0, 3))
    picture = bev_view(see(CAR_RIG, depth_of(CAR_RIG, [wall])), size=900)
    assert from_above(picture, 12, 3) == from_above(picture, 17, -4) == style.FREE
    assert from_above(picture, 24, 6) == from_above(picture, 12, 25) == style.UNKNOWN
    assert max(min(from_above(picture, x, 4)) for x in np.arange(14.8, 15.3, 0.05)) > 200


def test_the_bev_view_outlines_each_true_box():
    truth = Boxes.concatenate([car_at(20, 8), car_at(30, -8)])
    scene = stored(Boxes.empty())
    drawn = (bev_view(scene, truth=truth) != bev_view(scene)).any(axis=2)[:500]  # not the legend
    assert drawn[:, :320].any() and drawn[:, 320:].any()


def test_a_velocity_is_an_arrow_in_its_direction():
    tracker = Tracker()
    for step in range(20):
        scene = stored(car_at(15 + 2 * step - 20, 5))
        tracks = tracker.update(scene, step * 10**8, np.eye(4))
    picture = bev_view(scene, tracks, size=900)
    assert max(from_above(picture, 33 + 8, 5)) > 150
    assert from_above(picture, 33 - 8, 5) == style.UNKNOWN


def test_a_blind_scene_says_so_in_both_views():
    scene = stored(Boxes.empty(), blind="the left image is black")
    assert tuple(camera_view(BLACK, scene)[1, 1]) == tuple(bev_view(scene)[1, 1]) == style.ALARM


@pytest.mark.parametrize("rig", [CAR_RIG, ROBOT_RIG])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_side_by_side_suits_a_video_codec(rig, channels):
    scene = see(rig, depth_of(rig))
    image = np.zeros((rig.height, rig.width, *channels), np.uint8)
    tracks = Tracker().update(scene, 0)
    picture = side_by_side(image, scene, tracks, car_at(5, 0), caption="Straße\n7")
    assert picture.dtype == np.uint8
    assert (picture.shape[0] % 2, picture.shape[1] % 2, picture.shape[2]) == (0, 0, 3)
    assert (picture == style.TRUTH).all(axis=2).any()


def test_any_class_is_drawn_in_a_colour_of_its_own():
    view = camera_view(BLACK, stored(car_at(8, 0, "Gabelstapler ü")))
    assert colour_of("Gabelstapler ü") != colour_of("Car")
    assert (view == colour_of("Gabelstapler ü")).all(axis=2).any()
