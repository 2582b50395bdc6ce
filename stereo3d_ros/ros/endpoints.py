"""Publishers, and subscriptions that follow their publishers' type and QoS."""

import importlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from stereo3d_ros.messages.types import typestore

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


def message_class(type_name: str) -> Any:
    """rclpy's class for "package/msg/Name"."""
    package, _, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


def parse(type_name: str, data: bytes | memoryview) -> Any:
    """A raw subscription's bytes -> a message, or None if they are damaged.

    rosbags' arrays are views of `data`, and its objects are cheaper than rclpy's.
    """
    with suppress(Exception):  # of any kind for damage, and for a CDR version that it lacks
        return typestore().deserialize_cdr(memoryview(data), type_name)
    with suppress(RuntimeError, ValueError, MemoryError):
        return deserialize_message(bytes(data), message_class(type_name))
    return None


def create_publisher(node: Any, type_name: str, topic: str) -> Any:
    """Reliable, which best-effort subscribers match too."""
    # The executor would look at each default event handler for every message that arrives.
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(message_class(type_name), topic, 10, event_callbacks=events)


class SubscriptionSpec(NamedTuple):
    """A subscription's topic, type and QoS."""

    topic: str
    type: str
    reliable: bool = True
    latched: bool = False


def subscribe(
    node: Any,
    spec: SubscriptionSpec,
    depth: int,
    callback: Callable[[Any], None],
    raw: bool = False,
    group: Any = None,
) -> Any:
    """With `raw`, the callback gets each message's bytes. `group` is a callback group."""
    qos = QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if spec.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if spec.latched else DurabilityPolicy.VOLATILE,
    )
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    kind = message_class(spec.type)
    return node.create_subscription(
        kind, spec.topic, callback, qos, callback_group=group, event_callbacks=events, raw=raw
    )


def matching_spec(node: Any, topic: str, types: tuple[str, ...]) -> SubscriptionSpec | None:
    """The strongest QoS that every publisher of the first of these types matches.

    Reliable delivery matters for images: best effort loses many on DDS's default transport.
    """
    publishers = node.get_publishers_info_by_topic(topic)
    for kind in types:
        profiles = [each.qos_profile for each in publishers if each.topic_type == kind]
        if profiles:
            reliable = all(each.reliability == ReliabilityPolicy.RELIABLE for each in profiles)
            latched = all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in profiles)
            return SubscriptionSpec(topic, kind, reliable, latched)
    return None


class AdaptiveSubscription:
    """A subscription that is made anew when its topic, type or QoS has to change."""

    def __init__(
        self,
        node: Any,
        depth: int,
        callback: Callable[[Any], None],
        raw: bool = False,
        group: Any = None,
    ) -> None:
        self.spec: SubscriptionSpec | None = None
        self._node, self._arguments = node, (depth, callback, raw, group)
        self._subscription: Any = None

    def follow(self, spec: SubscriptionSpec | None) -> None:
        """With None, unsubscribe. A change of type takes a second call."""
        if spec == self.spec:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        # DDS allows a topic one type at a time, and the executor still holds the old subscription.
        must_wait = (
            spec and self.spec and spec.topic == self.spec.topic and spec.type != self.spec.type
        )
        self.spec = self._subscription = None
        if spec is not None and not must_wait:
            self._subscription = subscribe(self._node, spec, *self._arguments)
            self.spec = spec
