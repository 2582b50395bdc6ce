"""Each form of CameraInfo must put a known point at its true place."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from stereo3d_ros.camera.alignment import measure_alignment
from stereo3d_ros.camera.camera_info import (
    CalibrationError,
    CameraInfo,
    calibrate,
    looks_rectified,
)
from stereo3d_ros.geometry import StereoRig, rigid, transform_points
from stereo3d_ros.text import read_yaml
from support.camera_messages import distorted, infos, shifted_pair

RIG = StereoRig(400, 400, 322, 236, 0.2, 640, 480)
SIZE = 640, 480
POINT = np.array([0.9, -0.5, 2.0])
APART = rigid(np.eye(3), (-0.2, 0, 0))
LENSES = {
    "plumb_bob": [-0.2, 0.05, 0.001, -0.001, 0],
    "rational_polynomial": [-0.1, 0.02, 0.001, 0, 0, 0.1, 0.01, 0],
    "equidistant": [0.05, -0.02, 0, 0],
}


def camera_infos(rig=RIG, **changes):
    return [
        replace(
            CameraInfo(
                side,
                rig.width,
                rig.height,
                "plumb_bob",
                *(tuple(np.ravel(info[name])) for name in "dkrp"),
            ),
            **changes,
        )
        for side, info in zip(("left", "right"), infos(rig), strict=True)
    ]


def spots(rig=RIG):
    v, u = np.indices((rig.height, rig.width))
    pixels = [
        transform_points(p, POINT)[:2] / POINT[2]
        for p in (rig.left_projection, rig.right_projection)
    ]
    return [np.exp(-((u - x) ** 2 + (v - y) ** 2) / 32).astype(np.float32) for x, y in pixels]


def located(pair, images, **options):
    calibration = calibrate(*pair, *(image.shape[::-1] for image in images), **options)
    moments = [cv2.moments(image.clip(0)) for image in calibration.rectify(*images)]
    (u, v), (right_u, right_v) = ((m["m10"] / m["m00"], m["m01"] / m["m00"]) for m in moments)
    assert v == pytest.approx(right_v, abs=0.2)
    point = calibration.rig.optical_from_disparity @ (u, v, u - right_u, 1)
    return transform_points(calibration.image_from_optical, point[:3] / point[3])


def test_a_rectified_pair_is_passed_through_whatever_its_raw_lens_was():
    calibration = calibrate(
        *camera_infos(d=(0.3,) * 8, model="proprietary"), SIZE, SIZE, rectified=True
    )
    assert (calibration.rig, calibration.rectifier) == (RIG, None)
    assert calibrate(*camera_infos(), SIZE, SIZE, rectified=False).rectifier is None


def test_the_baseline_is_the_difference_of_the_two_and_principal_points_may_differ():
    rig = replace(RIG, right_cx=340)
    pair = [replace(i, p=(*i.p[:3], i.p[3] + 44, *i.p[4:])) for i in camera_infos(rig)]
    assert located(pair, spots(rig), rectified=True) == pytest.approx(POINT, abs=1e-3)


@pytest.mark.parametrize("source", ["p", "tf", "parameter"])
@pytest.mark.parametrize(
    ("model", "d"),
    [
        *LENSES.items(),
        ("rational_polynomial", [*LENSES["rational_polynomial"], 0.002, 0, 0.001, 0, 0.01, 0.005]),
    ],
)
def test_raw_images_are_rectified(model, d, source):
    pair = camera_infos(model=model, d=tuple(d), **({} if source == "p" else {"p": (0,) * 12}))
    images = [distorted(image, RIG, d, model == "equidistant") for image in spots()]
    options = {"p": {}, "tf": {"lookup": lambda *_: APART}, "parameter": {"baseline": 0.2}}[source]
    # With no P the images cannot have been rectified, whatever their topic is called.
    assert located(pair, images, rectified=source != "p", **options) == pytest.approx(
        POINT, abs=0.02
    )


def test_results_come_out_in_the_raw_images_frame():
    turns = [cv2.Rodrigues(np.array(each))[0] for each in ([0.02, 0.04, 0.01], [-0.01, 0.0, 0.03])]
    pair = [replace(i, r=tuple(r.ravel())) for i, r in zip(camera_infos(), turns, strict=True)]
    images = [distorted(i, RIG, [0.0] * 5, rotation=r) for i, r in zip(spots(), turns, strict=True)]
    assert located(pair, images, rectified=False) == pytest.approx(turns[0].T @ POINT, abs=0.01)


@pytest.mark.parametrize("rectified", [True, False])
@pytest.mark.parametrize(
    ("binning", "regions"),
    [
        ((2, 2), [(0, 0, 0, 0)] * 2),
        ((1, 2), [(0, 0, 640, 480)] * 2),
        ((1, 1), [(100, 40, 500, 300)] * 2),
        ((2, 2), [(100, 40, 500, 300), (60, 40, 500, 300)]),
        ((1, 1), [(100, 40, 500, 300), (80, 20, 480, 320)]),
    ],
)
def test_binning_and_regions_of_interest(binning, regions, rectified):
    pair, images = [], []
    for info, image, (x, y, w, h) in zip(camera_infos(), spots(), regions, strict=True):
        pair.append(replace(info, binning=binning, roi=(x, y, w, h)))
        part = image[y : y + h, x : x + w] if w else image
        images.append(cv2.resize(part, None, None, *(1 / n for n in binning), cv2.INTER_AREA))
    assert located(pair, images, rectified=rectified) == pytest.approx(POINT, abs=1e-3)


def test_a_rectified_region_is_the_raw_one_mapped():
    """P has 1.1 times K's focal length, so the region grows about the principal point."""
    k = (400 / 1.1, 0, 322, 0, 400 / 1.1, 236, 0, 0, 1)
    pair = camera_infos(k=k, roi=(117, 81, 440, 300), rectify_roi=True)
    images = [image[66:395, 97:580] for image in spots()]
    assert located(pair, images, rectified=True) == pytest.approx(POINT, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"width": 1280, "height": 960}, "640x480, but left/camera_info is for 1280x960"),
        ({"binning": (2, 2)}, "320x240 after its roi and binning"),
        ({"width": 0, "height": 0}, "is for 0x0"),
        ({"roi": (100, 0, 640, 480)}, "does not lie within"),
        ({"model": "double_sphere", "d": (0.1, 0.2)}, "double_sphere"),
        ({"p": (float("nan"),) * 12}, "NaN"),
        ({"p": (0,) * 12}, "TF has no transform from 'left' to 'right'"),
    ],
)
def test_what_cannot_be_used_says_why(changes, words):
    with pytest.raises(CalibrationError, match=words):
        calibrate(*camera_infos(**changes), SIZE, SIZE, rectified=False)


