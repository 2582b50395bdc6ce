from dataclasses import replace

import cv2
import numpy as np
import pytest

from stereo3d_ros import Stereo3DError, StereoRig
from stereo3d_ros.geometry import project
from stereo3d_ros.model.correction import RowShift
from stereo3d_ros.perception.preprocessor import Preprocessor
from support.ideal import ROBOT_RIG, SPEC, textured_pair


def rig_of(width, height, fx=None, baseline=0.12, **more):
    fx = fx or width * 0.6
    return StereoRig(fx, fx, width / 2, height / 2, baseline, width, height, **more)


@pytest.mark.parametrize(
    ("size", "seen", "padded"),
    [
        ((1242, 375), (1242, 288), (1248, 288)),
        ((1224, 370), (1224, 288), (1248, 288)),
        ((640, 480), (640, 480), (640, 480)),
        ((752, 480), (752, 480), (768, 480)),
        ((1280, 720), (797, 448), (800, 448)),
        ((1920, 1200), (768, 480), (768, 480)),
        ((621, 187), (621, 187), (640, 192)),
        ((48, 40), (48, 40), (64, 64)),
    ],
)
def test_usual_sizes(size, seen, padded):
    view = Preprocessor(rig_of(*size), SPEC)
    assert ((view.rig.width, view.rig.height), view.input_size) == (seen, padded)


def test_any_rig_fits_the_budget_and_keeps_its_shape():
    random = np.random.default_rng(0)
    for _ in range(100):
        width = int(random.integers(200, 8193))
        height = int(np.clip(width / random.uniform(0.5, 5), 200, 8192))
        camera = rig_of(width, height, width * random.uniform(0.4, 1), random.uniform(0.05, 0.6))
        view = Preprocessor(camera, SPEC)
        assert np.prod(view.input_size) <= 1.03 * np.prod(SPEC.input_size)
        assert all(side % 32 == 0 and 64 <= side <= 2048 for side in view.input_size)
        assert view.scale <= 1
        assert view.rig.fy == pytest.approx(view.rig.fx, rel=0.01)
        kept = view.rig.height / view.rig.fy / (height / camera.fy)
        assert kept >= (0.75 if width > 2.5 * height else 1) - 1e-9
        assert view.near_limit <= 2.51


def test_a_long_lens_is_shrunk_until_near_things_can_be_matched():
    view = Preprocessor(rig_of(640, 480, fx=1600, baseline=0.6), SPEC)
    assert (view.scale, view.near_limit) == pytest.approx((0.5, 2.5))


def test_a_model_with_planes_of_depth_sees_nothing_before_the_first():
    assert (
        Preprocessor(rig_of(640, 480, fx=400, baseline=0.1), replace(SPEC, min_depth=2)).near_limit
        == 2
    )


@pytest.mark.parametrize(
    "camera",
    [
        rig_of(1242, 375),
        rig_of(640, 480, right_cx=331.5),
        rig_of(1920, 1200, right_cx=930),
        rig_of(2484, 750),
        replace(rig_of(1281, 721), fy=900),
    ],
)
def test_a_point_is_in_the_input_where_the_seen_rig_says(camera):
    view, point = Preprocessor(camera, SPEC), np.array([0.7, 0.3, 3.0])
    v, u = np.indices((camera.height, camera.width), np.float32)
    images = []
    for projection in (camera.left_projection, camera.right_projection):
        x, y = project(point, projection)
        images.append((255 * np.exp(-((u - x) ** 2 + (v - y) ** 2) / 60)).astype(np.uint8))
    inputs = view.inputs(*view.fit(*images))
    for side in ("left", "right"):
        moments = cv2.moments(inputs[side][0, ..., 0])
        found = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
        assert np.allclose(
            found, project(point, getattr(view.rig, f"{side}_projection")), atol=0.06
        )


def test_shrinking_does_not_alias():
    camera = rig_of(1920, 1200)
    stripes = np.tile(np.uint8([0, 255]), (1200, 960))
    assert np.ptp(Preprocessor(camera, SPEC).fit(stripes, stripes)[0]) < 10


@pytest.mark.parametrize("channels", [1, 3])
def test_every_form_of_one_image_gives_one_input(channels):
    view = Preprocessor(ROBOT_RIG, replace(SPEC, channels=channels))
    grey = textured_pair(ROBOT_RIG)[0]
    colour = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    frozen = np.frombuffer(grey.tobytes(), np.uint8).reshape(grey.shape)
    forms = [grey[..., None], colour, colour[..., ::-1], colour[..., 1], np.asfortranarray(grey)]
    for form in (*forms, frozen, cv2.cvtColor(grey, cv2.COLOR_GRAY2BGRA)):
        image = view.inputs(*view.fit(form, form))["left"]
        assert image.shape == (1, 480, 640, channels) and image.flags.c_contiguous
        assert (image[0] == grey[..., None]).all()


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (None, "cv2.imread"),
        (np.zeros((480, 640), np.float32), "Give uint8"),
        (np.zeros((3, 480, 640), np.uint8), "Give uint8"),
        (np.zeros((240, 320), np.uint8), "right image is 320x240.*640x480"),
    ],
)
def test_a_wrong_image_is_named(image, words):
    with pytest.raises(Stereo3DError, match=words):
        Preprocessor(ROBOT_RIG, SPEC).fit(np.zeros((480, 640), np.uint8), image)


@pytest.mark.parametrize("size", [(20, 20), (8192, 40)])
def test_images_that_cannot_be_matched_are_refused(size):
    with pytest.raises(Stereo3DError, match="too small or too narrow"):
        Preprocessor(rig_of(*size, fx=300), SPEC)


@pytest.mark.parametrize(("middle", "spread"), [(0, 0), (0.4, 4), (-17.3, 1), (30, 0), (-900, 2)])
def test_a_row_shift_is_linear_interpolation_with_the_edge_repeated(middle, spread):
    random = np.random.default_rng(0)
    image = random.integers(0, 256, (12, 80), np.uint8)
    shifts = (middle + spread * random.uniform(-1, 1, image.shape)).astype(np.float32)
    columns = np.arange(80)
    rows = zip(image, shifts, strict=True)
    exact = np.array([np.interp(columns + shift, columns, row) for row, shift in rows])
    assert np.abs(RowShift(shifts)(image) - exact).max() < 0.51
    colour = RowShift(shifts)(np.dstack([image] * 3))
    assert np.abs(colour - exact[..., None]).max() < 0.51
