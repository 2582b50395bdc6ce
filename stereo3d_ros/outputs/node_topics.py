"""An MCAP bag of what the live node would have published."""

from collections.abc import Iterator
from pathlib import Path

from stereo3d_ros.geometry import invert_rigid
from stereo3d_ros.messages import (
    DEBUG_IMAGE_RATE,
    MARKER_RATE,
    TOPICS,
    MessageContext,
    header,
    status,
    transform,
)
from stereo3d_ros.messages.type_names import DIAGNOSTICS_TYPE, INFO_TYPE, TF_TYPE
from stereo3d_ros.outputs.bag_writer import BagWriter, Message
from stereo3d_ros.outputs.drive_messages import camera_infos
from stereo3d_ros.outputs.results import RunInfo
from stereo3d_ros.outputs.writers import Writer
from stereo3d_ros.perception.step import FrameResult

NODE = "/stereo3d"
_RATES = {"~/occupancy_markers": MARKER_RATE, "~/debug_image": DEBUG_IMAGE_RATE}
_JITTER = 0.9  # a camera at just the limit's rate keeps all its frames


class NodeTopicsWriter(Writer):
    """The dense topics would be most of the bag, so it has them only in a run that saves depth."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with_depth = "depth" in RunInfo.read(path.parent).saved
        self._topics = {name: each for name, each in TOPICS.items() if with_depth or not each.dense}
        self._bag = BagWriter(path, compress=True)
        self._sent_ns: dict[str, int] = {}

    def write(self, result: FrameResult) -> None:
        for message in self._messages(result):
            self._bag.write(message, result.frame.stamp_ns)

    def close(self) -> None:
        self._bag.close()

    def _messages(self, result: FrameResult) -> Iterator[Message]:
        frame, turn = result.frame, result.frame.image_from_optical
        if frame.fixed_from_optical is not None:
            pose = frame.fixed_from_optical @ invert_rigid(turn)
            link = transform(frame.stamp_ns, frame.fixed_frame_id, frame.frame_id, pose)
            yield Message("/tf", TF_TYPE, {"transforms": [link]})
        for name, info in camera_infos(frame, turn[:3, :3].T):
            yield Message(name, INFO_TYPE, info)
        context = MessageContext(result)
        for name, topic in self._topics.items():
            if self._is_due(name, frame.stamp_ns) and (fields := topic.build(context)) is not None:
                yield Message(name.replace("~", NODE), topic.type, fields)
        yield _diagnostics(result)

    def _is_due(self, name: str, stamp_ns: int) -> bool:
        if name in _RATES and name in self._sent_ns:  # noqa: SIM102
            if abs(stamp_ns - self._sent_ns[name]) < _JITTER * 1e9 / _RATES[name]:
                return False
        self._sent_ns[name] = stamp_ns
        return True


def _diagnostics(result: FrameResult) -> Message:
    frame = result.frame
    values = {f"{stage}_ms": f"{seconds * 1e3:.2f}" for stage, seconds in result.timings.items()}
    values["skew_ms"] = f"{frame.skew_ns / 1e6:.2f}"
    entry = status.summary("stereo3d: perception", result.problems.values(), frame.name, values)
    fields = {"header": header(frame.stamp_ns), "status": [entry]}
    return Message("/diagnostics", DIAGNOSTICS_TYPE, fields)
