"""The four camera topics -> pairs with their calibration."""

import itertools
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from stereo3d_ros.camera.camera_info import CameraInfo, looks_rectified
from stereo3d_ros.camera.images import ImageError, check_size
from stereo3d_ros.camera.pairing import SIDES, Pairer, Side, stamp_of
from stereo3d_ros.camera.problems import WARN
from stereo3d_ros.camera.stereo_calibration import StereoCalibration
from stereo3d_ros.messages.type_names import COMPRESSED_IMAGE_TYPE, IMAGE_TYPE, INFO_TYPE
from stereo3d_ros.ros.endpoints import (
    AdaptiveSubscription,
    SubscriptionSpec,
    matching_spec,
    parse,
)
from stereo3d_ros.ros.node.executor import Large
from stereo3d_ros.ros.node.health import Health
from stereo3d_ros.ros.node.parameters import Parameters
from stereo3d_ros.ros.node.watchdog import Watchdog
from stereo3d_ros.sources.calibration import read_stereo_calibration

_DEPTH = 4  # enough that a pause in this thread loses neither half of a pair
_STAMP = slice(4, 12)  # in the bytes of a message that begins with a header


@dataclass(frozen=True)
class ImagePair:
    images: tuple[Any, Any]
    calibration: StereoCalibration
    arrived: float  # time.monotonic()
    number: int  # a gap tells of pairs that were dropped


