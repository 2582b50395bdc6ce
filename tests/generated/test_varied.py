"""Reliefs, glass, reflections and hazards keep the truth in step with the pictures."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, StereoRig, transform_points
from stereo3d_ros.synthetic.figures import POSES, figure
from stereo3d_ros.synthetic.looks import restyled
from stereo3d_ros.synthetic.materials import daylight, paving
from stereo3d_ros.synthetic.photos import Photos
from stereo3d_ros.synthetic.portraits import Portrayer
from stereo3d_ros.synthetic.render import render
from stereo3d_ros.synthetic.road import Road
from stereo3d_ros.synthetic.site import Site
from stereo3d_ros.synthetic.varied import varied_scene
from stereo3d_ros.synthetic.vehicles import car
from stereo3d_ros.synthetic.world import CUBE, Material, Thing, World, standing
from support.photos import PERSON, write_photos

RIG = StereoRig(240, 240, 160, 100, 0.2, 320, 192, mounting=Mounting(0.8, 0.03, 0.02))


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    return Photos(write_photos(tmp_path_factory.mktemp("photos")))


def open_ground(rng):
    road = Road([], [], [])
    road.pave((-50, 50), (-50, 50), 0, paving(rng))
    return Site(rng, World(road.things, daylight(rng)), RIG)


def misfit(scene, where, error=0.0):
    """Mean grey levels between the left image and the right one, warped by the true disparity."""
    v, u = np.indices(scene.depth.shape, np.float32)
    u = np.float32(u - RIG.fx * RIG.baseline / scene.depth + error)
    warped = cv2.remap(np.float32(scene.right), u, v, cv2.INTER_LINEAR)
    return np.abs(warped - scene.left)[where].mean()


@pytest.mark.parametrize("pose", POSES)
@pytest.mark.parametrize("seed", range(3))
def test_a_figure_is_one_surface_for_both_cameras_and_lies_in_its_box(pose, seed):
    rng = np.random.default_rng(seed)
    site, spot, yaw = open_ground(rng), np.array([2.2 + seed, 0.5, 0]), rng.uniform(0, 6)
    portrayer = Portrayer(rng, site.world.light, None)
    site.put(portrayer.of_limbs(figure(rng, pose), site.sight(spot, yaw), "Pedestrian"), spot, yaw)
    scene = render(site.world, RIG)

    inner = cv2.erode(np.uint8(scene.instances == 0), np.ones((3, 3), np.uint8)) > 0
    assert inner.sum() > 100 and scene.visibility[0] > 0.7
    assert misfit(scene, inner) < 0.7 * min(misfit(scene, inner, error) for error in (-0.7, 0.7))
    assert np.ptp(scene.depth[inner]) > 0.05
    v, u = np.nonzero(inner)
    rays = np.column_stack([(u - RIG.cx) / RIG.fx, (v - RIG.cy) / RIG.fy, np.ones(len(u))])
    points = transform_points(RIG.mounting.ground_from_optical, rays * scene.depth[v, u, None])
    x, y, z = (points - scene.boxes.centers[0]).T
    turned = (x + 1j * y) * np.exp(-1j * scene.boxes.yaws[0])
    offsets = np.abs([turned.real, turned.imag, z]).T
    assert (offsets < scene.boxes.sizes[0] / 2 + 0.15).all(1).mean() > 0.98


def test_a_wall_hides_a_cutout_and_takes_its_visibility(photos):
    rng = np.random.default_rng(0)
    site, spot = open_ground(rng), np.array([5.0, 0, 0])
    person = Portrayer(rng, site.world.light, photos).of_cutout(
        photos.people[0], 1.6, site.sight(spot, np.pi), "Pedestrian"
    )
    site.put(person, spot, np.pi)
    whole = render(site.world, RIG)
    site.put(Thing([standing(CUBE, (0.1, 3, 0.8), Material(0.5, 0.5, 0.5))]), spot * 0.8, 0)
    hidden = render(site.world, RIG)
    assert whole.visibility[0] > 0.95 and hidden.visibility[0] == pytest.approx(0.5, abs=0.06)
    rows = np.flatnonzero((whole.instances == 0).any(1))
    assert len(rows) == pytest.approx(1.6 * RIG.fy / 5, abs=4)


def test_glass_shows_what_is_behind_it_and_keeps_its_own_depth():
    scenes = []
    for grey in (0.05, 0.9):
        rng = np.random.default_rng(1)
        site = open_ground(rng)
        site.put(car(rng), np.array([6.0, 0, 0]), np.pi / 2)
        wall = standing(CUBE, (0.1, 30, 9), Material(grey, grey, grey))
        site.put(Thing([wall], shadow_height=0), np.array([12.0, 0, 0]), 0)
        scenes.append(render(restyled(np.random.default_rng(3), site.world, None), RIG))
    dark, bright = scenes
    on_car = cv2.erode(np.uint8(dark.instances == 0), np.ones((3, 3), np.uint8)) > 0
    is_window = on_car & (bright.left[..., 1] > dark.left[..., 1] + 10.0)
    assert 0.02 < is_window.sum() / on_car.sum() < 0.4
    assert dark.depth[is_window].max() < 7


def test_a_shiny_floor_mirrors_at_the_true_place_and_keeps_its_depth():
    site = open_ground(np.random.default_rng(0))
    white = standing(CUBE, (0.1, 0.6, 0.5), Material(3, 3, 3))
    site.put(Thing([white], shadow_height=0), np.array([4.0, 0, 0]), 0)
    worlds = replace(site.world, floor_shine=0.4), site.world
    shiny, matt = (render(world, RIG) for world in worlds)
    site.world.things[-1].pose[0, 3] = -4  # behind the camera
    bare = render(worlds[0], RIG)
    np.testing.assert_array_equal(shiny.depth, matt.depth)
    v, u = np.nonzero(shiny.ground & (shiny.left[..., 0] > bare.left[..., 0] + 3.0))
    middle = RIG.left_projection @ RIG.mounting.optical_from_ground @ (3.95, 0, -0.25, 1)
    np.testing.assert_allclose([u.mean(), v.mean()], middle[:2] / middle[2], atol=2)


@pytest.mark.parametrize("kind", ["street", "pavement", "interior", "yard", "clutter"])
def test_a_seed_repeats_and_the_pair_agrees_with_its_depth(photos, kind):
    scene, again = (varied_scene(5, RIG, kind, photos) for _ in range(2))
    np.testing.assert_array_equal(scene.right, again.right)
    np.testing.assert_array_equal(scene.boxes.to_array(), again.boxes.to_array())
    v, u = np.indices(scene.depth.shape, np.float32)
    u = np.float32(u - RIG.fx * RIG.baseline / scene.depth)
    theirs = cv2.remap(np.minimum(scene.right_depth, 1e3), u, v, cv2.INTER_NEAREST)
    in_both = np.abs(theirs / np.minimum(scene.depth, 500) - 1) < 0.02
    assert in_both.mean() > 0.3
    assert misfit(scene, in_both) < min(misfit(scene, in_both, error) for error in (-1, 1))


def test_hazards_only_add_to_a_scene():
    bare, fenced = (varied_scene(2, RIG, "yard", hazards=count) for count in (0, 3))
    assert (fenced.depth <= bare.depth).all() and (fenced.depth < bare.depth).mean() > 0.01


def test_textures_avoid_people_and_cutouts_are_whole_people(photos):
    rng = np.random.default_rng(0)
    assert [each.alpha.shape for each in photos.people] == [(PERSON[3], PERSON[2])] * 2
    assert max((photos.texture(rng) == 255).mean() for _ in range(40)) < 0.06


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: (folder / "instances.json").unlink(), "holds instances.json and images/"),
        (lambda folder: (folder / "instances.json").write_text("[]"), "COCO's annotations"),
        (lambda folder: (folder / "images/1.png").write_text("text"), "1.png"),
        (lambda folder: (folder / "images/1.png").write_text(""), "1.png"),
        (lambda folder: (folder / "images/1.png").unlink(), "1.png"),
    ],
)
def test_a_bad_folder_of_photographs_is_named(tmp_path, spoil, message):
    spoil(write_photos(tmp_path))
    with pytest.raises(Stereo3DError, match=message):
        Photos(tmp_path)
