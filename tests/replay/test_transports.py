"""Both views in one image, video files, and bags of each image transport."""

import gzip
import struct

import av
import cv2
import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from stereo3d_ros.camera.images import zstd
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.messages import header, pictures
from stereo3d_ros.messages.type_names import FFMPEG_TYPE, FOXGLOVE_VIDEO_TYPE, THEORA_TYPE
from stereo3d_ros.outputs.bag_writer import Message
from stereo3d_ros.sources import open_source
from stereo3d_ros.sources.bags import BagTopic
from stereo3d_ros.sources.bags.topics import find_images
from stereo3d_ros.sources.bags.types import VIDEO_DEFINITIONS
from support.camera_messages import COMPRESSED, IMAGE
from support.recordings import (
    BASELINE,
    HEIGHT,
    P_LEFT,
    P_RIGHT,
    PERIOD_NS,
    START_NS,
    WIDTH,
    camera_messages,
    frames_of,
    keyed,
    numbers_of,
    pair,
    write,
    write_bag,
)


@pytest.fixture
def calibration(tmp_path):
    text = keyed(P_rect_02=P_LEFT, P_rect_03=P_RIGHT, S_rect_02=(WIDTH, HEIGHT))
    return [write(tmp_path / "calib.txt", text)]


def joined(join):
    for number in range(3):
        stamp = START_NS + number * PERIOD_NS
        fields = pictures.image(header(stamp, "cam"), join(pair(number)))
        yield Message("/usb_cam/image_raw", IMAGE, fields), stamp


@pytest.mark.parametrize("join", [np.hstack, np.vstack])
def test_one_topic_with_both_views_is_split(join, calibration, tmp_path):
    bag = write_bag(tmp_path / "bag", joined(join))
    assert numbers_of(frames_of(bag, calibration=calibration)) == [0, 1, 2]
    with pytest.raises(Stereo3DError, match="--calibration for side-by-side"):
        frames_of(bag)


def test_two_camera_infos_describe_one_topic(tmp_path):
    infos = [each for each in camera_messages(1) if "info" in each[0].topic]
    frames = frames_of(write_bag(tmp_path / "bag", [*infos, *joined(np.hstack)]))
    assert (numbers_of(frames), frames[0].rig.baseline) == ([0, 1, 2], BASELINE)


def test_a_lone_cameras_image_is_not_split(calibration, tmp_path):
    bag = write_bag(tmp_path / "bag", joined(lambda views: views[0]))
    with pytest.raises(Stereo3DError, match="not twice as wide"):
        frames_of(bag, calibration=calibration)


def test_a_folder_of_side_by_side_images(calibration, tmp_path):
    for number in range(3):
        cv2.imwrite(str(tmp_path / f"{number}.png"), np.hstack(pair(number)))
    assert numbers_of(frames_of(tmp_path)) == [0, 1, 2]


@pytest.mark.parametrize("names", [["both.avi"], ["cam_left.avi", "cam_right.avi"]])
def test_video_files(names, calibration, tmp_path):
    for side, name in enumerate(names):
        size = 2 * WIDTH // len(names), HEIGHT
        video = cv2.VideoWriter(str(tmp_path / name), cv2.VideoWriter_fourcc(*"FFV1"), 25, size)
        for number in range(4):
            video.write(pair(number)[side] if len(names) == 2 else np.hstack(pair(number)))
        video.release()
    frames = frames_of(tmp_path / names[0])
    assert numbers_of(frames) == [0, 1, 2, 3]
    assert np.diff([frame.stamp_ns for frame in frames]).tolist() == [40_000_000] * 3
    with pytest.raises(Stereo3DError, match=r"Cannot read .*a.mp4 as a video"):
        frames_of(write(tmp_path / "a.mp4", "no video"))


