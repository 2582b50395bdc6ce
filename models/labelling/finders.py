"""Where `label` gets a frame's 2D boxes: from a detector that it runs, or from the bag."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.perception.fusion import FusionSettings, detect_upright, mistake_in
from stereo3d_ros.perception.late_boxes import SAME_STAMP
from stereo3d_ros.perception.lifting import Boxes2D, Detector2D
from stereo3d_ros.sources import StereoFrame

_MOST_HELD = 300  # frames

BoxFinder = Callable[[], Boxes2D | None]
"""A frame's boxes in its rectified left image, or None if the 2D detector did not see it."""


def with_finders(
    frames: Iterable[StereoFrame],
    detector: Detector2D | None,
    settings: FusionSettings,
    warn: Callable[[str], None],
) -> Iterator[tuple[StereoFrame, BoxFinder | None]]:
    """Each frame with its finder, or with None where there is no 2D detector at all.

    A bag's boxes come after their pair, so its frames are held back for `settings.timeout`.
    """
    held: deque[StereoFrame] = deque()
    messages: deque[Detections2D] = deque(maxlen=2 * _MOST_HELD)

    def oldest() -> tuple[StereoFrame, BoxFinder]:
        frame = held.popleft()
        own = (
            m for m in reversed(messages) if abs(m.stamp_ns - frame.stamp_ns) <= SAME_STAMP * 1e9
        )
        return frame, partial(_recorded, next(own, None), frame, settings, warn)

    for frame in frames:
        if detector is not None or frame.detections_2d is None:
            yield frame, None if detector is None else partial(detect_upright, detector, frame)
            continue
        held.append(frame)
        messages.extend(frame.detections_2d)
        while len(held) > _MOST_HELD or frame.stamp_ns - held[0].stamp_ns > settings.timeout * 1e9:
            yield oldest()
    while held:
        yield oldest()


def _recorded(
    message: Detections2D | None,
    frame: StereoFrame,
    settings: FusionSettings,
    warn: Callable[[str], None],
) -> Boxes2D | None:
    if message is None:
        return None
    is_raw = settings.image.is_raw(frame.arrived_raw)
    if is_raw and frame.raw_left is None:
        raise Stereo3DError(
            "2D boxes in the raw image need the left camera's K, D and R. Give --calibration."
        )
    boxes = settings.image.rectified(message.boxes, frame.rig, frame.raw_left if is_raw else None)
    if mistake := mistake_in(message, boxes, frame, settings):
        warn(mistake)
    return Boxes2D(boxes, message.labels, message.scores)
