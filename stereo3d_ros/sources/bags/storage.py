"""One file of a bag: read through its index by rosbags, or recovered where that fails."""

import logging
import re
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from rosbags import rosbag1
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import draft_folder
from stereo3d_ros.sources.bags.files import format_of
from stereo3d_ros.sources.bags.recover import mcap, ros1, sqlite
from stereo3d_ros.sources.bags.recover.streams import RawMessage, decompress_file
from stereo3d_ros.sources.bags.types import Channel

_log = logging.getLogger(__name__)
_READERS: dict[str, Any] = {"mcap": McapReader, "sqlite3": Sqlite3Reader, "ros1": rosbag1.Reader}


class Storage:
    """`counts` holds each channel's number of messages. `stack` owns any temporary copy."""

    def __init__(self, path: Path, stack: ExitStack, warn: Callable[[str], None]) -> None:
        self._name, self._stack, self._warn = path, stack, warn
        self._path = self._plain_file(path)
        self._format = format_of(self._path) or ""
        self._indexed = self._format in _READERS
        self.counts: Counter[Channel] = Counter()
        if not self._indexed:
            warn(f"{path} is empty, or not an MCAP, sqlite3 or ROS 1 bag.")
            return
        try:
            self._reader = _READERS[self._format](self._path)
            self._reader.open()
        except OSError:
            raise
        except Exception as error:  # on a damaged file, rosbags raises errors of many types
            self._give_up_index(error)
            self.counts.update(channel for channel, _, _ in self._scan())
        else:
            stack.callback(self._reader.close)
            for connection in self._reader.connections:
                self.counts[self._channel(connection)] += connection.msgcount

    @property
    def span(self) -> tuple[int, int] | None:
        """The first and the last log time in nanoseconds, where an index tells them."""
        if not (self._indexed and self.counts.total()):
            return None
        index = self._reader if self._format == "ros1" else self._reader.metadata
        return index.start_time, index.end_time

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """These topics' messages, in the order that they were logged."""
        if not any(count and channel.topic in topics for channel, count in self.counts.items()):
            return
        given: Counter[str] = Counter()
        if self._indexed:
            connections = [c for c in self._reader.connections if c.topic in topics]
            channels = {connection.id: self._channel(connection) for connection in connections}
            try:
                for connection, logged_ns, data in self._reader.messages(connections):
                    given[connection.topic] += 1
                    yield channels[connection.id], logged_ns, data
            except Exception as error:
                self._give_up_index(error)
            # rosbags skips the chunks of an MCAP file that was written with no message indexes.
            if self._indexed and given:
                return
        for message in self._scan():
            if (topic := message[0].topic) in topics:
                given[topic] -= 1
                if given[topic] < 0:
                    yield message

    def _channel(self, connection: Any) -> Channel:
        encoding = "ros1" if self._format == "ros1" else connection.ext.serialization_format
        return Channel(connection.topic, connection.msgtype, encoding, connection.msgdef.data)

    def _give_up_index(self, error: Exception) -> None:
        _log.debug("rosbags cannot read %s: %r", self._name, error)
        self._indexed = False
        # rosbags also declines whole MCAP files: a ROS 1 profile, or log times out of order.
        if self._format != "mcap":
            self._warn_of_damage()

    def _scan(self) -> Iterator[RawMessage]:
        if self._format == "mcap":
            return mcap.scan(self._path, self._warn_of_damage)
        return (ros1 if self._format == "ros1" else sqlite).scan(self._path)

    def _warn_of_damage(self) -> None:
        self._warn(f"{self._name} is cut off or damaged. What can be read of it is used.")

    def _plain_file(self, path: Path) -> Path:
        """The file itself, or a temporary stand-in that rosbags can read in full."""
        kind = format_of(path)
        if kind == "zstd":
            _log.info("Unpacking %s into the temporary folder", path.name)
            return self._stand_in(lambda copy: self._unpack(path, copy))
        if kind != "sqlite3":
            return path
        journals = [path.with_name(path.name + suffix) for suffix in ("-wal", "-journal")]
        if journals := [file for file in journals if file.is_file() and file.stat().st_size]:
            self._warn(f"{path} was not closed. The messages that it had committed are used.")
            return self._stand_in(lambda copy: _recover(path, journals, copy))
        if re.search("[?#%]", str(path)):  # rosbags puts the path into a URI as it is
            return self._stand_in(lambda link: link.symlink_to(path.resolve()))
        return path

    def _stand_in(self, make: Callable[[Path], None]) -> Path:
        folder = self._stack.enter_context(draft_folder(Path(gettempdir())))
        try:
            make(folder / "bag")
        except OSError as error:
            raise Stereo3DError(
                f"Cannot unpack {self._name} into {folder.parent}: {error.strerror}. "
                "Set TMPDIR to a folder with room for it."
            ) from error
        return folder / "bag"

    def _unpack(self, path: Path, copy: Path) -> None:
        if not decompress_file(path, copy):
            self._warn_of_damage()


def _recover(path: Path, journals: list[Path], copy: Path) -> None:
    """rosbags ignores a journal, so SQLite applies it to a copy."""
    for file in (path, *journals):
        shutil.copyfile(file, copy.with_name(copy.name + file.name.removeprefix(path.name)))
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
