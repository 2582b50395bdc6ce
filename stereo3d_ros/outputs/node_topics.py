"""An MCAP bag of what the live node would have published."""

from collections.abc import Iterator
from pathlib import Path

from stereo3d_ros.geometry import invert_rigid
from stereo3d_ros.messages import TOPICS, Result, header, status, transform
from stereo3d_ros.outputs.bag_writer import BagWriter, Message
from stereo3d_ros.outputs.drive_messages import camera_infos
from stereo3d_ros.outputs.writers import Processed, Writer
from stereo3d_ros.ros.settings import Settings
from stereo3d_ros.sources.bags.type_names import DIAGNOSTICS_TYPE, INFO_TYPE, TF_TYPE

NODE = "/stereo3d"
_RATES = {"~/occupancy_markers": Settings.marker_rate, "~/debug_image": Settings.debug_image_rate}
_JITTER = 0.9  # a camera at just the limit's rate keeps all its frames


class NodeTopicsWriter(Writer):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._bag = BagWriter(path, compress=True)
        self._sent_ns: dict[str, int] = {}

    def write(self, processed: Processed) -> None:
        for message in self._messages(processed):
            self._bag.write(message, processed.frame.stamp_ns)

    def close(self) -> None:
        self._bag.close()

    def _messages(self, processed: Processed) -> Iterator[Message]:
        frame, turn = processed.frame, processed.frame.image_from_optical
        if frame.fixed_from_optical is not None:
            pose = frame.fixed_from_optical @ invert_rigid(turn)
            link = transform(frame.stamp_ns, frame.fixed_frame_id, frame.frame_id, pose)
            yield Message("/tf", TF_TYPE, {"transforms": [link]})
        for name, info in camera_infos(frame, turn[:3, :3].T):
            yield Message(name, INFO_TYPE, info)
        result = Result(
            processed.scene,
            frame.stamp_ns,
            frame.frame_id,
            processed.tracks,
            frame.left,
            image_from_optical=turn,
        )
        for name, topic in TOPICS.items():
            if self._is_due(name, frame.stamp_ns) and (fields := topic.build(result)) is not None:
                yield Message(name.replace("~", NODE), topic.type, fields)
        yield _diagnostics(processed)

    def _is_due(self, name: str, stamp_ns: int) -> bool:
        if name in _RATES and name in self._sent_ns:  # noqa: SIM102
            if abs(stamp_ns - self._sent_ns[name]) < _JITTER * 1e9 / _RATES[name]:
                return False
        self._sent_ns[name] = stamp_ns
        return True


def _diagnostics(processed: Processed) -> Message:
    record = processed.record
    values = {f"{stage}_ms": f"{seconds * 1e3:.2f}" for stage, seconds in record.timings.items()}
    values["skew_ms"] = f"{record.skew_ns / 1e6:.2f}"
    level = status.ERROR if record.blind else status.OK
    entry = status.status("stereo3d: perception", level, record.blind or record.name, values)
    fields = {"header": header(record.stamp_ns), "status": [entry]}
    return Message("/diagnostics", DIAGNOSTICS_TYPE, fields)
