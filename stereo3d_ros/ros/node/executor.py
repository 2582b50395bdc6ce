"""rclpy's executor, with a shorter way for messages."""

import logging
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.subscription import Subscription

from stereo3d_ros.ros.node.rcl import Rcl

_log = logging.getLogger(__name__)
_LONGEST_WAIT = 1.0  # seconds


class Large(ReentrantCallbackGroup):
    """Marks a raw subscription whose messages are worth taking without the GIL, as a memoryview."""


class StreamExecutor(SingleThreadedExecutor):
    """It waits for messages and takes them through rcl, and leaves timers and services to rclpy.

    rclpy builds its wait set anew twice for each message, and copies an image once more, all
    with the GIL held, so a fast camera starves the threads that serve it. While messages stream in,
    services are looked at only after each timer tick.
    """

    def __init__(self, *, context: Any = None) -> None:
        super().__init__(context=context)
        self._heard: set[Any] = set()  # the subscriptions since rclpy's last turn
        self._streaming = False
        self._rcl: Rcl | None = None
        try:
            self._rcl = Rcl(self.context)
        except OSError as error:
            _log.info("rclpy takes the messages, which costs more CPU time: %s", error)

    def shutdown(self, *args: Any, **kwargs: Any) -> Any:
        rcl, self._rcl = self._rcl, None
        if rcl:
            rcl.close()
        return super().shutdown(*args, **kwargs)

    def can_execute(self, entity: Any) -> bool:
        return not (self._rcl and isinstance(entity, Subscription)) and super().can_execute(entity)

    def spin_once(self, timeout_sec: float | None = None) -> None:
        nodes = self.get_nodes()
        subscriptions = [each for node in nodes for each in node.subscriptions]
        if not (self._rcl and subscriptions):
            return super().spin_once(timeout_sec)  # type: ignore[no-any-return]
        services = [] if self._streaming else [each for node in nodes for each in node.services]
        ticks = (timer.time_until_next_call() for node in nodes for timer in node.timers)
        longest = round(1e9 * (_LONGEST_WAIT if timeout_sec is None else timeout_sec))
        left = min([longest, *(each for each in ticks if each is not None)])

        ready, is_asked = self._rcl.wait(subscriptions, services, max(left, 0))
        for subscription in ready:
            self._serve(self._rcl, subscription)
        if is_asked or left <= 0 or not ready:
            self._heard.clear()
            self._streaming = False
            super().spin_once(0)

    def _serve(self, rcl: Rcl, subscription: Any) -> None:
        # A second message, so a wait with the services lay between.
        self._streaming |= subscription in self._heard
        self._heard.add(subscription)
        if isinstance(subscription.callback_group, Large):
            message = rcl.take(subscription)
        else:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            message = taken and taken[0]
        if message is not None:
            subscription.callback(message)
