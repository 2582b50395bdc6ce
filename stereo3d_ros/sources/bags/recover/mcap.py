"""Recovery of an MCAP file without its summary, through the `mcap` library's stream reader."""

import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mcap import records
from mcap.exceptions import McapError
from mcap.stream_reader import StreamReader

from stereo3d_ros.sources.bags.recover.streams import (
    BoundedReader,
    RawMessage,
    decompress_what_is_there,
    written_size,
)
from stereo3d_ros.sources.bags.types import Channel, full_type_name


class _Padded(BoundedReader):
    """Never empty, or the library would drop a cut chunk while it looks for that chunk's end."""

    def read(self, count: int) -> bytes:
        return super().read(count) or b"\0"


def scan(path: Path, on_damage: Callable[[], None]) -> Iterator[RawMessage]:
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        for record in _records(_Padded(file, written_size(path)), on_damage):
            if isinstance(record, records.Schema):
                definition = record.data.decode(errors="replace")
                schemas[record.id] = full_type_name(record.name), definition
            elif isinstance(record, records.Channel):
                name, text = schemas.get(record.schema_id, ("", ""))
                channels[record.id] = Channel(record.topic, name, record.message_encoding, text)
            elif isinstance(record, records.Message) and record.channel_id in channels:
                yield channels[record.channel_id], record.log_time, record.data


def _records(stream: Any, on_damage: Callable[[], None], in_chunk: bool = False) -> Iterator[Any]:
    """Chunks are unpacked here, as the library would give up at the first that is cut or bad."""
    try:
        for record in StreamReader(stream, skip_magic=in_chunk, emit_chunks=True).records:
            if isinstance(record, records.Chunk) and not in_chunk:
                data = decompress_what_is_there(record.data, record.compression)
                is_whole, crc = len(data) == record.uncompressed_size, record.uncompressed_crc
                is_bad = is_whole and crc and zlib.crc32(data) != crc
                if is_bad or not is_whole:
                    on_damage()
                if data and not is_bad:
                    yield from _records(BoundedReader.of(data), on_damage, in_chunk=True)
            elif stream.is_cut:
                return on_damage()
            else:
                yield record
                if in_chunk and not stream.left:
                    return
    except (McapError, struct.error, ValueError):
        on_damage()
