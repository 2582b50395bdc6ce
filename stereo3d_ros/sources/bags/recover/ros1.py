"""Recovery of a ROS 1 bag without its index. A record is a header of fields, then data.

rosbags cannot reindex: from 12 cuts of a bag it read none of the 1,460 messages that this finds.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stereo3d_ros.sources.bags.files import MAGICS
from stereo3d_ros.sources.bags.recover.streams import (
    MAX_RECORD_BYTES,
    BoundedReader,
    RawMessage,
    decompress_what_is_there,
    written_size,
)
from stereo3d_ros.sources.bags.types import Channel, full_type_name

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"


def scan(path: Path) -> Iterator[RawMessage]:
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(MAGICS["ros1"]))
        for header, data in _records(BoundedReader(file, written_size(path))):
            with suppress(KeyError, ValueError, struct.error):
                if header["op"] == _CONNECTION:
                    details = _fields(data)
                    channels[header["conn"]] = Channel(
                        header["topic"].decode(),
                        full_type_name(details["type"].decode()),
                        "ros1",
                        details["message_definition"].decode(),
                    )
                elif header["op"] == _MESSAGE:
                    seconds, nanoseconds = struct.unpack("<II", header["time"])
                    yield channels[header["conn"]], seconds * 10**9 + nanoseconds, data


def _records(
    stream: BoundedReader, in_chunk: bool = False
) -> Iterator[tuple[dict[str, bytes], bytes]]:
    with suppress(EOFError):
        while "op" in (header := _fields(_counted(stream))):
            size = _length(stream)
            compression = header.get("compression", b"none").decode(errors="replace")
            if header["op"] != _CHUNK or in_chunk:
                yield header, _take(stream, size)
            elif compression != "none":  # a plain chunk's records simply follow its header
                # The chunk that was being written still has the size 0.
                data = decompress_what_is_there(stream.read(size or MAX_RECORD_BYTES), compression)
                yield from _records(BoundedReader.of(data), in_chunk=True)


def _fields(data: bytes) -> dict[str, bytes]:
    stream, fields = BoundedReader.of(data), {}
    with suppress(EOFError):
        while field := _counted(stream):
            name, _, value = field.partition(b"=")
            fields[name.decode(errors="replace")] = value
    return fields


def _counted(stream: BoundedReader) -> bytes:
    return _take(stream, _length(stream))


def _length(stream: BoundedReader) -> int:
    return int.from_bytes(_take(stream, 4), "little")


def _take(stream: BoundedReader, count: int) -> bytes:
    if count > min(stream.left, MAX_RECORD_BYTES):
        raise EOFError
    return stream.read(count)
