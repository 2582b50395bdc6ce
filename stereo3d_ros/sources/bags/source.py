"""A bag as stereo frames, through the front end that the node uses."""

import logging
from collections import deque
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from stereo3d_ros.camera.camera_info import CalibrationError, CameraInfo, looks_rectified
from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.camera.frame import CameraFrame
from stereo3d_ros.camera.front_end import FrontEnd, locate
from stereo3d_ros.camera.images import ImageError
from stereo3d_ros.camera.pairing import SIDES, Pairer, stamp_of
from stereo3d_ros.camera.transforms import FIXED_FRAMES
from stereo3d_ros.messages.type_names import CLOUD_TYPE, STRING_TYPE, TF_TYPES
from stereo3d_ros.sources.bags import drive_topics as drive
from stereo3d_ros.sources.bags.bag import Bag
from stereo3d_ros.sources.bags.files import is_bag
from stereo3d_ros.sources.bags.lidar import AUTO, BagLidar, find_lidar
from stereo3d_ros.sources.bags.recorded_boxes import RecordedBoxes, find_boxes_topic
from stereo3d_ros.sources.bags.recorded_tf import RecordedTf
from stereo3d_ros.sources.bags.topics import find_images, find_infos
from stereo3d_ros.sources.bags.video_packets import PacketDecoder, header_of
from stereo3d_ros.sources.base import Source, refuse_unused
from stereo3d_ros.sources.calibration import StereoCalibration, read_stereo_calibration
from stereo3d_ros.sources.frame import StereoFrame, with_details
from stereo3d_ros.sources.options import SourceOptions, camera_settings

_log = logging.getLogger(__name__)
# A pair waits this long for the transforms and CameraInfo that were logged just after it.
_HOLD_NS, _HOLD_PAIRS = 250_000_000, 8
_PAIRING_DEPTH = 32
_REMEMBERED = 64


def open_bag(path: Path, options: SourceOptions) -> Source | None:
    if not is_bag(path):
        return None
    refuse_unused(options, "a bag", "split", "rate")
    bag = Bag(path)
    try:
        return BagSource(bag, options)
    except BaseException:
        bag.close()
        raise


class _LoggedPair(NamedTuple):
    left: Any
    right: Any
    logged_ns: int
    latest_infos: tuple[Any, ...]
    detections_2d: tuple[Detections2D, ...] | None = None


