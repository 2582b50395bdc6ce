import json
import os
import struct
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stereo3d_ros.camera.images import decode_pair
from stereo3d_ros.camera.pixels import ImageError, decode_compressed
from support.camera_messages import BAYER, ENCODINGS, compressed, raw

SEEDS = np.random.default_rng(0).integers(20, 236, (3, 4, 3), np.uint8)
PICTURE = cv2.resize(SEEDS, (96, 64), interpolation=cv2.INTER_LINEAR)
GREY = cv2.cvtColor(PICTURE, cv2.COLOR_BGR2GRAY)


def decoded(fields):
    message = SimpleNamespace(**fields)
    return decode_pair(message, message)[0].pixels


def error_from(image):
    expected = PICTURE if image.ndim == 3 else GREY
    assert (image.shape, image.dtype) == (expected.shape, np.uint8)
    return np.abs(image.astype(int) - expected).mean()


@pytest.mark.parametrize("padding", [0, 7])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_gives_the_same_picture(encoding, padding):
    fields = raw(PICTURE, encoding, padding)
    if encoding == "nv24":  # its chroma rows are twice as long, padding and all
        rows = raw(PICTURE, encoding)["data"].reshape(-1, 96)
        planes = (
            np.pad(rows[:64], [(0, 0), (0, padding)]),
            np.pad(rows[64:].reshape(64, -1), [(0, 0), (0, 2 * padding)]),
        )
        fields["data"] = np.concatenate([plane.ravel() for plane in planes])
    lossy = encoding.startswith(("bayer", "nv")) or "y" in encoding
    assert error_from(decoded(fields)) <= (2 if lossy else 0)


@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
@pytest.mark.parametrize("big_endian", [False, True])
def test_a_sensor_may_fill_only_part_of_sixteen_bits(bits, big_endian):
    assert error_from(decoded(raw(PICTURE, "mono16", big_endian=big_endian, bits=bits))) == 0


def test_both_images_of_a_pair_get_one_scale():
    dim, bright = (
        SimpleNamespace(**raw(each, "mono16", bits=12)) for each in (PICTURE // 5, PICTURE)
    )
    assert decode_pair(dim, bright)[0].pixels.max() < 50


@pytest.mark.parametrize("encoding", ["mono8", "bgr8"])
def test_common_encodings_are_not_copied(encoding):
    fields = raw(PICTURE, encoding, padding=4)
    assert np.shares_memory(decoded(fields), fields["data"])


@pytest.mark.parametrize(
    ("pixels", "codec", "described", "tolerance"),
    [
        (PICTURE, "png", "png", 0),
        (GREY, "png", "mono8; png compressed ", 0),
        (PICTURE, "tiff", "bgr8; tiff compressed ", 0),
        (PICTURE[..., ::-1], "tiff", "rgb8; tiff compressed ", 0),
        (GREY, "jpg", "bayer_rggb8; jpeg compressed mono8", 2),
        (PICTURE, "jpg", "rgb8; jpeg compressed bgr8", 2),
        (PICTURE, "jpg", "", 2),
        (PICTURE[..., ::-1], "png", "rgb8; png compressed rgb8", 0),
        (np.dstack([PICTURE, GREY]), "png", "png", 0),
        (GREY.astype(np.uint16) * 257, "png", "mono16; png compressed ", 0),
        *(
            (
                raw(PICTURE, f"bayer_{p}8")["data"].reshape(64, 96),
                "png",
                f"bayer_{p}8; png compressed ",
                2,
            )
            for p in BAYER
        ),
    ],
)
def test_compressed_images(pixels, codec, described, tolerance):
    image = decoded(compressed(pixels, codec, described))
    assert image.ndim == (2 if "mono" in described else 3)
    assert error_from(image) <= tolerance


def cut(fields):
    return {**fields, "data": fields["data"][: len(fields["data"]) * 3 // 4]}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (cut(raw(PICTURE)), "13824 bytes, but 18432"),
        (cut(raw(PICTURE, "nv21")), "bytes"),
        ({**raw(PICTURE), "step": 96}, "step is 96"),
        ({**raw(PICTURE), "height": 0}, "empty"),
        ({**raw(PICTURE), "height": 8193}, "limit of 8192"),
        ({**raw(PICTURE), "encoding": "bgr9"}, "bgr9"),
        (cut(compressed(PICTURE, "jpg")), "cut short"),
        (cut(compressed(PICTURE, "png")), "damaged"),
        (compressed(PICTURE, "bmp"), "not JPEG, PNG or TIFF"),
        (compressed(GREY, "png", "16UC1; compressedDepth png"), "depth image"),
        (compressed(GREY.astype(np.float32), "tiff"), "float32"),
    ],
)
def test_a_bad_image_names_its_fault(fields, words):
    with pytest.raises(ImageError, match=words):
        decoded(fields)


@pytest.mark.parametrize("codec", ["png", "jpg", "tiff"])
def test_a_huge_compressed_image_is_refused_before_it_is_decoded(codec):
    data = compressed(np.zeros((600, 8200), np.uint8), codec)["data"]
    tracemalloc.start()
    with pytest.raises(ImageError, match="8200x600"):
        decode_compressed(data)
    assert tracemalloc.get_traced_memory()[1] < 600 * 8200 / 4
    tracemalloc.stop()


def test_a_jpegs_thumbnail_does_not_stand_in_for_its_size():
    thumbnail, large = (
        compressed(np.zeros(s, np.uint8), "jpg")["data"].tobytes() for s in [(8, 8), (8, 9000)]
    )
    segment = b"\xff\xe1" + struct.pack(">H", len(thumbnail) + 2) + thumbnail
    with pytest.raises(ImageError, match="9000x8"):
        decode_compressed(large[:2] + segment + large[2:])


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.sampled_from(ENCODINGS), *[st.integers(0, 9)] * 2, st.integers(0, 80), st.integers(0, 700)
)
def test_any_header_gives_an_image_of_that_size_or_an_image_error(
    encoding, width, height, step, size
):
    fields = {"encoding": encoding, "width": width, "height": height, "step": step}
    try:
        image = decoded({**fields, "is_bigendian": 0, "data": bytes(size)})
    except ImageError:
        return
    assert image.shape[:2] == (height, width)


