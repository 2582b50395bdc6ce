"""The library's `logging` records -> the node's logger, and what they say of the back end."""

import logging
from collections import deque
from typing import Any

from stereo3d_ros.camera.problems import WARN
from stereo3d_ros.ros.node.health import Health

_PACKAGES = ("stereo3d_ros", "stereo3d_export")


class LogBridge(logging.Handler):
    def __init__(self, logger: Any, health: Health) -> None:
        super().__init__()
        self._logger, self._health = logger, health
        self._latest: deque[str] = deque(maxlen=2)  # as a rule, a task and its step
        for package in map(logging.getLogger, _PACKAGES):
            package.addHandler(self)
            package.setLevel(min(package.getEffectiveLevel(), logging.INFO))
            package.propagate = False

    def detach(self) -> None:
        for package in map(logging.getLogger, _PACKAGES):
            package.removeHandler(self)
            package.propagate = True

    def forget(self) -> None:
        self._latest.clear()

    @property
    def progress(self) -> str:
        """What the back end is busy with while it opens."""
        return f"Opening the back end. {'; '.join(self._latest.copy())}".strip()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # rclpy holds each calling line to one severity.
        if record.levelno >= logging.ERROR:
            self._logger.error(text)
        elif record.levelno >= logging.WARNING:
            self._logger.warning(text)
        else:
            self._logger.info(text)
        if record.name.startswith("stereo3d_ros.backends"):
            self._latest.append(text)
            if record.levelno >= logging.WARNING:  # a faster way is installed, but does not work
                self._health.report("backend", WARN, text, log=False)
