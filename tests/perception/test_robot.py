import math

import cv2
import numpy as np
import pytest
from PIL import Image

from stereo3d_ros import Detector, Mounting, Occupancy, Robot, Stereo3DError, StereoRig
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.perception.step import PerceptionStep
from support.ideal import IdealBackend, depth_of, see, textured_pair
from support.lanes import cells

RIG = StereoRig(160, 160, 159.5, 119.5, 0.1, 320, 240, mounting=Mounting(0.5, 0.4))
BUMPER, BOX = ((0, 0.5), (-0.2, 0.3), (0, 0.25)), ((1.5, 1.7), (-0.2, 0.2), (0, 0.4))
DEPTH = depth_of(RIG, [BUMPER, BOX])
MASK = depth_of(RIG, [BOX]) != DEPTH
FOOTPRINT = [(0.5, 0.3), (0.5, -0.2), (-0.5, -0.2), (-0.5, 0.3)]


def nearest(robot):
    return see(RIG, DEPTH, robot=robot, voxel=0.05).occupancy.obstacles()[:, 0].min()


@pytest.mark.parametrize("robot", [Robot(footprint=FOOTPRINT), Robot(mask=MASK)])
def test_the_body_is_neither_an_obstacle_nor_free_and_has_no_depth(robot):
    assert nearest(None) < 0.5 and nearest(robot) == pytest.approx(1.5, abs=0.06)
    scene = see(RIG, DEPTH, robot=robot, voxel=0.05)
    assert np.isnan(scene.depth()[MASK]).all()
    assert (cells(scene, 0, 0.9, 0.15) == Occupancy.UNKNOWN).all()
    assert (cells(scene, 1.2, 1.4, 0.15) == Occupancy.FREE).all()


def test_what_touches_the_footprint_from_outside_is_an_obstacle():
    short = [(min(x, 0.4), y) for x, y in FOOTPRINT]
    assert 0.4 < nearest(Robot(footprint=short)) < 0.5


def test_an_upside_down_camera_finds_its_body_too():
    upright = RIG.with_mounting(Mounting(0.5, 0.4))
    turned = RIG.with_mounting(Mounting(0.5, 0.4, math.pi))
    right_of_lens = [(x, y + RIG.baseline) for x, y in FOOTPRINT]
    bumper = (BUMPER[0], (-0.2 + RIG.baseline, 0.3 + RIG.baseline), BUMPER[2])
    mask = depth_of(turned, [bumper]) != depth_of(turned)
    for robot in (Robot(footprint=right_of_lens), Robot(mask=mask)):
        detector = Detector(backend=IdealBackend(), robot=robot, voxel=0.05)
        detector.backend.rig, detector.backend.depth = upright, DEPTH
        obstacles = detector(*textured_pair(RIG), turned).occupancy.obstacles()
        assert obstacles[:, 0].min() == pytest.approx(1.5, abs=0.06)


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("a.png", Image.fromarray(MASK)),
        ("a.png", Image.fromarray(MASK.astype(np.uint8))),
        ("a.png", Image.fromarray(MASK.astype(np.uint16) * 65535)),
        ("a.png", Image.fromarray(MASK).convert("P")),
        ("a.png", Image.fromarray(MASK).convert("RGBA").resize((640, 480))),
        ("my mask.JPG", Image.fromarray(MASK).convert("RGB")),
        ("a.bmp", Image.fromarray(MASK).convert("L")),
    ],
)
def test_a_mask_reads_the_same_however_it_was_saved(tmp_path, name, image):
    image.save(tmp_path / name)
    assert nearest(Robot(mask=str(tmp_path / name))) == nearest(Robot(mask=MASK))


@pytest.mark.parametrize(("paint", "hidden"), [(255, 255), (0, 0), (0, 255), (255, 0)])
def test_a_mask_on_a_transparent_layer_is_what_was_painted(tmp_path, paint, hidden):
    layer = np.dstack([np.where(MASK, paint, hidden)] * 3 + [255 * MASK]).astype(np.uint8)
    Image.fromarray(layer).save(tmp_path / "a.png")
    assert (Robot(mask=tmp_path / "a.png")._masked == MASK).all()


def test_a_mask_is_turned_as_its_exif_says(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 3
    Image.fromarray(np.rot90(MASK, 2)).convert("L").save(tmp_path / "a.jpg", exif=exif)
    assert nearest(Robot(mask=tmp_path / "a.jpg")) == nearest(Robot(mask=MASK))


def test_a_mask_of_another_camera_is_refused():
    with pytest.raises(Stereo3DError, match="mask is 320x180, but the images are 320x240"):
        nearest(Robot(mask=cv2.resize(MASK.view(np.uint8), (320, 180))))


def test_such_a_mask_is_refused_before_the_work_is_handed_to_another_thread():
    backend = IdealBackend()
    backend.rig, backend.depth = RIG, DEPTH
    step = PerceptionStep(Detector(backend=backend, robot=Robot(mask=MASK[:180])))
    with pytest.raises(ImageError, match="mask is 320x180"):
        step.begin(CameraFrame("", 0, *textured_pair(RIG), RIG))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_step": 15}, "max_step is 15. Give it in metres"),
        ({"max_drop": -0.1}, "max_drop is -0.1"),
        ({"height": math.nan}, "height is nan"),
        ({"footprint": [(0, 0), (1, 1)]}, "3 to 256 corners"),
        ({"footprint": "[[0, 0]"}, "3 to 256 corners"),
        ({"footprint": np.multiply(FOOTPRINT, 1000)}, "reaches 500"),
        ({"footprint": [(1, 1), (-1, -1), (1, -1), (-1, 1)]}, "in order around the outline"),
        ({"mask": ~MASK | (DEPTH < 0.4)}, "Paint the robot white"),
        ({"mask": np.where(MASK, 255, textured_pair(RIG)[0])}, "picture still showed"),
        ({"mask": "nowhere.png"}, "Cannot read nowhere.png"),
        ({"mask": [1, 2]}, "Give an .H, W. image"),
    ],
)
def test_what_cannot_be_a_robot_is_refused_with_the_cure(options, cause):
    with pytest.raises(Stereo3DError, match=cause):
        Robot(**options)