@pytest.mark.parametrize(
    ("offset", "words"),
    [((0.2, 0, 0), "swapped"), ((-120, 0, 0), "millimetres"), ((0, 0, 0.2), "optical frames")],
)
def test_a_baseline_from_tf_is_checked_too(offset, words):
    pair = camera_infos(p=tuple(RIG.left_projection.ravel()))
    with pytest.raises(CalibrationError, match=words):
        calibrate(*pair, SIZE, SIZE, rectified=True, lookup=lambda *_: rigid(np.eye(3), offset))


def test_ros_1_spells_the_matrices_in_capitals():
    fields = infos(RIG)[0]
    message = SimpleNamespace(
        **{
            name.upper() if len(name) == 1 else name: np.ravel(v) if len(name) == 1 else v
            for name, v in fields.items()
        },
        header=SimpleNamespace(frame_id="left"),
        binning_x=0,
        binning_y=0,
        roi=SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0, do_rectify=False),
    )
    assert CameraInfo.from_message(message) == camera_infos()[0]


def test_topic_names_tell_rectified_images():
    assert all(
        map(
            looks_rectified,
            ["/l/image_rect", "/infra1/image_rect_raw", "/l/color/rect/image", "/Rectified/l"],
        )
    )
    assert not any(
        map(looks_rectified, ["/l/image_raw", "/l/image", "/direct/l", "/l/image_unrect"])
    )


def test_eurocs_real_lenses_line_up_only_once_rectified(shared_data):
    folders = [shared_data / "rigs" / "euroc" / name for name in ("cam0", "cam1")]
    sensors = [read_yaml(folder / "sensor.yaml") for folder in folders]
    images = [cv2.imread(str(min((folder / "data").iterdir())), 0) for folder in folders]
    pair = []
    for folder, sensor in zip(folders, sensors, strict=True):
        fx, fy, cx, cy = sensor["intrinsics"]
        d, k = tuple(sensor["distortion_coefficients"]), (fx, 0, cx, 0, fy, cy, 0, 0, 1)
        pair.append(CameraInfo(folder.name, 752, 480, "plumb_bob", d, k, (0,) * 9, (0,) * 12))
    left, right = (np.reshape(sensor["T_BS"]["data"], (4, 4)) for sensor in sensors)
    size = 752, 480
    calibration = calibrate(
        *pair, size, size, rectified=False, lookup=lambda *_: np.linalg.inv(right) @ left
    )

    assert calibration.rig.baseline == pytest.approx(0.11, abs=0.001)
    assert measure_alignment(*images, calibration.rig).row_error > 5
    rectified = calibration.rectify(*images)
    row_error, swapped = measure_alignment(*rectified, calibration.rig)
    assert row_error < 0.5
    assert not swapped
    assert measure_alignment(*rectified[::-1], calibration.rig).swapped


def test_alignment_says_nothing_without_texture_and_is_not_fooled_by_a_chequerboard():
    left, _ = shifted_pair(RIG)
    assert measure_alignment(left, np.zeros_like(left), RIG) is None
    board = (np.indices((480, 700)) // 16).sum(axis=0) % 2 * 200
    noise = np.random.default_rng(0).integers(0, 30, (2, 480, 640))
    for disparity in (5, 20, 28):
        pair = (np.array([board[:, :640], board[:, disparity : disparity + 640]]) + noise).astype(
            np.uint8
        )
        found = measure_alignment(*pair, RIG)
        assert found is None or (not found.swapped and found.row_error < 1.5)
