"""A bag's TF, as the node would have had it when each pair arrived."""

from collections import deque
from typing import Any

from stereo3d_ros.camera.transforms import TransformError, TransformTree
from stereo3d_ros.geometry import Floats


class RecordedTf(TransformTree):
    """Holds what was logged before the pair at hand. `ahead` has all that was read so far.

    The node waits for odometry, which `ahead` stands for, but not for the mounting.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ahead = TransformTree()
        self._unheard: deque[tuple[int, Any]] = deque()

    def add_static(self, message: Any) -> None:
        for tree in (self, self.ahead):
            tree.add(message, static=True)

    def add_logged(self, message: Any, logged_ns: int) -> None:
        self.ahead.add(message)
        self._unheard.append((logged_ns, message))

    def advance(self, logged_ns: int) -> None:
        """Take in what was logged up to this time."""
        while self._unheard and self._unheard[0][0] <= logged_ns:
            self.add(self._unheard.popleft()[1])

    def lookup_or_latest(self, target: str, source: str, stamp_ns: int | None) -> Floats:
        try:
            return super().lookup_or_latest(target, source, stamp_ns)
        except TransformError:  # the robot had heard it before the recording began
            return self.ahead.lookup_or_latest(target, source, stamp_ns)
