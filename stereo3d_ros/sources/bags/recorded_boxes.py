"""A 2D detector's topic in a bag."""

import logging
from collections import deque
from collections.abc import Mapping
from typing import Any

from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.messages.type_names import BOXES_2D_TYPE
from stereo3d_ros.sources.bags.bag import BagTopic

NODE_TOPIC = "detections_2d"
AUTO, NONE = "auto", "none"
_MAX_WAITING = 256

_log = logging.getLogger(__name__)


def find_boxes_topic(topics: Mapping[str, BagTopic], wanted: str | None) -> str | None:
    """AUTO takes a topic only by the node's own name for it, as another may be another camera's."""
    if wanted in (None, NONE):
        return None
    offered = [name for name, about in topics.items() if about.type == BOXES_2D_TYPE]
    if wanted == AUTO:
        named = [name for name in offered if name.split("/")[-1] == NODE_TOPIC]
        if len(named) == 1:
            return named[0]
        if offered:
            _log.info("To lift the 2D boxes of %s, give --detections-2d", " or ".join(offered))
        return None
    for name in offered:
        if name.strip("/") == str(wanted).strip("/"):
            return name
    cure = f"Give one of {', '.join(offered)}." if offered else "It has no topic of that type."
    raise Stereo3DError(f"The bag has no {BOXES_2D_TYPE} on {wanted} (--detections-2d). {cure}")


class RecordedBoxes:
    """Hands each pair the messages that a node would have had when it finished that pair."""

    def __init__(self) -> None:
        self._logged: deque[tuple[int, Detections2D]] = deque(maxlen=_MAX_WAITING)

    def add(self, message: Any, logged_ns: int) -> None:
        self._logged.append((logged_ns, Detections2D.from_message(message)))

    def before(self, logged_ns: int | None) -> tuple[Detections2D, ...]:
        """Those not yet handed out that were logged before the next pair, or all with None."""
        count = sum(logged_ns is None or when < logged_ns for when, _ in self._logged)
        return tuple(self._logged.popleft()[1] for _ in range(count))
