"""Bags as real cameras record them."""

from itertools import chain

import cv2
import numpy as np
import pytest

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Mounting, rigid
from stereo3d_ros.messages import header, transform
from stereo3d_ros.outputs.bag_writer import Message
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.bags import BagTopic
from stereo3d_ros.sources.bags.topics import find_images, find_infos
from support import recordings
from support.recordings import (
    BASELINE,
    P_LEFT,
    PERIOD_NS,
    START_NS,
    camera_messages,
    frames_of,
    numbers_of,
    write_bag,
)

TF = "tf2_msgs/msg/TFMessage"


def topics(names):
    def kind(name):
        image = "CompressedImage" if "compressed" in name else "Image"
        return f"sensor_msgs/msg/{'CameraInfo' if 'info' in name else image}"

    return {name: BagTopic(kind(name), 5) for name in names}


@pytest.mark.parametrize(
    ("image", "info", "sides", "others"),
    [
        (
            "/stereo/{}/image_rect",
            "/stereo/{}/camera_info",
            ("left", "right"),
            ["/stereo/{}/image_raw"],
        ),
        ("{}/image_raw/compressed", "{}/camera_info", ("left", "right"), []),
        (
            "/zed/{}/color/rect/image",
            "/zed/{}/color/rect/camera_info",
            ("left", "right"),
            ["/zed/{}/color/raw/image", "/zed/{}/color/raw/camera_info", "/zed/{}/gray/rect/image"],
        ),
        (
            "/zed/{}/image_rect_color",
            "/zed/{}/camera_info",
            ("left", "right"),
            ["/zed/{}_raw/image_raw_color", "/zed/{}_raw/camera_info", "/zed/{}/depth"],
        ),
        (
            "/depth_camera/{}/image_rect_raw",
            "/depth_camera/{}/camera_info",
            ("infra1", "infra2"),
            ["/depth_camera/color/image_raw", "/depth_camera/color/camera_info"],
        ),
        ("/t265/{}/image_raw", "/t265/{}/camera_info", ("fisheye1", "fisheye2"), []),
        ("/{}/image_raw", "/{}/camera_info", ("cam0", "cam1"), []),
        (
            "/kitti/camera_color_{}/image_raw",
            "/kitti/camera_color_{}/camera_info",
            ("left", "right"),
            [],
        ),
        ("/left_arm/cam_{}/image", "/left_arm/cam_{}/camera_info", ("l", "r"), []),
        ("/image_{}", "/info_{}", ("left", "right"), []),
    ],
)
def test_the_stereo_topics_are_found(image, info, sides, others):
    known = topics(name.format(side) for name in (image, info, *others) for side in sides)
    images = find_images(known, None, None)
    assert images == tuple(map(image.format, sides))
    assert find_infos(known, images, None, None) == tuple(map(info.format, sides))


def test_several_cameras_are_listed_and_one_can_be_chosen(tmp_path):
    cameras = (camera_messages(2, f"/{n}/{{}}/image_rect", f"/{n}/{{}}/camera_info") for n in "ab")
    bag = write_bag(tmp_path / "bag", chain(*cameras))
    with pytest.raises(
        Stereo3DError, match=r"--left /a/left/image_rect --right .*; --left /b/left"
    ):
        open_source(bag)
    assert numbers_of(frames_of(bag, left="b/left/image_rect")) == [0, 1]
    with pytest.raises(Stereo3DError, match=r"no image messages on /c. It has them on: /a/left"):
        open_source(bag, left="/c")


def test_a_bag_without_camera_info_needs_a_file(tmp_path):
    bag = write_bag(tmp_path / "a.bag", camera_messages(2, "/{}/image_raw", None, ("cam0", "cam1")))
    with pytest.raises(Stereo3DError, match=r"no CameraInfo for /cam0/image_raw.*--calibration"):
        open_source(bag)
    calibration = recordings.write(tmp_path / "calib.txt", recordings.kitti_calibration())
    frames = frames_of(bag, calibration=[calibration])
    assert [frame.name for frame in frames] == ["000000", "000001"]
    assert frames[0].rig.baseline == pytest.approx(BASELINE)


