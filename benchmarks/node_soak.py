"""10,000 small pairs through the real network, with dropouts, bad messages and jumps in time.

Every topic is subscribed. At the end it times Ctrl-C.
"""

import itertools
import re
import signal
import struct
import sys
import time
from pathlib import Path

import live
import numpy as np
from live import camera_messages
from targets import show

from stereo3d_ros.geometry import Mounting, StereoRig
from stereo3d_ros.messages import TOPICS
from stereo3d_ros.sources.generated import generate_drive

RIG = StereoRig(160, 160, 127.5, 21.5, 0.54, 256, 64, mounting=Mounting(1.65))
INFOS = camera_messages.infos(RIG)
PERIOD_NS = 100_000_000
BAD_EVERY, DROPOUT_EVERY, JUMP_EVERY = 20, 250, 900
TIMEOUT = 0.1


def allocated_mb(pid: int) -> float:
    """Without mapped files, whose pages the system may drop and so hide a leak."""
    status = Path(f"/proc/{pid}/status").read_text()
    return sum(map(int, re.findall(r"(?:RssAnon|RssShmem|VmSwap):\s*(\d+)", status))) / 1024


def faults(left: dict, right: dict) -> list[tuple[list, list]]:
    """(calibration, images), of which none is served but the covered lens."""
    return [
        (INFOS, [left, {**right, "data": right["data"][:-5]}]),
        (INFOS, [{**left, "encoding": "nonsense"}, right]),
        (INFOS, [{**left, "width": 60_000, "height": 60_000}, right]),
        (INFOS, [left, {**right, "data": np.zeros_like(right["data"])}]),
        (INFOS[::-1], [left, right]),
        (camera_messages.infos(RIG, p=np.full(12, np.nan)), [left, right]),
        (camera_messages.infos(RIG, width=640), [left, right]),
    ]


class Soak:
    def __init__(self, robot: live.Robot) -> None:
        self.robot, self.stamp = robot, 1000 * 10**9
        self.unanswered: list[int] = []
        self.answered = 0
        for name in TOPICS:
            robot.tap(name, self._on_detections if name == "~/detections" else len, raw=True)
        drive = generate_drive(1, 20, RIG)
        self.pairs = [
            [camera_messages.raw(each.left), camera_messages.raw(each.right)] for each in drive
        ]
        self.faults = faults(*self.pairs[0])
        robot.ready().calibrate(INFOS)
        self.step(1)
        robot.wait(lambda: self.answered)
        if "Cannot see" in robot.log:
            sys.exit("The model sees nothing in these frames, which would leave the node idle.")

    def _on_detections(self, serialised: bytes) -> None:
        seconds, nanoseconds = struct.unpack_from("<iI", serialised, 4)  # the header's stamp
        if (stamp := seconds * 10**9 + nanoseconds) in self.unanswered:
            del self.unanswered[: self.unanswered.index(stamp) + 1]
            self.answered += 1

    def send(self, images: list) -> None:
        self.stamp += PERIOD_NS
        self.robot.send_images(images, self.stamp)

    def calibrate(self, infos: list) -> None:
        """Round trips give the node its turn. DDS's acknowledgement would take a 3 s heartbeat."""
        self.robot.send_infos(infos)
        for _ in range(3):
            self.robot.state()

    def step(self, number: int) -> None:
        """One good pair, after whatever trouble is due. Two are under way, to use two cores."""
        robot, pair = self.robot, self.pairs[number % len(self.pairs)]
        calm = all(number % every for every in (BAD_EVERY, DROPOUT_EVERY, JUMP_EVERY))
        robot.wait(lambda: len(self.unanswered) <= calm, f"answer before pair {number}")
        if number % BAD_EVERY == 0:
            calibration, images = self.faults[number // BAD_EVERY % len(self.faults)]
            self.calibrate(calibration)
            self.send(images)
            robot.state()
            self.calibrate(INFOS)
        if number % DROPOUT_EVERY == 0:
            lone = [pair[0], None] if number // DROPOUT_EVERY % 2 else [None, pair[1]]
            robot.says("Images have stopped", meanwhile=lambda: self.send(lone))
        if number % JUMP_EVERY == 0:
            self.stamp += (500 if number // JUMP_EVERY % 2 else -400) * 10**9
        self.send(pair)
        self.unanswered.append(self.stamp)


def main() -> int:
    args = live.start(__doc__, reads_data=False, pairs=10_000)
    warm_up = args.pairs // 10
    with live.Robot({"camera_height": 1.65, "input_timeout": TIMEOUT, "threads": 1}) as robot:
        soak, begin, memory = Soak(robot), time.monotonic(), []
        numbers = itertools.count(1)
        while soak.answered < args.pairs:
            soak.step(next(numbers))
            if soak.answered // warm_up > len(memory):
                memory.append(allocated_mb(robot.process.pid))
                print(f"{soak.answered:6}, {time.monotonic() - begin:4.0f} s, {memory[-1]:.1f} MB")
        values = robot.fresh_values()
        cpu = 1000 * live.cpu_seconds(robot.process.pid) / soak.answered
        print(f"The node's CPU time, with its start: {cpu:.0f} ms a pair")
        print(", ".join(f"{key} {n}" for key, n in values.items() if "dropped" in key and n != "0"))

        soak.send(soak.pairs[0])
        begin = time.monotonic()
        robot.process.send_signal(signal.SIGINT)
        code = robot.process.wait(60)
        leaving = time.monotonic() - begin
        clean = code == 0 and "Traceback" not in robot.log
    growth = 100 * (max(memory) / memory[0] - 1)
    results = [
        show("Exit after the soak", "clean" if clean else f"code {code}", "clean", clean),
        show("Memory growth after the first tenth", f"{growth:.1f}%", "< 5%", growth < 5),
        show("Ctrl-C to exit", f"{leaving:.2f} s", "< 2 s", leaving < 2),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
