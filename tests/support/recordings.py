"""Small recordings in every layout, and a detector whose boxes betray any change in its input."""

import zlib

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2

from stereo3d_ros import Detector
from stereo3d_ros.messages import header, pictures
from stereo3d_ros.outputs.bag_writer import BagWriter, Message
from stereo3d_ros.sources import open_source
from support.ideal import SPEC

WIDTH, HEIGHT, FOCAL, BASELINE = 192, 96, 160.0, 0.5
START_NS, PERIOD_NS = 1_317_042_504_967_930_880, 100_000_000
P_LEFT = np.array([[FOCAL, 0, 95.5, 0], [0, FOCAL, 47.5, 0], [0, 0, 1, 0]])
P_RIGHT = P_LEFT - np.array([[0, 0, 0, FOCAL * BASELINE], [0] * 4, [0] * 4])
OFFSET = np.array([[0, 0, 0, FOCAL * 0.06], [0] * 4, [0] * 4])  # KITTI's camera 2 from camera 0
CAMERA_FROM_LIDAR = np.array([[0, -1, 0, 0], [0, 0, -1, -0.08], [1, 0, 0, -0.27]])
CAR = "Car 0.00 1 -1.60 80.00 40.00 110.00 70.00 1.50 1.60 4.00 0.50 1.65 12.00 -1.57"
DONT_CARE = "DontCare -1 -1 -10 5.00 6.00 20.00 30.00 -1 -1 -1 -1000 -1000 -1000 -10"
SCAN = np.array([[10, 1, -1, 0.5], [20, -2, 0, 0.1]], np.float32)


def pair(number, colour=True):
    """Noise that no two frames share, with a disparity of 4 pixels."""
    shape = (HEIGHT, WIDTH + 4, 3) if colour else (HEIGHT, WIDTH + 4)
    noise = np.random.default_rng(number).integers(1, 256, shape, np.uint8)
    return noise[:, :-4].copy(), noise[:, 4:].copy()


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def write_pairs(left, right, names, colour=True, suffix=".png"):
    for number, name in enumerate(names):
        for folder, image in zip((left, right), pair(number, colour), strict=True):
            write(folder / f"{name}{suffix}", cv2.imencode(suffix, image)[1].tobytes())


def keyed(**matrices):
    return "".join(f"{k}: {' '.join(f'{x:e}' for x in np.ravel(m))}\n" for k, m in matrices.items())


def kitti_calibration():
    cameras = {"P0": P_LEFT, "P1": P_RIGHT, "P2": P_LEFT + OFFSET, "P3": P_RIGHT + OFFSET}
    sensors = {"Tr_velo_to_cam": CAMERA_FROM_LIDAR, "Tr_imu_to_velo": np.eye(4)[:3]}
    return keyed(**cameras, R0_rect=np.eye(3), **sensors)


def oxts_line(metres_east):
    """On the equator, heading east."""
    return f"0 {np.degrees(metres_east / 6378137):.15f} 100 0 0 0" + " 0" * 24 + "\n"


def timestamps(count, late_ns=0):
    stamps = (np.datetime64(START_NS + n * PERIOD_NS + late_ns, "ns") for n in range(count))
    return "".join(f"{stamp}\n".replace("T", " ") for stamp in stamps)


def kitti_object(root, count=6, sequence=True):
    """The split val, with stamps, poses a metre apart and one track where `sequence` is set."""
    names = [f"{n + 100:06}" for n in range(count)]
    training = root / "training"
    write_pairs(training / "image_2", training / "image_3", names)
    for name in names:
        write(training / "calib" / f"{name}.txt", kitti_calibration())
        write(training / "label_2" / f"{name}.txt", f"{DONT_CARE}\n{CAR}\n")
        write(training / "velodyne" / f"{name}.bin", SCAN.tobytes())
    write(root / "ImageSets" / "val.txt", "\n".join(names))
    if sequence:
        extras = root / "val_sequence"
        write(extras / "timestamps_image_02.txt", timestamps(count))
        write(extras / "timestamps_image_03.txt", timestamps(count, -500_000))
        write(extras / "oxts.txt", "".join(map(oxts_line, range(count))))
        write(extras / "tracks.txt", "".join(f"{n} 7 {CAR}\n" for n in range(count)))
    return root


def camera_info(projection, stamp_ns=0, frame="cam"):
    matrices = {"k": projection[:, :3], "r": np.eye(3), "p": projection}
    return {"header": header(stamp_ns, frame), "width": WIDTH, "height": HEIGHT, **matrices}


def camera_messages(count, image="/{}/image_rect", info="/{}/camera_info", sides=("left", "right")):
    """(message, log time), as a driver sends them: each CameraInfo just after its image."""
    for number in range(count):
        stamp = START_NS + number * PERIOD_NS
        for side, pixels, projection in zip(sides, pair(number), (P_LEFT, P_RIGHT), strict=True):
            fields = pictures.image(header(stamp, "cam"), pixels)
            yield Message(image.format(side), "sensor_msgs/msg/Image", fields), stamp
            if info:
                fields = camera_info(projection, stamp)
                yield Message(info.format(side), "sensor_msgs/msg/CameraInfo", fields), stamp


def write_bag(path, messages, **options):
    bag = BagWriter(path, **options)
    for message, logged_ns in messages:
        bag.write(message, logged_ns)
    bag.close()
    return path


def rewrite(source, writer, keep=lambda logged_ns: True, chunk_bytes=None):
    """Copy a bag with one of rosbags' own writers."""
    ros1 = isinstance(writer, rosbag1.Writer)
    if chunk_bytes:
        writer.chunk_threshold = chunk_bytes
    with (rosbag1.Reader if ros1 else rosbag2.Reader)(source) as reader, writer:
        copies = {
            each.id: writer.add_connection(
                each.topic,
                each.msgtype,
                msgdef=each.msgdef.data,
                **({"md5sum": each.digest} if ros1 else {"rihs01": "RIHS01_" + "0" * 64}),
            )
            for each in reader.connections
        }
        for connection, logged_ns, data in reader.messages():
            if keep(logged_ns):
                writer.write(copies[connection.id], logged_ns, data)
    return writer.path


def frames_of(path, **options):
    with open_source(path, **options) as source:
        return list(source)


def numbers_of(frames, count=40):
    """Which `pair` each frame holds. Anything else is a KeyError."""
    known = {np.stack(pair(number)).tobytes(): number for number in range(count)}
    return [known[np.stack([frame.left, frame.right]).tobytes()] for frame in frames]


class ChecksumBackend:
    """Sees a strong, a weak and a negligible car, whose places depend on every input byte."""

    name, device, spec = "checksum", "none", SPEC

    def run(self, inputs):
        checksum = zlib.crc32(b"".join(np.asarray(inputs[k]).tobytes() for k in sorted(inputs)))
        boxes = np.zeros((64, 9), np.float32)
        for row, score in enumerate((0.9, 0.1, 0.01)):
            boxes[row] = 12 + 8 * row, checksum / 2**32 / 10, 0.75, 4, 1.6, 1.5, 0, score, 0
        shape = tuple(side // SPEC.disparity_stride for side in inputs["left"].shape[1:3])
        voxels = np.full(shape, -1, np.int32)
        voxels[0, :3] = 100_000, 200_000, 300_000
        ones = np.ones(shape, np.float32)
        return {"boxes": boxes, "disparity": 4 * ones, "confidence": ones, "voxels": voxels}

    def close(self):
        pass


def checksum_detector(args=None):
    threshold = getattr(args, "score_threshold", None)
    return Detector(backend=ChecksumBackend(), score_threshold=threshold)
