"""Drivers that pack their images with zstd, or stamp nothing, over real DDS."""

import struct

import numpy as np
import pytest

from stereo3d_ros.camera.images import zstd
from stereo3d_ros.camera.pairing import SIDES
from stereo3d_ros.messages import header
from support import yard
from support.camera_messages import COMPRESSED, raw
from support.robot import FRAMES, Robot, centres

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def robot():
    with Robot(yard.MOUNTED, recorded="checksum", listen=["~/detections"]) as robot:
        robot.ready().calibrate(yard.INFOS)
        yield robot


def test_with_zero_stamps_a_lost_image_costs_only_its_own_pair(robot):
    pairs = [[raw(np.roll(each, 8 * n, 1)) for each in yard.PICTURES] for n in range(3)]
    expected = [centres(robot.detect(pair)) for pair in pairs]
    assert not np.array_equal(*expected[1:])
    heard = robot.inbox["~/detections"]

    def unstamped(pair):
        robot.spin(0.3)
        heard.clear()
        robot.send_images(pair, 0)

    for _ in range(3):  # which shows the node the period
        unstamped(pairs[0])
    unstamped([None, pairs[1][1]])
    for number in (2, 1):
        unstamped(pairs[number])
        assert np.array_equal(centres(robot.wait(lambda: heard)[-1]), expected[number])


def test_the_zstd_transport_gives_the_raw_images_result(robot):
    expected, stamp = centres(robot.detect(yard.IMAGES)), robot.stamp()
    robot.withdraw("left/image_rect", "right/image_rect")
    for side, image in zip(SIDES, yard.IMAGES, strict=True):
        encoding = image["encoding"].encode()
        sizes = image["height"], image["width"], 0, image["step"], len(encoding)
        data = struct.pack("<IIBII", *sizes) + encoding + zstd.compress(image["data"].tobytes())
        fields = {"format": "zstd", "data": np.frombuffer(data, np.uint8)}
        head = {"header": header(stamp, FRAMES[side])}
        robot.publish(f"{side}/image_rect/zstd", COMPRESSED, head | fields)
    assert np.array_equal(centres(robot.answer("~/detections", stamp)), expected)
