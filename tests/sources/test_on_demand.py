"""Images that are decoded, rectified and shrunk only as far as something reads them."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from stereo3d_ros import Mounting, StereoRig
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.frame import images_of
from stereo3d_ros.camera.front_end import FrontEnd, locate
from stereo3d_ros.camera.images import decode_pair
from stereo3d_ros.camera.raw_image import RawImage
from stereo3d_ros.camera.rectified_image import RectifiedImage, Warp
from stereo3d_ros.camera.settings import CameraSettings
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.channels import as_grey
from stereo3d_ros.perception.step import PerceptionStep
from stereo3d_ros.sources.frame import with_details
from support.camera_messages import raw
from support.recordings import checksum_detector

HEADER = SimpleNamespace(frame_id="camera", stamp=SimpleNamespace(sec=1, nanosec=0))


def picture(width, height):
    seeds = np.random.default_rng(0).integers(60, 200, (height // 16, width // 16, 3), np.uint8)
    return cv2.resize(seeds, (width, height))


def jpeg(pixels):
    return SimpleNamespace(header=HEADER, format="jpeg", data=cv2.imencode(".jpg", pixels)[1])


@pytest.mark.parametrize(
    ("size", "views", "decoded"),
    [((1280, 720), 2, (720, 1280)), ((1920, 1080), 2, (540, 960)), ((1920, 1080), 1, (540, 1920))],
)
def test_a_jpeg_is_decoded_once_to_grey_until_its_colour_is_read(size, views, decoded, monkeypatch):
    rig = StereoRig(900, 900, size[0] / 2, size[1] / 2, 0.12, *size, mounting=Mounting(1))
    pair = [np.roll(picture(*size), -shift, 1) for shift in (0, 12)]
    messages = list(map(jpeg, pair)) if views == 2 else [jpeg(np.hstack(pair))] * 2
    images, imdecode = [], cv2.imdecode
    monkeypatch.setattr(cv2, "imdecode", lambda *a: images.append(imdecode(*a)) or images[-1])
    settings = CameraSettings(
        mounting=rig.mounting, correction=Correction(rig, (0.1, 0, 0, 0, 0, 0))
    )
    frame = FrontEnd(settings).from_messages(*messages, StereoCalibration.from_rig(rig))
    frame = with_details(locate(frame, "odom", lambda *_: np.eye(4)))
    detector = checksum_detector()
    detector.spec = replace(detector.spec, channels=1)
    assert not PerceptionStep(detector)(frame).scene.blind
    assert [image.shape for image in images] == [decoded] * views

    assert cv2.absdiff(frame.left, pair[0]).mean() < 2 and frame.left is frame.left
    lazy = detector.graph_inputs(*images_of(frame), frame.rig)
    full = detector.graph_inputs(frame.left, frame.right, frame.rig)
    assert all(np.abs(lazy[name] - full[name].astype(float)).mean() < 1 for name in full)


def test_a_pickled_frame_holds_its_two_arrays_and_not_what_made_them():
    rig, left = StereoRig(300, 300, 160, 120, 0.1, 320, 240), as_grey(picture(320, 240))
    front_end = FrontEnd(CameraSettings(correction=Correction(rig, (0.5, 0, 0, 0, 0, 0))))
    pair = left, np.roll(left, -12, 1)
    frame = with_details(front_end.from_images(*pair, StereoCalibration.from_rig(rig)))
    content = pickle.dumps(frame)
    assert len(content) < 2.1 * left.nbytes
    assert np.array_equal(images_of(pickle.loads(content)), (frame.left, frame.right))


@pytest.mark.parametrize("encoding", ["bgr8", "rgb8", "bgra8", "rgba8", "yuyv", "rgb16"])
def test_the_grey_is_that_of_the_colour(encoding):
    message = SimpleNamespace(**raw(picture(96, 64), encoding, 7))
    image = decode_pair(message, message)[0]
    assert np.array_equal(image.grey(), as_grey(image.pixels))


@pytest.mark.parametrize("size", [(320, 240), (641, 483), (1000, 602)])
@pytest.mark.parametrize("is_warped", [False, True])
def test_a_point_is_where_it_belongs_at_every_size(size, is_warped):
    rig, spot = StereoRig(300, 300, 160, 120, 0.1, *size), np.multiply(size, 0.7)
    correction = Correction(rig, (2, 3, 0, 1, 0, 0), (-1, 0, 2, 3, 0, 0))
    x, y = correction.sources(spot[None])[0] if is_warped else spot
    v, u = np.indices(size[::-1])
    pixels = np.uint8(255 * np.exp(-((u - x) ** 2 + (v - y) ** 2) / 200))
    image = RectifiedImage(RawImage(pixels), Warp.correcting(correction) if is_warped else None)
    views = [(image.reduced(n), 1 / n, 0) for n in (1, 2, 3)]
    views += [(image.grey(to, 9), np.divide(to, size), 9) for to in (size, (200, 150), (120, 90))]
    for grey, scale, top in views:
        moments = cv2.moments(grey)
        found = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + (0, top)
        assert found == pytest.approx((spot + 0.5) * scale - 0.5, abs=0.06)
