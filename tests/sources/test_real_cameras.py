"""Cameras that are mounted, named or described otherwise than by the book."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_ros import Detector
from stereo3d_ros.camera.camera_info import CalibrationError
from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.geometry import Mounting, StereoRig, rigid, transform_points
from stereo3d_ros.messages import header, transform
from stereo3d_ros.messages.rays import cast_rays
from stereo3d_ros.outputs.bag_writer import Message
from stereo3d_ros.sources.calibration.stereo import camera_info, flat
from stereo3d_ros.sources.generated import generate_scene
from support import ideal, yard
from support.camera_messages import IMAGE, INFO, distorted, infos, raw
from support.recordings import START_NS, frames_of, write_bag

RIG = StereoRig(330, 330, 239.5, 149.5, 0.4, 480, 300, mounting=Mounting(1.4, 0.1))
BODY_FROM_OPTICAL = Mounting(0).ground_from_optical
APART = rigid(np.eye(3), (-RIG.baseline, 0, 0))
FISHEYE, PINHOLE = [0.01, 0.02, -0.01, 0.002], [-0.1, 0.02, 0.001, -0.001]


@pytest.fixture(scope="module")
def scene():
    return generate_scene(3, RIG)


def frame_of(folder, images, calibration, links, frames, info_frames=None, **options):
    tf = {"transforms": [transform(0, *link) for link in links]}
    messages = [Message("/tf_static", "tf2_msgs/msg/TFMessage", tf)]
    for n, side in enumerate(("left", "right")):
        info = {"header": header(START_NS, (info_frames or frames)[n])} | calibration[n]
        image = {"header": header(START_NS, frames[n])} | raw(images[n])
        messages += [Message(f"/{side}/camera_info", INFO, info)]
        messages += [Message(f"/{side}/image_raw", IMAGE, image)]
    bag = write_bag(folder / "bag", [(message, START_NS) for message in messages])
    return frames_of(bag, **options)[0]


@pytest.mark.parametrize(
    ("name", "mounting", "is_body"),
    [
        ("camera_link", Mounting(1.4), True),
        ("camera_link", Mounting(1.4, 0.8, 0.05), True),
        ("camera_link", Mounting(1.4, 0.1, np.pi), True),
        ("camera_optical_frame", Mounting(1.4, 0.1), True),
        ("camera_link", Mounting(1.4, -0.5), False),
        ("camera", Mounting(1.4, 1.5), False),
        ("camera", Mounting(1.4, 0.1, np.pi), False),
    ],
)
def test_a_body_frame_is_told_from_an_optical_one(name, mounting, is_body, tmp_path):
    named_from_optical = BODY_FROM_OPTICAL if is_body else np.eye(4)
    link = "base_footprint", name, mounting.ground_from_optical @ named_from_optical.T
    frame = frame_of(tmp_path, yard.PICTURES, yard.INFOS, [link], [name] * 2)
    assert np.allclose(frame.rig.mounting.ground_from_optical, mounting.ground_from_optical)
    assert np.allclose(frame.image_from_optical, named_from_optical)
    assert ("frame" in frame.problems) == is_body


def test_two_body_frames_give_the_baseline_along_y(tmp_path):
    link = "port", "starboard", rigid(np.eye(3), (0, -0.5, 0))
    alone = infos(yard.RIG, p=yard.RIG.left_projection)
    frame = frame_of(tmp_path, yard.PICTURES, alone, [link], link[:2], mounting=Mounting(1))
    assert frame.rig.baseline == pytest.approx(0.5)
    assert np.allclose(frame.image_from_optical, BODY_FROM_OPTICAL)


@pytest.mark.parametrize("roll", [np.pi, 3.1416, -3.0])
def test_an_upside_down_camera_gives_the_scene_below_its_own_left_lens(roll):
    rig = replace(yard.RIG, cx=200, cy=80, mounting=Mounting(1.5, 0.05, roll))
    x, y, height = transform_points(rig.mounting.ground_from_optical, (rig.baseline, 0, 0))
    level_roll = roll - np.copysign(np.pi, roll)
    upright = replace(rig, cx=279, cy=111, mounting=Mounting(height, 0.05, level_roll))
    blocks = np.array([yard.BLOCKS[0], yard.WALL])
    backend = ideal.IdealBackend()
    backend.rig, backend.depth = upright, ideal.depth_of(upright, blocks - [[x], [y], [0]])
    backend.peaks = [[10 - x, 2 - y, *yard.PEAKS[0][2:]]]
    left, right = ideal.textured_pair(rig)
    scene = Detector(backend=backend)(left, right, rig)

    assert np.array_equal(backend.inputs["left"][0, :192, :480, 0], right[::-1, ::-1])
    assert scene.rig == rig
    assert scene.boxes.centers == pytest.approx(np.array([[10, 2, 0.75]]), abs=1e-5)
    points = scene.occupancy.obstacles()
    face = points[np.abs(points[:, 0] - 8) < 0.2, 1]
    assert (face.min(), face.max()) == pytest.approx((1.1, 2.9), abs=0.21)
    rays = cast_rays(scene.occupancy.from_above(), scene.occupancy.grid, rig, 10)
    hits = rays.angles[np.isfinite(rays.ranges)]
    assert hits.max() == pytest.approx(np.arctan2(2.9, 8), abs=0.03)
    assert rays.angles[-1] == pytest.approx(np.arctan2(280, 300))
    depth, truth = scene.depth(), ideal.depth_of(rig, blocks)
    assert (np.abs(depth / truth - 1) < 0.05)[np.isfinite(truth)].mean() > 0.85


def through(scene, terms, model, said, names_model):
    k = RIG.left_projection[:, :3]
    images = [distorted(i, RIG, terms, model == "equidistant") for i in (scene.left, scene.right)]
    pair = [camera_info(side, (480, 300), k, terms, model=said) for side in ("left", "right")]
    return images, StereoCalibration(*pair, flat(APART), None, "rig.yml", names_model)


@pytest.mark.parametrize("names_model", [False, True])
@pytest.mark.parametrize(("terms", "model"), [(FISHEYE, "equidistant"), (PINHOLE, "plumb_bob")])
def test_the_images_tell_a_fisheye_from_a_pinhole(scene, terms, model, names_model):
    images, stereo = through(scene, terms, model, "plumb_bob", names_model)
    front_end = FrontEnd(CameraSettings())
    front_end.from_images(*(np.zeros_like(image) for image in images), stereo)
    frame = front_end.from_images(*images, stereo, 1)
    rig = frame.rig
    warp = (rig.left_projection[:, :3] @ np.linalg.inv(RIG.left_projection[:, :3]))[:2]
    expected = cv2.warpAffine(scene.left, warp, (480, 300), borderMode=cv2.BORDER_REPLICATE)
    assert cv2.absdiff(frame.left, expected).mean() < 4
    assert not frame.problems


def test_a_fisheyes_correction_is_taken_after_a_dark_start(scene):
    images, stereo = through(scene, FISHEYE, "equidistant", "plumb_bob", False)
    learned = FrontEnd(CameraSettings()).from_images(*images, stereo).drift.applied
    front_end = FrontEnd(CameraSettings(correction=learned))
    for number, pair in enumerate(([0 * image for image in images], images)):
        assert learned.is_for(front_end.from_images(*pair, stereo, number).rig)
    images, _ = through(scene, PINHOLE, "plumb_bob", "plumb_bob", False)
    with pytest.raises(CalibrationError, match="another calibration"):
        FrontEnd(CameraSettings(correction=learned)).from_images(*images, stereo)


def test_another_lenss_calibration_is_noticed(scene):
    images, stereo = through(scene, PINHOLE, "plumb_bob", "plumb_bob", True)
    images[1] = distorted(scene.right, RIG, [0.5, 0, 0, 0])
    frame = FrontEnd(CameraSettings()).from_images(*images, stereo)
    assert "rig.yml does not fit the images" in frame.problems["calibration"].text


@pytest.mark.parametrize("has_tf", [True, False])
def test_raw_fisheyes_whose_p_is_their_own_k(scene, has_tf, tmp_path):
    """Both CameraInfos name the left frame, so only the images' frames lead to TF."""
    turn = cv2.Rodrigues(np.array([0.02, 0, 0.01]) * has_tf)[0]
    lower = replace(RIG, cy=RIG.cy + 5)
    images = [
        distorted(scene.left, RIG, FISHEYE, True),
        distorted(np.roll(scene.right, 5, axis=0), lower, FISHEYE, True, turn),
    ]
    lens = {"distortion_model": "equidistant", "d": [*FISHEYE, 0]}
    calibration = infos(RIG, **lens)[0], infos(lower, **lens)[1]
    links = [("eye1", "eye2", rigid(turn, (RIG.baseline, 0, 0)))] * has_tf
    frame = frame_of(tmp_path, images, calibration, links, ("eye1", "eye2"), ("eye1", "eye1"))
    assert frame.rig.baseline == pytest.approx(RIG.baseline)
    assert frame.row_error < 0.3
