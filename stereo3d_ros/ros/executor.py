"""Runs the node's callbacks on one thread, at less cost for each message than rclpy's executor.

That one gathers, locks and wraps every entity of the node anew for each message, and a stereo pair
is four. So messages are taken here, and it is called only when a timer or a service is due.
rclpy's EventsExecutor is as quick, but is experimental and not in Humble.
"""

from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation


class Executor:
    """For a node with a timer, whose subscriptions come and go only in timers and services."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._standard = SingleThreadedExecutor(context=node.context)
        self._standard.add_node(node)

    def close(self) -> None:
        self._standard.remove_node(self._node)

    def spin_once(self) -> None:
        """Serve messages up to the next timer or service call, and then that."""
        self._take_messages()
        self._standard.spin_once(timeout_sec=0)

    def _take_messages(self) -> None:
        """Until a timer or a service is due."""
        node = self._node
        subscriptions = {each.handle.pointer: each for each in node.subscriptions}
        timers = [each.handle for each in node.timers]
        services = [each.handle for each in node.services]
        waiting = rclpy_implementation.WaitSet(
            len(subscriptions), 0, len(timers), 0, len(services), 0, node.context.handle
        )
        while True:
            waiting.clear_entities()
            for subscription in subscriptions.values():
                waiting.add_subscription(subscription.handle)
            for timer in timers:
                waiting.add_timer(timer)
            for service in services:
                waiting.add_service(service)
            waiting.wait(-1)
            for pointer in waiting.get_ready_entities("subscription"):
                subscription = subscriptions[pointer]
                if taken := subscription.handle.take_message(
                    subscription.msg_type, subscription.raw
                ):
                    subscription.callback(taken[0])
            if waiting.get_ready_entities("timer") or waiting.get_ready_entities("service"):
                return
