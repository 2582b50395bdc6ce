"""Health on /diagnostics (REP-107)."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from stereo3d_ros.messages import header
from stereo3d_ros.messages.status import OK, status
from stereo3d_ros.ros.conversion import to_rclpy
from stereo3d_ros.ros.endpoints import create_publisher
from stereo3d_ros.ros.health import Health

_PERIOD = 1.0


class Diagnostics:
    def __init__(self, node: Any, health: Health) -> None:
        self._node, self._health = node, health
        self._publisher = create_publisher(node, DiagnosticArray, "/diagnostics")
        self._name = f"{node.get_fully_qualified_name().lstrip('/')}: perception"
        self._shown: object = None
        self._due = 0.0

    def update(self, state: str) -> bool:
        """Publish once a second, and as soon as a problem comes or goes. Return whether it did."""
        problems = self._health.problems()
        shape = state, [(topic, problem.level) for topic, problem in problems.items()]
        if shape == self._shown and time.monotonic() < self._due:
            return False
        self._shown, self._due = shape, time.monotonic() + _PERIOD - 0.05
        values = {"state": state, **self._health.values()}
        entry = status(
            self._name,
            max((problem.level for problem in problems.values()), default=OK),
            " | ".join(problem.text for problem in problems.values()) or state,
            values,
            hardware_id=str(values.get("camera", "none")),
        )
        fields = {"header": header(self._node.get_clock().now().nanoseconds), "status": [entry]}
        self._publisher.publish(to_rclpy("diagnostic_msgs/DiagnosticArray", fields))
        return True
