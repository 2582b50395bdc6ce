"""Time the real node from outside: start it, send it pairs over DDS, and wait for its answers."""

import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from stereo3d_ros.camera.pairing import SIDES, stamp_of
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.messages import TOPICS, header
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.messages.pictures import camera_info
from stereo3d_ros.messages.type_names import COMPRESSED_IMAGE_TYPE, IMAGE_TYPE, INFO_TYPE
from stereo3d_ros.profiling.rate import Trial
from stereo3d_ros.profiling.workload import Workload
from stereo3d_ros.ros.endpoints import message_class

ANSWERS = ("~/detections", "~/occupancy")  # a pair is answered when both have come
START_TIMEOUT = 1800.0  # s; the first start may build an engine
ANSWER_TIMEOUT = 30.0


class Probe:
    """A node in its own process and namespace, so that nothing of it reaches a robot's topics."""

    def __init__(self, workload: Workload, options: dict[str, Any]) -> None:
        """`options` are the Detector's arguments."""
        self._workload, self._order = workload, workload.order()
        self._namespace = f"/stereo3d_profile_{uuid.uuid4().hex[:8]}"
        self._arrivals: dict[int, dict[str, int]] = {}  # stamp -> topic -> time, in ns
        with ExitStack() as stack:
            self._connect(stack)
            self._start_node(stack, options)
            self._stack = stack.pop_all()

    @property
    def pid(self) -> int:
        return self._process.pid

    def __enter__(self) -> "Probe":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def one_at_a_time(self, pairs: int, warmup: int = 0) -> Trial:
        """Send each pair when the last has been answered, so that none waits in a queue."""
        self._await_first_answer()
        for _ in range(warmup):
            self._round_trip(ANSWER_TIMEOUT)
        start = time.monotonic()
        stamps = [self._round_trip(ANSWER_TIMEOUT) for _ in range(pairs)]
        rate = pairs / (time.monotonic() - start)
        if not (latencies := self._latencies(stamps)):
            raise Stereo3DError(f"The node stopped answering. {self._last_words()}")
        return Trial(rate, rate, pairs, latencies)

    def at_rate(self, rate: float, pairs: int) -> Trial:
        start, stamps = time.monotonic(), []
        for count in range(pairs):
            self._spin(start + count / rate - time.monotonic())
            stamps.append(self._send())
        achieved = (pairs - 1) / ((stamps[-1] - stamps[0]) / 1e9)
        # The newest pair wins, so the last one is always served, and nothing comes after it.
        self._spin(ANSWER_TIMEOUT, until=partial(self._answered, stamps[-1]))
        return Trial(rate, achieved, pairs, self._latencies(stamps))

    def _connect(self, stack: ExitStack) -> None:
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        node = rclpy.create_node("probe", namespace=self._namespace, context=context)
        stack.callback(node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        stack.callback(self._executor.shutdown)
        self._executor.add_node(node)

        workload, rig = self._workload, self._workload.rig
        kind, suffix = (
            (COMPRESSED_IMAGE_TYPE, "/compressed") if workload.compressed else (IMAGE_TYPE, "")
        )
        self._image_type = kind
        self._publishers = [
            node.create_publisher(message_class(kind), f"{side}/image_rect{suffix}", 5)
            for side in SIDES
        ]
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for side, matrix in zip(SIDES, (rig.left_projection, rig.right_projection), strict=True):
            info = node.create_publisher(message_class(INFO_TYPE), f"{side}/camera_info", latched)
            info.publish(serialize(INFO_TYPE, camera_info(header(0, side), rig, matrix)))
        for name in ANSWERS:
            kind, topic = message_class(TOPICS[name].type), name.replace("~", "stereo3d")
            node.create_subscription(kind, topic, partial(self._on_answer, name), 100)

    def _start_node(self, stack: ExitStack, options: dict[str, Any]) -> None:
        values = {name: value for name, value in options.items() if value is not None}
        if mounting := self._workload.rig.mounting:
            values |= {f"camera_{n}": getattr(mounting, n) for n in ("height", "pitch", "roll")}
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        parameters, self._log = folder / "parameters.yaml", folder / "node.log"
        parameters.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
        command = [sys.executable, "-m", "stereo3d_ros", "node", "--ros-args"]
        command += ["--params-file", str(parameters), "-r", f"__ns:={self._namespace}"]
        for topic in ("/tf", "/tf_static", "/diagnostics"):
            command += ["-r", f"{topic}:={self._namespace}{topic}"]
        with self._log.open("wb") as output:
            self._process = subprocess.Popen(
                command, stdout=output, stderr=output, env=os.environ | {"ROS_LOG_DIR": str(folder)}
            )
        stack.callback(self._stop_node)

    def _stop_node(self) -> None:
        self._process.send_signal(signal.SIGINT)
        try:
            self._process.wait(timeout=10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _await_first_answer(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT
        while not any(map(self._answered, self._arrivals)):
            if time.monotonic() > deadline:
                raise Stereo3DError(f"The node never answered. {self._last_words()}")
            self._round_trip(1.0)
        self._round_trip(ANSWER_TIMEOUT)  # nothing sent earlier is still on its way after this

    def _round_trip(self, timeout: float) -> int:
        stamp = self._send()
        self._spin(timeout, until=partial(self._answered, stamp))
        return stamp

    def _send(self) -> int:
        pair, stamp = self._workload.pairs[next(self._order)], time.time_ns()
        for side, publisher, fields in zip(SIDES, self._publishers, pair, strict=True):
            publisher.publish(serialize(self._image_type, fields | {"header": header(stamp, side)}))
        return stamp

    def _on_answer(self, topic: str, message: Any) -> None:
        self._arrivals.setdefault(stamp_of(message), {})[topic] = time.time_ns()

    def _answered(self, stamp: int) -> bool:
        return len(self._arrivals.get(stamp, ())) == len(ANSWERS)

    def _latencies(self, stamps: list[int]) -> list[float]:
        answered = filter(self._answered, stamps)
        return [(max(self._arrivals[stamp].values()) - stamp) / 1e9 for stamp in answered]

    def _spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        """Take in answers for that long. Those that wait are taken even if there is no time."""
        deadline = time.monotonic() + seconds
        for _ in ANSWERS:
            self._executor.spin_once(timeout_sec=0)
        while not until() and (left := deadline - time.monotonic()) > 0:
            if self._process.poll() is not None:
                raise Stereo3DError(f"The node ended. {self._last_words()}")
            self._executor.spin_once(timeout_sec=min(left, 0.2))

    def _last_words(self) -> str:
        lines = self._log.read_text(errors="replace").strip().splitlines()
        return f"It last said: {lines[-1]}" if lines else "It said nothing."
