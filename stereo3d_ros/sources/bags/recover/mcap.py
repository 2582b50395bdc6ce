"""The messages of an MCAP file, without its summary. A record is an opcode, a length and a body."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stereo3d_ros.sources.bags.files import MAGICS
from stereo3d_ros.sources.bags.recover.streams import (
    RawMessage,
    Window,
    decompress_what_is_there,
    written_size,
)
from stereo3d_ros.sources.bags.types import Channel, full_type_name

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15


def scan(path: Path) -> Iterator[RawMessage]:
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        file.seek(len(MAGICS["mcap"]))
        for opcode, body in _records(Window(file, written_size(path))):
            with suppress(EOFError):
                key = body.integer(2)
                if opcode == _SCHEMA:
                    name, _, definition = body.text(), body.text(), body.text()
                    schemas[key] = full_type_name(name), definition
                elif opcode == _CHANNEL:
                    name, definition = schemas.get(body.integer(2), ("", ""))
                    channels[key] = Channel(body.text(), name, body.text(), definition)
                elif key in channels:
                    _, logged_ns, _ = body.integer(4), body.integer(8), body.integer(8)
                    yield channels[key], logged_ns, body.up_to(1 << 63)


def _records(stream: Window, in_chunk: bool = False) -> Iterator[tuple[int, Window]]:
    with suppress(EOFError):
        while (opcode := stream.integer(1)) not in (0, _DATA_END):
            size = stream.integer(8)
            if opcode == _CHUNK and not in_chunk:
                yield from _records(_unpack_chunk(Window.of(stream.up_to(size))), in_chunk=True)
            elif (body := stream.take(size)) and opcode in (_SCHEMA, _CHANNEL, _MESSAGE):
                yield opcode, Window.of(body)


def _unpack_chunk(chunk: Window) -> Window:
    chunk.take(16)  # the first and the last message's time
    size, checksum, compression = chunk.integer(8), chunk.integer(4), chunk.text()
    data = decompress_what_is_there(chunk.up_to(chunk.integer(8)), compression)
    damaged = checksum and len(data) == size and zlib.crc32(data) != checksum
    return Window.of(b"" if damaged else data)