def test_an_unknown_encoding_goes_to_cv_bridge(monkeypatch):
    """Against a stand-in, since today's cv_bridge knows no picture that we do not."""
    bridge = SimpleNamespace(imgmsg_to_cv2=lambda message, wanted: {"bgr8": PICTURE}[wanted])
    monkeypatch.setitem(sys.modules, "cv_bridge", SimpleNamespace(CvBridge=lambda: bridge))
    assert error_from(decoded({**raw(PICTURE), "encoding": "future8"})) == 0


ORACLE = """
import json, sys
from cv_bridge import CvBridge, CvBridgeError
from sensor_msgs.msg import Image
answers = {}
for fields in json.load(sys.stdin):
    message = Image(**{**fields, "data": bytes(fields["data"])})
    try:
        answers[message.encoding] = CvBridge().imgmsg_to_cv2(message, "bgr8").tolist()
    except (CvBridgeError, RuntimeError):
        pass
json.dump(answers, sys.stdout)
"""


def test_the_real_cv_bridge_agrees():
    """In the system's Python, since its cv_bridge is built for the system's NumPy."""
    python = "/usr/bin/python3"
    env = os.environ if "ROS_DISTRO" in os.environ else {}
    if (
        not os.access(python, os.X_OK)
        or subprocess.run(
            [python, "-c", "import cv_bridge, sensor_msgs"], env=env, capture_output=True
        ).returncode
    ):
        pytest.skip("no cv_bridge: apt install python3-cv-bridge python3-sensor-msgs")
    picture = np.random.default_rng(1).integers(0, 256, (12, 16, 3), np.uint8)
    messages = {encoding: raw(picture, encoding) for encoding in ENCODINGS}
    question = [
        {**each, "is_bigendian": 0, "data": each["data"].tolist()} for each in messages.values()
    ]
    done = subprocess.run(
        [python, "-c", ORACLE],
        input=json.dumps(question),
        env=env,
        capture_output=True,
        text=True,
        check=True,
    )
    answers = json.loads(done.stdout)

    assert {"mono16", "rgb8", "rgba16", "yuv422", *(f"bayer_{p}8" for p in BAYER)} <= answers.keys()
    for encoding, theirs in answers.items():
        difference = np.atleast_3d(decoded(messages[encoding])) - np.array(theirs)
        assert np.abs(difference).max() <= 1, encoding


@pytest.mark.filterwarnings("ignore::UserWarning")  # Pillow's, of a TIFF's damaged tags
@pytest.mark.parametrize("codec", ["png", "jpg", "tiff"])
def test_a_damaged_header_gives_an_image_or_an_image_error(codec):
    whole, rng = compressed(PICTURE[:8, :8], codec)["data"], np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        data = whole.copy()
        data[rng.integers(len(data), size=3)] = rng.integers(256, size=3)
        try:
            assert decode_compressed(data).size
        except ImageError:
            refused += 1
    assert refused
