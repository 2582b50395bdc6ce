"""What the node's benchmarks share: a private network, real frames, and a steady camera."""

import argparse
import ctypes
import json
import os
import struct
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import real_data

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from stereo3d_ros import Detector  # noqa: E402
from stereo3d_ros.messages import TOPICS, header  # noqa: E402
from stereo3d_ros.messages.cdr import serialize  # noqa: E402
from stereo3d_ros.sources import open_source  # noqa: E402
from support import camera_messages, recorded_node  # noqa: E402
from support.robot import FRAMES, Robot  # noqa: E402

__all__ = ["Camera", "Robot", "camera_messages", "recorded_node"]

_RELEASED = json.loads((ROOT / "tests/releases/0.1.0.json").read_text())["node"]["outputs"]
EVERY_TOPIC = [name for name in TOPICS if name in _RELEASED and name != "~/debug_image"]
STAGES = ("decode", "inference", "tracking", "messages", "latency")
_WARM_UP_SECONDS = 6  # in which self-calibration begins to correct the images
_STAMP = struct.Struct("<iI")  # follows the four bytes that give a message's byte order
_rcl = cache(lambda: ctypes.CDLL("librcl.so", os.RTLD_NOLOAD))


def start(
    description: str, *, reads_data: bool = True, **defaults: float | str
) -> argparse.Namespace:
    """Parse the options, after moving this process into a network of its own."""
    parser = argparse.ArgumentParser(description=description)
    if reads_data:
        real_data.add_option(parser)
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    args = parser.parse_args()
    if not os.environ.get("STEREO3D_ISOLATED"):
        isolated = ROOT / ".ci" / "ros" / "isolated.sh"
        os.execv(isolated, [isolated, sys.executable, *sys.argv])
    return args


def val_frames(data: real_data.DataFolder, count: int) -> list:
    """The first 1242x375 colour pairs of KITTI's val drive."""
    with open_source(data / "kitti", split="val", frames=count) as source:
        return list(source)


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _publish(publisher, message: bytearray) -> None:
    """Through rcl, as a driver in C++ does: rclpy would copy each image twice more."""
    size = len(message)
    address = ctypes.addressof(ctypes.c_char.from_buffer(message))
    serialised = (ctypes.c_size_t * 8)(address, size, size)  # an allocator, unused, follows
    publish = _rcl().rcl_publish_serialized_message
    if code := publish(ctypes.c_void_p(publisher.handle.pointer), serialised, None):
        sys.exit(f"rcl could not publish: code {code}")


class Camera:
    """Sends the frames round and round, each with its camera_info, stamped as it leaves.

    The messages are serialised beforehand, since the sender shares the node's cores.
    """

    def __init__(self, robot: Robot, frames: list, codec: str = "") -> None:
        self.robot, self.sent = robot, 0
        self._pairs = []
        for frame in frames:
            messages = {}
            infos = camera_messages.infos(frame.rig)
            for side, image, info in zip(FRAMES, (frame.left, frame.right), infos, strict=True):
                head = {"header": header(0, FRAMES[side])}
                messages[f"{side}/camera_info"] = camera_messages.INFO, head | info
                if codec:
                    picture = head | camera_messages.compressed(image, codec)
                    messages[f"{side}/image_rect/compressed"] = camera_messages.COMPRESSED, picture
                else:
                    picture = head | camera_messages.raw(image)
                    messages[f"{side}/image_rect"] = camera_messages.IMAGE, picture
            self._pairs.append(
                {topic: bytearray(serialize(*each)) for topic, each in messages.items()}
            )
        for topic, (kind, _) in messages.items():
            robot.advertise(topic, kind)

    def send(self) -> int:
        stamp = time.time_ns()
        for topic, message in self._pairs[self.sent % len(self._pairs)].items():
            _STAMP.pack_into(message, 4, *divmod(stamp, 10**9))
            publisher, _ = self.robot.publishers[topic]
            _publish(publisher, message)
        self.sent += 1
        return stamp

    def stream(
        self, rate: float, seconds: float, pause: Callable[[float], None] | None = None
    ) -> tuple[int, float]:
        """Return how many pairs went out, and in how many seconds. `pause` fills the gaps."""
        count, begin = round(rate * seconds), time.monotonic()
        for number in range(1, count + 1):
            self.send()
            (pause or self.robot.spin)(max(begin + number / rate - time.monotonic(), 1e-4))
        return count, time.monotonic() - begin


def recorded(frames: list, folder: Path) -> list:
    """The frames there and back, with their mounting. `folder` gets the network's outputs."""
    with Detector() as detector:
        rig = detector(frames[0].left, frames[0].right, frames[0].rig).rig
        frames = [replace(frame, rig=rig) for frame in (*frames, *frames[-2:0:-1])]
        if not (folder / "outputs.npz").exists():
            folder.mkdir(parents=True, exist_ok=True)
            scenes = recorded_node.record(
                folder, detector, [(f.left, f.right, rig) for f in frames]
            )
            if any(scene.blind for scene in scenes):
                sys.exit("The model sees nothing in these frames, which would leave the node idle.")
    return frames


@dataclass
class Served:
    pairs: int  # on every topic that is not throttled
    sent: int
    seconds: float
    cpu_seconds: float  # the node's
    own_cpu_seconds: float  # the sender's and the subscribers'
    values: dict[str, str]  # the node's diagnostics

    def __str__(self) -> str:
        stages = ", ".join(f"{stage} {self.values[f'{stage}_ms']}" for stage in STAGES)
        return (
            f"{self.pairs} of {self.sent} pairs. CPU ms a pair: the node "
            f"{1000 * self.cpu_seconds / self.pairs:.1f}, its sender and subscribers "
            f"{1000 * self.own_cpu_seconds / self.sent:.1f}. Median ms: {stages}"
        )


def serve(
    frames: list,
    folder: Path,
    topics: list[str],
    rate: float,
    seconds: float,
    codec: str = "",
    **parameters: object,
) -> Served:
    """Stream `recorded` frames to a node that plays their outputs back, and read its `topics`."""
    counts: Counter[str] = Counter()
    mounting = {f"camera_{name}": value for name, value in vars(frames[0].rig.mounting).items()}
    with Robot(mounting | parameters, recorded=folder) as robot:
        for name in topics:
            robot.tap(name, lambda _, name=name: counts.update([name]), raw=True)
        camera = Camera(robot.ready(), frames, codec)
        camera.stream(rate, _WARM_UP_SECONDS, robot.collect)
        robot.spin(0.5)
        counts.clear()

        cpu, own_cpu = cpu_seconds(robot.process.pid), time.process_time()
        sent, took = camera.stream(rate, seconds, robot.collect)
        own_cpu, values = time.process_time() - own_cpu, robot.diagnosis()[2]
        robot.spin(0.5)
        cpu = cpu_seconds(robot.process.pid) - cpu
        pairs = min(counts[name] for name in topics if not TOPICS[name].throttled)
        if not pairs:
            sys.exit(f"The node served no pair on some topics:\n{robot.log}")
    return Served(pairs, sent, took, cpu, own_cpu, values)
