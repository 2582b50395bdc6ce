"""Publishers, and subscriptions that follow their publishers' type and QoS."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stereo3d_ros.ros.conversion import message_class

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"


def create_publisher(node: Any, kind: Any, topic: str) -> Any:
    """Reliable, which best-effort subscribers match too."""
    # The executor would look at each default event handler for every message that arrives.
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, 10, event_callbacks=events)


class Offer(NamedTuple):
    """What to subscribe to."""

    topic: str
    type: str
    reliable: bool = True
    latched: bool = False


def subscribe(
    node: Any, offer: Offer, depth: int, callback: Callable[[Any], None], raw: bool = False
) -> Any:
    """With `raw`, the callback gets each message's bytes."""
    qos = QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if offer.reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if offer.latched else DurabilityPolicy.VOLATILE,
    )
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    kind = message_class(offer.type)
    return node.create_subscription(
        kind, offer.topic, callback, qos, event_callbacks=events, raw=raw
    )


def on_offer(node: Any, topic: str, types: tuple[str, ...]) -> Offer | None:
    """The strongest QoS that every publisher of the first of these types matches.

    Reliable delivery matters for images: best effort loses many on DDS's default transport.
    """
    publishers = node.get_publishers_info_by_topic(topic)
    for kind in types:
        profiles = [each.qos_profile for each in publishers if each.topic_type == kind]
        if profiles:
            reliable = all(each.reliability == ReliabilityPolicy.RELIABLE for each in profiles)
            latched = all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in profiles)
            return Offer(topic, kind, reliable, latched)
    return None


class Follower:
    """One subscription, made anew when what it should be changes."""

    def __init__(
        self, node: Any, depth: int, callback: Callable[[Any], None], raw: bool = False
    ) -> None:
        self.offer: Offer | None = None
        self._node, self._depth, self._callback, self._raw = node, depth, callback, raw
        self._subscription: Any = None

    def follow(self, offer: Offer | None) -> None:
        """With None, unsubscribe. A change of type takes a second call."""
        if offer == self.offer:
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        # DDS allows a topic one type at a time, and the executor still holds the old subscription.
        must_wait = (
            offer
            and self.offer
            and offer.topic == self.offer.topic
            and offer.type != self.offer.type
        )
        self.offer = self._subscription = None
        if offer is not None and not must_wait:
            self._subscription = subscribe(
                self._node, offer, self._depth, self._callback, self._raw
            )
            self.offer = offer
