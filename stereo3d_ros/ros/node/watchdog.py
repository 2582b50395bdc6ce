"""The input watchdog: it notices topics that are missing or have stopped, and finds out why."""

import time
from typing import Any, NamedTuple

from stereo3d_ros.camera.pairing import SIDES, Side
from stereo3d_ros.camera.problems import ERROR, WARN
from stereo3d_ros.messages import TOPICS
from stereo3d_ros.messages.type_names import COMPRESSED_IMAGE_TYPE, IMAGE_TYPE, INFO_TYPE
from stereo3d_ros.ros.endpoints import SubscriptionSpec, matching_spec
from stereo3d_ros.ros.node.health import Health

_DISCOVERY = 2.5  # seconds for DDS to find the publishers
_MAX_LISTED = 20
_OUR_MARK = "/lasting/marking"  # a topic by which a stereo3d node is known


class _Moment(NamedTuple):
    steady: float
    ros: float


class Watchdog:
    def __init__(self, node: Any, health: Health) -> None:
        self._node, self._health = node, health
        self._clock = node.get_clock()
        self.restart()

    def restart(self) -> None:
        self._started = self._ticked = self._now()
        self._heard: dict[Side, _Moment] = {}
        self._stamps: dict[Side, int] = {}
        self._unpaired = dict.fromkeys(SIDES, 0)
        self._health.resolve(*SIDES, "camera_info", "pairing", "clock", "start")

    def heard(self, side: Side, stamp_ns: int) -> None:
        self._heard[side], self._stamps[side] = self._now(), stamp_ns
        self._unpaired[side] += 1

    def paired(self) -> None:
        self._unpaired = dict.fromkeys(SIDES, 0)

    def check(
        self, specs: dict[Side, SubscriptionSpec], missing_infos: list[str], timeout: float
    ) -> None:
        now, report = self._now(), self._health.report
        patient = now.steady - self._started.steady < _DISCOVERY
        waiting = patient and (len(self._heard) < 2 or missing_infos)
        report("start", WARN, "Waiting for the cameras." if waiting else None)
        for side, spec in specs.items():
            if side not in self._heard:
                report(side, ERROR, None if patient else f"No image on {self._explain(spec)}")
            elif _silent(self._heard[side], now, timeout):
                report(side, ERROR, f"Images have stopped on {self._explain(spec)}")
            else:
                self._health.resolve(side)

        text = None
        if missing_infos and not patient:
            topics = " or ".join(map(self._node.resolve_topic_name, missing_infos))
            text = (
                f"No calibration on {topics}. Remap left/camera_info and "
                f"right/camera_info. CameraInfo topics: {self._published(INFO_TYPE)}."
            )
        report("camera_info", ERROR, text)
        report("pairing", ERROR, self._why_unpaired())

        if now.ros != self._ticked.ros:
            self._ticked = now
        stands = now.steady - self._ticked.steady > max(timeout, _DISCOVERY)
        report("clock", WARN, "use_sim_time is set, but /clock stands still." if stands else None)

    def _now(self) -> _Moment:
        return _Moment(time.monotonic(), self._clock.now().nanoseconds / 1e9)

    def _why_unpaired(self) -> str | None:
        if min(self._unpaired.values()) < 5:
            return None
        apart = abs(self._stamps["left"] - self._stamps["right"]) / 1e6
        return (
            f"Both cameras send, but no stamps match (the latest are {apart:.0f} ms apart). "
            "Synchronise the cameras, or raise 'sync_tolerance'."
        )

    def _explain(self, spec: SubscriptionSpec) -> str:
        found = matching_spec(self._node, spec.topic, (spec.type,))
        if found is None:
            cause = "nothing publishes it. Start the camera, or remap {left,right}/image_rect"
        elif spec.reliable and not found.reliable:
            cause = "its publisher's QoS is best effort. Set 'reliability' to auto"
        elif spec.reliable:
            cause = "its publisher is silent. Check the driver"
        else:
            cause = (
                "its publisher is silent, or best-effort QoS loses every image. Check the driver, "
                "and use the DDS profile for large images"
            )
        topic = self._node.resolve_topic_name(spec.topic)
        return (
            f"{topic}: {cause}. Image topics: {self._published(IMAGE_TYPE, COMPRESSED_IMAGE_TYPE)}."
        )

    def _published(self, *types: str) -> str:
        """Without this node's outputs, and those of another camera's node."""
        topics = dict(self._node.get_topic_names_and_types())
        peers = [name.removesuffix(_OUR_MARK) for name in topics if name.endswith(_OUR_MARK)]
        own = {self._node.resolve_topic_name(name) for name in TOPICS}
        own |= {name.replace("~", peer) for peer in peers for name in TOPICS}
        names = sorted(
            name
            for name, kinds in topics.items()
            if set(kinds) & set(types) and name not in own and self._node.count_publishers(name)
        )
        more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
        return (", ".join(names[:_MAX_LISTED]) or "none") + more


def _silent(since: _Moment, now: _Moment, timeout: float) -> bool:
    """On both clocks, so that neither a slow simulation nor a jump in time raises an alarm."""
    no_clock = now.ros == 0  # use_sim_time is set, and /clock has never come
    return now.steady - since.steady > timeout and (no_clock or abs(now.ros - since.ros) > timeout)
