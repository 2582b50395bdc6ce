"""A bag of any kind, which appears under its name only once it is valid."""

import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import gettempdir
from typing import Any, Final, NamedTuple

from rosbags import interfaces, rosbag1, rosbag2

from stereo3d_ros.files import disk_full, draft_folder, naming
from stereo3d_ros.messages.cdr import Fields, serialize
from stereo3d_ros.messages.types import typestore

STORAGE_OF_SUFFIX = {".mcap": "mcap", ".db3": "sqlite3", ".bag": "ros1"}
LATCHED_TOPICS = ("/tf_static",)

_METADATA_VERSION: Final = 8  # Humble cannot read 9's QoS profiles
_UNLIMITED = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _UNLIMITED,
    _UNLIMITED,
    interfaces.QosLiveliness.AUTOMATIC,
    _UNLIMITED,
    avoid_ros_namespace_conventions=False,
)


class Message(NamedTuple):
    topic: str
    type: str
    fields: Fields


class BagWriter:
    """`path` ends in .mcap, .db3 or .bag for one file, and is otherwise a ROS 2 bag's folder."""

    def __init__(self, path: Path, storage: str = "mcap", compress: bool = False) -> None:
        self._path = path
        self._bare = path.suffix.lower() in STORAGE_OF_SUFFIX
        self._storage = STORAGE_OF_SUFFIX.get(path.suffix.lower(), storage)
        self._types = typestore(ros1=self._storage == "ros1")
        self._connections: dict[str, Any] = {}
        self._latest_ns = 0
        self._is_discarded = False
        with self._errors(), ExitStack() as stack:
            folder = stack.enter_context(draft_folder(path.parent))
            self._draft = folder / ("bag" if self._bare else path.name)
            self._writer = self._new_writer(compress, stack)
            self._writer.open()
            stack.callback(self._abort)
            self._stack = stack.pop_all()

    def write(self, message: Message, stamp_ns: int) -> None:
        """Log times never go back, whatever the stamps do, so that players keep the order."""
        topic, kind, fields = message
        if self._storage == "ros1":
            if kind.endswith("/CameraInfo"):
                fields = {k.upper() if len(k) == 1 else k: v for k, v in fields.items()}
            found = self._types.deserialize_cdr(serialize(kind, fields, ros1=True), kind)
            data = bytes(self._types.serialize_ros1(found, kind))
        else:
            data = serialize(kind, fields)
        self._latest_ns = max(stamp_ns, self._latest_ns + 1)
        try:
            with self._errors():
                if topic not in self._connections:
                    self._connections[topic] = self._connect(topic, kind)
                self._writer.write(self._connections[topic], self._latest_ns, data)
        except BaseException:  # with a piece missing, it must not be finished
            self.discard()
            raise

    def close(self) -> None:
        """Finish the bag and put it in place of whatever has its name. An empty one is not kept."""
        if self._is_discarded:
            return
        with self._errors(), self._stack:
            self._writer.close()
            if not self._connections:
                return
            made = self._draft
            files = sorted(made.iterdir()) if made.is_dir() else [made]
            for file in files:
                with file.open("rb") as written:
                    os.fsync(written.fileno())
            if self._bare:
                made = next(file for file in files if file.name != "metadata.yaml")
            if self._path.is_dir():
                shutil.move(self._path, self._draft.with_name(f"{self._draft.name}.earlier"))
            made.replace(self._path)

    def discard(self) -> None:
        """Leave nothing behind, and whatever has the bag's name as it was."""
        self._is_discarded = True
        self._stack.close()

    def _abort(self) -> None:
        with suppress(OSError, sqlite3.Error):  # it flushes, and the disk may be full
            self._writer.abort()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            with naming(self._path):
                yield
        except sqlite3.OperationalError as error:
            if "disk is full" in str(error):
                raise disk_full(self._path) from error
            raise OSError(f"{self._path} cannot be written: {error}.") from error

    def _new_writer(self, compress: bool, stack: ExitStack) -> Any:
        if self._storage == "ros1":
            old = rosbag1.Writer(self._draft)
            if compress:
                old.set_compression(old.CompressionFormat.LZ4)
            return old
        mcap, target = self._storage == "mcap", self._draft
        if not mcap:  # rosbags puts the path into a URI, where ?, # and % mean something else
            link = stack.enter_context(draft_folder(Path(gettempdir()))) / "link"
            link.symlink_to(self._draft.parent.resolve())
            self._draft = self._draft.with_name(re.sub("[?#%]", "_", self._draft.name))
            target = link / self._draft.name
        plugin = rosbag2.StoragePlugin.MCAP if mcap else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(target, version=_METADATA_VERSION, storage_plugin=plugin)
        if compress:
            mode = rosbag2.CompressionMode.STORAGE if mcap else rosbag2.CompressionMode.MESSAGE
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        return writer

    def _connect(self, topic: str, kind: str) -> Any:
        latched = topic in LATCHED_TOPICS
        if self._storage == "ros1":
            delivery: dict[str, Any] = {"latching": int(latched)}
        else:
            delivery = {"offered_qos_profiles": [_LATCHED] if latched else []}
        return self._writer.add_connection(topic, kind, typestore=self._types, **delivery)
