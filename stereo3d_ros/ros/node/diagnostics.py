"""Health on /diagnostics (REP-107), and on ~/status while there is no pair to say it with."""

import time
from typing import Any

from stereo3d_ros.messages import header
from stereo3d_ros.messages.cdr import serialize
from stereo3d_ros.messages.status import cannot_see, summary
from stereo3d_ros.messages.type_names import DIAGNOSTICS_TYPE
from stereo3d_ros.ros.endpoints import create_publisher
from stereo3d_ros.ros.node.health import Health

_PERIOD = 1.0


class Diagnostics:
    def __init__(self, node: Any, health: Health) -> None:
        self._node, self._health = node, health
        self._publisher = create_publisher(node, DIAGNOSTICS_TYPE, "/diagnostics")
        self.status = create_publisher(node, DIAGNOSTICS_TYPE, "~/status")
        self._name = f"{node.get_fully_qualified_name().lstrip('/')}: perception"
        self._shown: object = None
        self._due = 0.0

    def update(self, state: str) -> None:
        """Publish once a second, and as soon as a problem comes or goes."""
        problems = self._health.problems()
        shape = state, [(topic, problem.level) for topic, problem in problems.items()]
        if shape == self._shown and time.monotonic() < self._due:
            return
        self._shown, self._due = shape, time.monotonic() + _PERIOD - 0.05
        values = {"state": state, **self._health.values()}
        camera = str(values.get("camera", "none"))
        entry = summary(self._name, problems.values(), state, values, camera)
        fields = {"header": header(self._node.get_clock().now().nanoseconds), "status": [entry]}
        self._publisher.publish(serialize(DIAGNOSTICS_TYPE, fields))
        if reason := self._health.why_silent() or (state != "active" and "not active"):
            self.say_cannot_see(reason)

    def say_cannot_see(self, reason: str) -> None:
        fields = cannot_see(self._node.get_clock().now().nanoseconds, reason)
        self.status.publish(serialize(DIAGNOSTICS_TYPE, fields))