def changed(count, change):
    """`change(message, frame number)` may edit the message; it is left out if that gives False."""
    for message, logged_ns in camera_messages(count):
        if change(message, (logged_ns - START_NS) // PERIOD_NS) is not False:
            yield message, logged_ns


def test_camera_info_that_is_sent_once_and_late_serves_every_frame(tmp_path):
    messages = changed(12, lambda message, n: "image" in message.topic or n == 10)
    assert numbers_of(frames_of(write_bag(tmp_path / "bag", messages))) == list(range(12))


def test_a_new_calibration_holds_from_its_own_frame_on(tmp_path):
    def widen(message, number):
        if message.topic == "/right/camera_info" and number >= 2:
            message.fields["p"] = message.fields["p"] * [1, 1, 1, 2]

    frames = frames_of(write_bag(tmp_path / "bag", changed(4, widen)))
    assert [frame.rig.baseline for frame in frames] == [0.5, 0.5, 1, 1]


def test_lost_and_short_images_are_counted_and_the_rest_is_paired(tmp_path):
    def spoil(message, number):
        if message.topic == "/right/image_rect":
            message.fields["header"] = header(START_NS + number * PERIOD_NS + 3_000_000, "cam")
            if number == 3:
                message.fields["data"] = message.fields["data"][:10]
            return number != 1

    with open_source(write_bag(tmp_path / "bag", changed(5, spoil))) as source:
        frames = list(source)
        assert numbers_of(frames) == [0, 2, 4]
        assert {frame.skew_ns for frame in frames} == {3_000_000}
        assert source.drops == {"unpaired": 1, "damaged": 1}
        assert len(source.warnings) == 2
    with pytest.raises(Stereo3DError, match=r"no stereo pair.*within 1 ms \(--tolerance\)"):
        frames_of(tmp_path / "bag", tolerance=0.001)


def test_compressed_images_give_the_same_pixels(tmp_path):
    def compress(message, logged_ns):
        if "image" in message.topic:
            data = cv2.imencode(".png", message.fields["data"])[1]
            fields = {"header": message.fields["header"], "format": "png", "data": data}
            kind = "sensor_msgs/msg/CompressedImage"
            message = Message(f"{message.topic}/compressed", kind, fields)
        return message, logged_ns

    bag = write_bag(tmp_path / "bag", (compress(*each) for each in camera_messages(3)))
    assert numbers_of(frames_of(bag)) == [0, 1, 2]


def test_images_without_stamps_take_the_log_time(tmp_path):
    messages = changed(4, lambda message, _: message.fields.update(header=header(0, "cam")))
    frames = frames_of(write_bag(tmp_path / "bag", messages))
    assert numbers_of(frames) == [0, 1, 2, 3]
    assert np.diff([frame.stamp_ns for frame in frames]).tolist() == pytest.approx([PERIOD_NS] * 3)


def test_tf_gives_the_mounting_the_pose_and_a_missing_baseline(tmp_path):
    mounting = Mounting(0.8, 0.1)
    static = [
        transform(0, "base_footprint", "cam", mounting.ground_from_optical),
        transform(0, "cam", "cam_right", rigid(np.eye(3), (0.25, 0, 0))),
    ]

    def calibrate_alone(message, _):
        if message.topic == "/right/camera_info":
            message.fields.update(recordings.camera_info(P_LEFT, frame="cam_right"))

    messages = [
        *changed(3, calibrate_alone),
        (Message("/tf_static", TF, {"transforms": static}), START_NS),
    ]
    for step in range(-1, 3):  # odometry at 2 m/s, half way between the frames
        stamp = START_NS + step * PERIOD_NS + PERIOD_NS // 2
        link = transform(
            stamp, "odom", "base_footprint", rigid(np.eye(3), (0.2 * step + 0.1, 0, 0))
        )
        messages.append((Message("/tf", TF, {"transforms": [link]}), stamp))
    bag = write_bag(tmp_path / "bag", sorted(messages, key=lambda each: each[1]))
    for number, frame in enumerate(frames_of(bag)):
        assert frame.rig.baseline == pytest.approx(0.25)
        assert (frame.rig.mounting.height, frame.rig.mounting.pitch) == pytest.approx((0.8, 0.1))
        assert frame.fixed_frame_id == "odom"
        assert np.allclose(frame.fixed_from_optical[:3, 3], (0.2 * number, 0, 0.8))
    assert frames_of(bag, mounting=Mounting(2))[0].rig.mounting == Mounting(2)


def test_a_missing_baseline_names_the_flag_that_gives_it(tmp_path):
    def forget(message, _):
        if "info" in message.topic:
            message.fields["p"] = P_LEFT

    bag = write_bag(tmp_path / "bag", changed(2, forget))
    with pytest.raises(Stereo3DError, match=r"no baseline.*--baseline"):
        frames_of(bag)
    assert frames_of(bag, baseline=0.3)[0].rig.baseline == 0.3