class BagSource(Source):
    def __init__(self, bag: Bag, options: SourceOptions) -> None:
        self._bag = bag
        self._images = find_images(
            bag.topics, options.left, options.right, bool(options.calibration)
        )
        self._given_calibration: StereoCalibration | None = None
        self._infos: tuple[str, ...] = ()
        if options.calibration:
            self._given_calibration = read_stereo_calibration(options.calibration, self._images)
        else:
            self._infos = find_infos(
                bag.topics, self._images, options.left_info, options.right_info
            )
        count = min(bag.topics[topic].count for topic in self._images)
        super().__init__(str(bag.path), "bag", options, count)
        self.warnings = bag.warnings
        self._boxes_topic = find_boxes_topic(bag.topics, options.detections_2d)
        self._lidar_topic, wanted = None, options.truth and options.lidar_topic
        if wanted and not (wanted in (AUTO, drive.LIDAR) and drive.LIDAR in self._extras()):
            self._lidar_topic = find_lidar(bag, wanted, self.warn)

    def close(self) -> None:
        super().close()
        self._bag.close()

    def check(self) -> None:
        super().check()
        _log.info("Reading %s", " and ".join(dict.fromkeys(self._images)))
        if self._boxes_topic:
            _log.info("Lifting the 2D boxes of %s", self._boxes_topic)

    def _frames(self) -> Generator[StereoFrame, None, None]:
        self._tf = RecordedTf()
        self._names: set[str] = set()
        self._fixed_frames: tuple[str, ...] = FIXED_FRAMES
        self._by_stamp: dict[str, dict[int, Any]] = {t: {} for t in (*self._infos, *self._extras())}
        for _, _, message in self._bag.messages(self._transform_topics("tf_static")):
            self._tf.add_static(message)
        front_end = FrontEnd(camera_settings(self.options), self._tf)
        topic = self._lidar_topic
        self._lidar = BagLidar(self._bag, topic, self._tf.ahead, self.warn) if topic else None
        stamped = self._has_stamps()
        for number, pair in enumerate(self._pairs()):
            stamp_ns = stamp_of(pair.left) if stamped else pair.logged_ns
            try:
                yield self._frame(front_end, pair, number, stamp_ns)
            except ImageError as error:
                self._drop("damaged", f"At {stamp_ns / 1e9:.3f} s, {error}")
            except CalibrationError as error:
                self._drop("uncalibrated", str(error))

    def _pairs(self) -> Generator[_LoggedPair, None, None]:
        """Reads the bag once, and files everything that is not an image on the way."""
        pairer: Pairer[Any] = Pairer(self.options.tolerance, _PAIRING_DEPTH)
        sides = dict(zip(self._images, SIDES, strict=True))
        # A calibration that was logged late also holds for the images before it.
        latest = {
            topic: self._bag.first(topic, "Give --calibration FILE.") for topic in self._infos
        }
        transforms = self._transform_topics("tf")
        waiting: deque[_LoggedPair] = deque()
        boxes, boxes_topics = RecordedBoxes(), filter(None, [self._boxes_topic])

        def oldest() -> _LoggedPair:
            pair = waiting.popleft()
            found = boxes.before(waiting[0].logged_ns if waiting else None)
            return pair._replace(detections_2d=found) if self._boxes_topic else pair

        self._bag.undecodable.clear()
        topics = {*sides, *self._by_stamp, *transforms, *boxes_topics}
        for topic, logged_ns, message in self._decoded(topics):
            while waiting and (
                len(waiting) > _HOLD_PAIRS or logged_ns - waiting[0].logged_ns > _HOLD_NS
            ):
                yield oldest()
            # No pair that is still to come was logged before this.
            self._tf.advance(waiting[0].logged_ns if waiting else logged_ns - _HOLD_NS)
            if topic == self._images[0] == self._images[1]:  # both views, side by side
                waiting.append(_LoggedPair(message, message, logged_ns, tuple(latest.values())))
            elif topic in sides:
                if pair := pairer.add(sides[topic], stamp_of(message), message, logged_ns):
                    waiting.append(_LoggedPair(*pair, logged_ns, tuple(latest.values())))
                    self._count_unpaired(pairer)
            elif topic == self._boxes_topic:
                boxes.add(message, logged_ns)
            elif topic in transforms:
                self._tf.add_logged(message, logged_ns)
            else:
                self._remember(topic, message)
                if topic in latest:
                    latest[topic] = message
        while waiting:
            yield oldest()
        pairer.clear()
        self._count_unpaired(pairer)
        damaged = sum(self._bag.undecodable[topic] for topic in sides)
        self._drop("damaged", "Some image messages cannot be decoded", damaged)

    def _decoded(self, topics: set[str]) -> Generator[tuple[str, int, Any], None, None]:
        """The bag's messages, with a video stream's packets turned into images."""
        decoders, logged_ns = {topic: PacketDecoder(topic) for topic in self._images}, 0
        for topic, logged_ns, message in self._bag.messages(topics):
            for each in decoders[topic](message) if topic in decoders else [message]:
                yield topic, logged_ns, each
        for topic, decoder in decoders.items():
            yield from ((topic, logged_ns, image) for image in decoder.flush())
            cause = f"Video packets on {topic} are damaged, or come before its first key frame"
            self._drop("damaged", cause, decoder.lost)

    def _count_unpaired(self, pairer: Pairer[Any]) -> None:
        self._drop(
            "unpaired",
            f"Images on {' and '.join(self._images)} found no partner within "
            f"{self.options.tolerance * 1e3:g} ms (--tolerance)",
            pairer.unpaired - self.drops["unpaired"],
        )

    def _frame(
        self, front_end: FrontEnd, pair: _LoggedPair, number: int, stamp_ns: int
    ) -> StereoFrame:
        self._tf.advance(pair.logged_ns)
        frame = front_end.from_messages(pair.left, pair.right, self._calibration(pair), stamp_ns)
        details: dict[str, Any] = {"name": f"{number:06}"} | (
            self._recall(drive.FRAME_INFO, stamp_ns) or {}
        )
        if drive.FRAME_INFO in self._by_stamp:  # a recording of a looping player repeats names
            if details["name"] in self._names:
                details["name"] += f"_{number}"
            self._names.add(details["name"])
        if (truth := self._recall(drive.TRUTH_LABELS, stamp_ns)) is not None:
            details["read_truth"] = lambda: drive.read_truth_message(truth)[1]
        if (cloud := self._recall(drive.LIDAR, stamp_ns)) is not None:
            details["read_lidar"] = lambda: drive.read_lidar_message(cloud)
        frame = self._located(frame)
        if self._lidar:
            scan = self._lidar.scan(frame)
            details["read_lidar"] = lambda: scan
        return with_details(frame, **details, detections_2d=pair.detections_2d)

    def _calibration(self, pair: _LoggedPair) -> StereoCalibration:
        stereo = self._given_calibration
        if stereo is None:
            sides = zip(self._infos, pair[:2], pair.latest_infos, strict=True)
            left, right = (
                CameraInfo.from_message(self._recall(topic, stamp_of(image)) or latest)
                for topic, image, latest in sides
            )
            stereo = StereoCalibration(left, right)
        return replace(stereo, rectified=True) if looks_rectified(self._images[0]) else stereo

    def _located(self, frame: CameraFrame) -> CameraFrame:
        """In the fixed frame that was asked for, or else in the first usual one that TF has."""
        if self.options.fixed_frame:
            return locate(frame, self.options.fixed_frame, self._tf.ahead.lookup)
        for fixed in self._fixed_frames:
            located = locate(frame, fixed, self._tf.ahead.lookup)
            if located.fixed_from_optical is not None:
                self._fixed_frames = (fixed,)
                return located
        return frame

    def _has_stamps(self) -> bool:
        """A driver whose stamps are zero or stand still leaves the log time as the only clock."""
        with closing(self._bag.messages(self._images[:1])) as messages:
            stamps = [header_of(message).stamp for _, _, message in islice(messages, 5)]
        distinct = {(stamp.sec, stamp.nanosec) for stamp in stamps}
        return len(distinct) > 1 or (len(stamps) < 5 and distinct != {(0, 0)})

    def _transform_topics(self, name: str) -> list[str]:
        topics = self._bag.topics.items()
        return [t for t, about in topics if about.type in TF_TYPES and t.split("/")[-1] == name]

    def _extras(self) -> list[str]:
        """What `convert` added, if this bag is one of its own."""
        topics = self._bag.topics
        wanted = {drive.FRAME_INFO: STRING_TYPE}
        if self.options.truth:
            wanted |= {drive.TRUTH_LABELS: STRING_TYPE, drive.LIDAR: CLOUD_TYPE}
        found = [name for name in wanted if name in topics and topics[name].type == wanted[name]]
        return found if drive.FRAME_INFO in found else []

    def _remember(self, topic: str, message: Any) -> None:
        if topic == drive.FRAME_INFO:
            stamp_ns, message = drive.read_frame_info(message)
        elif topic == drive.TRUTH_LABELS:
            stamp_ns = drive.read_truth_message(message)[0]
        else:
            stamp_ns = stamp_of(message)
        recent = self._by_stamp[topic]
        recent[stamp_ns] = message
        if len(recent) > _REMEMBERED:
            del recent[next(iter(recent))]

    def _recall(self, topic: str, stamp_ns: int) -> Any:
        return self._by_stamp.get(topic, {}).pop(stamp_ns, None)