class Inputs:
    """Lives on the executor's thread. Calibration is heard from the start, images while active."""

    def __init__(
        self,
        node: Any,
        parameters: Parameters,
        health: Health,
        deliver: Callable[[ImagePair], None],
    ) -> None:
        self._node, self._parameters, self._health = node, parameters, health
        self._deliver = deliver
        self._active = False
        self._numbers = itertools.count()
        self._pairer: Pairer[Any] = Pairer()
        self._calibrations: dict[Side, CameraInfo] = {}
        self._stereo: StereoCalibration | None = None  # made of those
        self._last_infos: dict[Side, bytes] = {}
        self._held: tuple[tuple[Any, Any], float] | None = None
        self._watchdog = Watchdog(node, health)
        self._topics = {side: node.resolve_topic_name(f"{side}/image_rect") for side in SIDES}
        self._is_one_topic = self._topics["left"] == self._topics["right"]
        self._from_file: StereoCalibration | None = None
        if names := parameters.current.calibration.strip():
            paths = [Path(name.strip()).expanduser() for name in names.split(",")]
            topics = self._topics["left"], self._topics["right"]
            self._from_file = read_stereo_calibration(paths, topics)
            self._calibrations = {"left": self._from_file.left, "right": self._from_file.right}
        self._infos = {
            side: AdaptiveSubscription(node, 2, partial(self._on_info, side), raw=True)
            for side in SIDES
        }
        self._images = {
            side: AdaptiveSubscription(
                node, _DEPTH, partial(self._on_image, side), raw=True, group=Large()
            )
            for side in SIDES
        }
        self._info_topics = _info_topics(node, self._topics)
        self.tick()

    def set_active(self, active: bool) -> None:
        self._active, self._held = active, None
        self._pairer = Pairer()
        self._watchdog.restart()
        self.tick()

    def close(self) -> None:
        for subscription in (*self._infos.values(), *self._images.values()):
            subscription.follow(None)

    def tick(self) -> None:
        """Follow the publishers that have come and gone, and say what is missing."""
        for side in SIDES:
            info, topics = self._infos[side], self._info_topics[side]
            offered = (matching_spec(self._node, topic, (INFO_TYPE,)) for topic in topics)
            if self._from_file is None:
                usual = info.spec or SubscriptionSpec(topics[0], INFO_TYPE)
                info.follow(next(filter(None, offered), usual))
            wanted = self._active and (side == "left" or not self._is_one_topic)
            self._images[side].follow(self._image_spec(side) if wanted else None)
        if self._active:
            settings = self._parameters.current
            missing = [side for side in SIDES if side not in self._calibrations]
            self._watchdog.check(
                {side: each.spec for side, each in self._images.items() if each.spec},
                [topic for side in missing for topic in self._info_topics[side]],
                settings.input_timeout,
            )

    def _image_spec(self, side: Side) -> SubscriptionSpec:
        # rclpy remaps a name each time it is given one, so a resolved name must not go back in.
        settings, name, resolved = (
            self._parameters.current,
            f"{side}/image_rect",
            self._topics[side],
        )
        raw, direct = (
            SubscriptionSpec(name, IMAGE_TYPE),
            SubscriptionSpec(name, COMPRESSED_IMAGE_TYPE),
        )
        beside = SubscriptionSpec(f"{resolved}/compressed", COMPRESSED_IMAGE_TYPE)
        packed = SubscriptionSpec(f"{resolved}/zstd", COMPRESSED_IMAGE_TYPE)
        choices = {
            "auto": [raw, direct, beside, packed],
            "raw": [raw],
            "compressed": [direct if resolved.endswith("/compressed") else beside, direct],
        }[settings.transport]
        spec = self._images[side].spec
        if spec is None or spec[:2] not in [choice[:2] for choice in choices]:
            spec = choices[0]
        offered = (matching_spec(self._node, choice.topic, (choice.type,)) for choice in choices)
        spec = next(filter(None, offered), spec)
        reliable = {"reliable": True, "best_effort": False}.get(settings.reliability, spec.reliable)
        return SubscriptionSpec(spec.topic, spec.type, reliable)

    def _on_info(self, side: Side, data: bytes) -> None:
        unstamped = data[: _STAMP.start] + data[_STAMP.stop :]
        if unstamped == self._last_infos.get(side):  # as nearly all are, so they are not parsed
            return
        if (message := parse(INFO_TYPE, data)) is None:
            self._last_infos.pop(side, None)  # so that the next sound one ends the warning
            text = f"The {side} camera_info is damaged, and was passed over. Check the driver."
            return self._health.report(f"{side} info", WARN, text)
        self._health.resolve(f"{side} info")
        self._calibrations[side] = CameraInfo.from_message(message)
        self._last_infos[side], self._stereo = unstamped, None
        if self._held and len(self._calibrations) == 2:
            held, self._held = self._held, None
            if time.monotonic() - held[1] < self._parameters.current.input_timeout:
                self._send(*held)
            else:
                self._health.drop("no_calibration")

    def _on_image(self, side: Side, data: bytes | memoryview) -> None:
        if (spec := self._images[side].spec) is None:
            return
        if (message := parse(spec.type, data)) is None:
            text = f"{side} image: the message is damaged. Check the driver."
            return self._health.refuse("pair", "bad_image", text)
        self._watchdog.heard(side, stamp_of(message))
        try:
            if not hasattr(message, "format"):
                check_size(message.width, message.height)
        except ImageError as error:  # here already, so that it is not kept waiting for a partner
            self._health.refuse("pair", "bad_image", f"{side} image: {error}")
            return
        if (images := self._pair(side, message)) is None:
            return
        self._watchdog.paired()
        if len(self._calibrations) == 2:
            self._send(images, time.monotonic())
        else:  # camera_info is often sent just after its image
            self._health.drop("no_calibration", self._held is not None)
            self._held = images, time.monotonic()

    def _pair(self, side: Side, message: Any) -> tuple[Any, Any] | None:
        if self._is_one_topic:  # both views, side by side
            self._watchdog.heard("right", stamp_of(message))
            return message, message
        self._pairer.tolerance = self._parameters.current.sync_tolerance
        unpaired = self._pairer.unpaired
        images = self._pairer.add(side, stamp_of(message), message, time.monotonic_ns())
        self._health.drop("unpaired", self._pairer.unpaired - unpaired)
        return images

    def _send(self, images: tuple[Any, Any], arrived: float) -> None:
        if self._stereo is None:
            left, right = self._calibrations["left"], self._calibrations["right"]
            self._stereo = self._from_file or StereoCalibration(left, right)
            if looks_rectified(self._topics["left"]):
                self._stereo = replace(self._stereo, rectified=True)
        self._deliver(ImagePair(images, self._stereo, arrived, next(self._numbers)))


def _info_topics(node: Any, images: dict[Side, str]) -> dict[Side, list[str]]:
    """Where each side's calibration may be, best first, given the images' resolved names."""
    beside = {
        side: re.sub("/(compressed|zstd)$", "", image).rpartition("/")[0] + "/camera_info"
        for side, image in images.items()
    }
    topics = {side: [f"{side}/camera_info"] for side in SIDES}
    if beside["left"] != beside["right"]:  # one topic cannot describe both cameras
        for side, (own,) in topics.items():
            unmapped = node.resolve_topic_name(own, only_expand=True)
            if node.resolve_topic_name(own) == unmapped != beside[side]:
                topics[side].append(beside[side])
    return topics
