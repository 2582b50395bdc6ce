"""Publish a source's frames over DDS, at the pace of their stamps."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

from stereo3d_ros import messages
from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.messages.type_names import IMAGE_TYPE
from stereo3d_ros.outputs.bag_writer import LATCHED_TOPICS
from stereo3d_ros.outputs.drive_messages import TOPIC_TYPES, drive_messages
from stereo3d_ros.outputs.progress import stop_on_signal
from stereo3d_ros.ros.context import start_ros
from stereo3d_ros.ros.endpoints import message_class
from stereo3d_ros.sources import StereoFrame
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.read_ahead import read_ahead

_log = logging.getLogger(__name__)
_SETTLE = 0.5  # seconds from the images' match until the other topics' is as good as certain
_ANSWER_TIMEOUT = 30.0
_LONGEST_GAP = 2.0  # seconds; also the pause at a jump in time, which ends the node's tracks
_POLL = 0.05


@dataclass(frozen=True)
class Playback:
    speed: float = 1.0
    loop: bool = False
    keep_stamps: bool = False
    wait: float = 10.0  # seconds, for the first subscriber
    lockstep: str | None = None  # the node's status topic


def play(source: Source, playback: Playback, ros_args: Sequence[str] = ()) -> int:
    """Publish until the source ends or a signal comes, and give the number of frames sent."""
    start_ros(ros_args)
    try:
        with stop_on_signal() as stop, read_ahead(_frames(source, playback.loop), stop) as frames:
            return _Player(playback, stop).play(frame for frame, _ in frames)
    finally:
        rclpy.try_shutdown()


def _frames(source: Source, loop: bool) -> Iterator[StereoFrame]:
    yield from source
    while loop:
        yield from source


class _Player:
    def __init__(self, playback: Playback, stop: threading.Event) -> None:
        self._playback, self._stop = playback, stop
        self._node = rclpy.create_node("stereo3d_player", start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._types = TOPIC_TYPES | (
            {"/clock": "rosgraph_msgs/msg/Clock"} if playback.keep_stamps else {}
        )
        self._publishers = {topic: self._advertise(topic) for topic in self._types}
        self._answered_ns: int | None = None
        self._answers = None
        if playback.lockstep:
            status = message_class(messages.TOPICS["~/status"].type)
            self._answers = self._node.create_subscription(
                status, playback.lockstep, self._on_answer, 10
            )

    def play(self, frames: Iterable[StereoFrame]) -> int:
        self._await_subscribers()
        sent = 0
        for frame in self._paced(frames):
            self._publish(frame, first=not sent)
            sent += 1
            self._await_answer(frame)
        for publisher in self._publishers.values():
            if not self._stop.is_set():
                publisher.wait_for_all_acked(Duration(seconds=2))
        self._node.destroy_node()
        return sent

    def _paced(self, frames: Iterable[StereoFrame]) -> Iterator[StereoFrame]:
        """Each frame when it is due, with that moment as its stamp unless stamps are kept."""
        due, previous_ns = time.monotonic(), None
        epoch_ns = time.time_ns() - round(due * 1e9)
        for frame in frames:
            gap = 0 if previous_ns is None else (frame.stamp_ns - previous_ns) / 1e9
            previous_ns = frame.stamp_ns
            due += (gap if 0 <= gap <= _LONGEST_GAP else _LONGEST_GAP) / self._playback.speed
            # After a hold-up the pace resumes, rather than a burst that catches up.
            due = max(due, time.monotonic() - _POLL)
            self._spin_until(lambda: False, due - time.monotonic())
            if self._stop.is_set():
                return
            now_ns = epoch_ns + round(due * 1e9)
            yield frame if self._playback.keep_stamps else replace(frame, stamp_ns=now_ns)

    def _advertise(self, topic: str) -> Any:
        qos = QoSProfile(depth=10)
        if topic in LATCHED_TOPICS:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        name = topic if topic in ("/tf", "/tf_static", "/clock") else topic.lstrip("/")
        return self._node.create_publisher(message_class(self._types[topic]), name, qos)

    def _publish(self, frame: StereoFrame, first: bool) -> None:
        if self._playback.keep_stamps:
            clock = {"clock": messages.header(frame.stamp_ns)["stamp"]}
            self._publishers["/clock"].publish(serialize(self._types["/clock"], clock))
        for topic, kind, fields in drive_messages(frame, first):
            publisher = self._publishers[topic]
            if topic in LATCHED_TOPICS or publisher.get_subscription_count():
                publisher.publish(serialize(kind, fields))

    def _await_subscribers(self) -> None:
        images = [self._publishers[t] for t, kind in self._types.items() if kind == IMAGE_TYPE]
        names = " and ".join(publisher.topic_name for publisher in images)
        _log.info("Waiting up to %g s for a subscriber to %s", self._playback.wait, names)
        if self._spin_until(
            lambda: all(p.get_subscription_count() for p in images), self._playback.wait
        ):
            self._spin_until(lambda: False, _SETTLE)
        elif not self._stop.is_set():
            _log.info("There is none yet; playing all the same")

    def _await_answer(self, frame: StereoFrame) -> None:
        if self._answers is None:
            return
        if (
            not self._spin_until(lambda: self._answered_ns == frame.stamp_ns, _ANSWER_TIMEOUT)
            and not self._stop.is_set()
        ):
            raise Stereo3DError(
                f"Frame {frame.name} got no answer on {self._answers.topic_name} in "
                f"{_ANSWER_TIMEOUT:g} s. Start the node, or give --lockstep its status topic."
            )

    def _on_answer(self, message: Any) -> None:
        self._answered_ns = stamp_of(message)

    def _spin_until(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            left = deadline - time.monotonic()
            if left <= 0 or self._stop.is_set():
                return False
            self._executor.spin_once(timeout_sec=min(left, _POLL))
        return True
