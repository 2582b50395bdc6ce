"""A recording of any kind as topics and decoded messages."""

import logging
from collections import Counter
from collections.abc import Collection, Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import TypesysError

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.bags.files import ZSTD_MAGIC, files_of
from stereo3d_ros.sources.bags.recover.streams import decompress_what_is_there
from stereo3d_ros.sources.bags.storage import Storage
from stereo3d_ros.sources.bags.types import Channel, decoder

_log = logging.getLogger(__name__)


class BagTopic(NamedTuple):
    """A topic's type, as "package/msg/Name", and its number of messages."""

    type: str
    count: int  # type: ignore[assignment]


class Bag:
    """A context manager. `warnings` lists the damage that was found, each of which is logged."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        self.undecodable: Counter[str] = Counter()  # messages that were skipped, by topic
        self.topics: dict[str, BagTopic] = {}
        self._opened = False
        with ExitStack() as stack:
            self._files = [Storage(f, stack, self._warn) for f in files_of(self.path, self._warn)]
            for storage in self._files:
                for channel, count in storage.counts.items():
                    before = self.topics.get(channel.topic, BagTopic(channel.type, 0))
                    self.topics[channel.topic] = BagTopic(before.type, before.count + count)
            if not any(topic.count for topic in self.topics.values()):
                cause = "it is cut off, damaged or not a bag" if self.warnings else "it is empty"
                raise Stereo3DError(f"{self.path} holds no messages: {cause}. Give another bag.")
            self._stack = stack.pop_all()
        # Warnings have waited until here, so that a useless bag gets a single line.
        self._opened = True
        for text in self.warnings:
            _log.warning("%s", text)

    def messages(self, topics: Collection[str]) -> Generator[tuple[str, int, Any], None, None]:
        """Topic, log time in nanoseconds and message, in the order of logging."""
        for storage in self._files:
            for channel, logged_ns, data in storage.messages(topics):
                if channel.type != self.topics[channel.topic].type:
                    continue
                try:
                    message = self._decode(channel, data)
                except SerdeError:
                    self.undecodable[channel.topic] += 1
                    self._warn(f"{channel.topic} has damaged messages, which are left out.")
                else:
                    yield channel.topic, logged_ns, message

    def first(self, topic: str, cure: str = "Record it again.") -> Any:
        """The first message that can be decoded."""
        with closing(self.messages([topic])) as messages:
            for _, _, message in messages:
                return message
        raise Stereo3DError(f"No message on {topic} in {self.path} can be decoded. {cure}")

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> "Bag":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _decode(self, channel: Channel, data: bytes) -> Any:
        try:
            decode = decoder(channel)
        except (LookupError, TypesysError) as error:
            raise Stereo3DError(
                f"Cannot decode {channel.topic} in {self.path}: the bag has no usable definition "
                f"of {channel.type} in {channel.encoding}. Record it again with Jazzy or later."
            ) from error
        # Only metadata.yaml says that messages are compressed, but CDR never starts like this.
        if channel.encoding == "cdr" and data[:4] == ZSTD_MAGIC:
            data = decompress_what_is_there(data, "zstd")
        return decode(data)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            if self._opened:
                _log.warning("%s", text)