def test_of_every_transport_the_plain_images_are_read():
    kinds = {"": IMAGE, "/theora": THEORA_TYPE, "/ffmpeg": FFMPEG_TYPE}
    kinds |= dict.fromkeys(("/compressed", "/compressedDepth", "/zstd"), COMPRESSED)
    topics = {
        f"/{side}/image_raw{suffix}": BagTopic(kind, 5)
        for side in ("left", "right")
        for suffix, kind in kinds.items()
    }
    assert find_images(topics, None, None) == ("/left/image_raw", "/right/image_raw")


@pytest.mark.parametrize("pack", [gzip.compress, zstd.compress])
def test_the_zstd_transport(pack, tmp_path):
    def packed(message, logged_ns):
        if message.type == IMAGE:
            data = struct.pack("<IIBII", HEIGHT, WIDTH, 0, 3 * WIDTH, 4) + b"bgr8"
            data += pack(message.fields["data"].tobytes())
            data = data[:100] if logged_ns == START_NS else data
            fields = {"header": message.fields["header"], "data": np.frombuffer(data, np.uint8)}
            message = Message(f"{message.topic}/zstd", COMPRESSED, fields | {"format": "zstd"})
        return message, logged_ns

    with open_source(write_bag(tmp_path / "b", (packed(*m) for m in camera_messages(3)))) as source:
        assert numbers_of(source) == [1, 2]
        assert source.drops == {"damaged": 1}


@pytest.mark.parametrize("kind", [FFMPEG_TYPE, FOXGLOVE_VIDEO_TYPE, COMPRESSED])
def test_h264_packets_from_the_first_key_frame_on(kind, calibration, tmp_path):
    store = get_typestore(Stores.ROS2_JAZZY)
    if kind in VIDEO_DEFINITIONS:
        store.register(get_types_from_msg(VIDEO_DEFINITIONS[kind], kind))
    make, options = store.types, {"tune": "zerolatency", "g": "3", "sc_threshold": "0"}
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        for side, name in enumerate(("left", "right")):
            topic = writer.add_connection(f"/{name}/image_raw/ffmpeg", kind, typestore=store)
            codec = av.CodecContext.create("libx264", "w")
            codec.width, codec.height, codec.pix_fmt = WIDTH, HEIGHT, "yuv420p"
            codec.options = options
            for number in range(7):
                image = np.full((HEIGHT, WIDTH, 3), 30 * number + 10 * side, np.uint8)
                (packet,) = codec.encode(av.VideoFrame.from_ndarray(image, "bgr24"))
                stamp = make["builtin_interfaces/msg/Time"](number + 1, 0)
                head = make["std_msgs/msg/Header"](stamp, "cam")
                data = np.frombuffer(bytes(packet), np.uint8)
                fields = {
                    FFMPEG_TYPE: (head, WIDTH, HEIGHT, "libx264", number, 0, False, data),
                    FOXGLOVE_VIDEO_TYPE: (stamp, "cam", data, "h264"),
                    COMPRESSED: (head, "h264", data),
                }[kind]
                if number:  # the recording began after the first key frame
                    content = store.serialize_cdr(make[kind](*fields), kind)
                    writer.write(topic, (number + 1) * 10**9, content)
    with open_source(tmp_path / "bag", calibration=calibration) as source:
        found = [(f.stamp_ns / 1e9, f.left.mean(), f.right.mean()) for f in source]
        assert source.drops == {"damaged": 4}
    assert np.allclose(found, [(n + 1, 30 * n, 30 * n + 10) for n in range(3, 7)], atol=(0, 4, 4))


def test_unstamped_images_stay_paired_after_a_loss(tmp_path):
    messages = [
        (Message(m.topic, m.type, m.fields | {"header": header(0, "cam")}), logged_ns)
        for m, logged_ns in camera_messages(6)
        if (m.topic, logged_ns) != ("/left/image_rect", START_NS + 2 * PERIOD_NS)
    ]
    with open_source(write_bag(tmp_path / "bag", messages)) as source:
        assert numbers_of(source) == [0, 1, 3, 4, 5]
        assert source.drops == {"unpaired": 1}
