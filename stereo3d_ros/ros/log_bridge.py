"""The library's `logging` records -> the node's logger, and what they say of the back end."""

import logging
from typing import Any

from stereo3d_ros.messages.status import WARN
from stereo3d_ros.ros.health import Health

_PACKAGES = ("stereo3d_ros", "stereo3d_export")


class LogBridge(logging.Handler):
    def __init__(self, logger: Any, health: Health) -> None:
        super().__init__()
        self._logger, self._health = logger, health
        self._building = self._latest = ""
        for package in map(logging.getLogger, _PACKAGES):
            package.addHandler(self)
            package.setLevel(min(package.getEffectiveLevel(), logging.INFO))
            package.propagate = False

    def detach(self) -> None:
        for package in map(logging.getLogger, _PACKAGES):
            package.removeHandler(self)
            package.propagate = True

    def forget(self) -> None:
        self._building = self._latest = ""

    @property
    def progress(self) -> str:
        """What the back end is busy with while it opens."""
        if not self._building:
            return "Opening the back end."
        return " ".join(dict.fromkeys((self._building, self._latest)))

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
            self._latest = text
            if text.lower().startswith("building") and not self._building:
                self._building = text
            if record.levelno >= logging.WARNING:  # a faster way is installed, but does not work
                self._health.report("backend", WARN, text, log=False)
