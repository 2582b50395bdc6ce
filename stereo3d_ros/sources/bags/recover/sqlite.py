"""Recovery of a damaged sqlite3 bag, from the table's leaf pages one by one.

SQLite itself needs the tree above the leaves, which a cut often takes with it. Of 36 cuts of bags
of 6 to 218 MB, it read nothing from 6, in which this finds 118 to 922 messages.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from stereo3d_ros.sources.bags.recover.streams import MAX_RECORD_BYTES, RawMessage, written_size
from stereo3d_ros.sources.bags.types import Channel

_TABLE_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type


def scan(path: Path) -> Iterator[RawMessage]:
    channels = _channels(path)
    with path.open("rb") as file:
        pages = _Pages(file, written_size(path))
        newest = -1
        for row_id, record in pages.rows():
            row = _message_row(record)
            # A page that was split may linger with copies of rows that were seen already.
            if row and row[0] in channels and row_id > newest:
                newest = row_id
                yield channels[row[0]], row[1], row[2]


def _channels(path: Path) -> dict[int, Channel]:
    definitions: dict[str, str] = {}
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        # This makes SQLite open a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        with suppress(sqlite3.Error):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions.update(database.execute(query))
        topics = database.execute("SELECT id, name, type, serialization_format FROM topics")
        return {
            key: Channel(name, kind, encoding, definitions.get(kind, ""))
            for key, name, kind, encoding in topics
        }
    return {}


class _Pages:
    def __init__(self, file: BinaryIO, size: int) -> None:
        header = file.read(100).ljust(100, b"\0")
        self._file = file
        self._size = int.from_bytes(header[16:18], "big")
        if self._size < 512:  # 1 stands for 65536
            self._size = 65536
        self._usable = self._size - header[20]
        self._count = -(-size // self._size)

    def rows(self) -> Iterator[tuple[int, bytes]]:
        """The id and the record of each whole row, of whatever table."""
        for number in range(2, self._count + 1):
            self._file.seek((number - 1) * self._size)
            if self._file.read(1) != bytes([_TABLE_LEAF]):
                continue
            with suppress(EOFError):
                page = self._page(number)
                for pointer in range(8, 8 + 2 * int.from_bytes(page[3:5], "big"), 2):
                    with suppress(EOFError, IndexError):
                        yield self._cell(page, int.from_bytes(page[pointer : pointer + 2], "big"))

    def _page(self, number: int) -> bytes:
        if 1 <= number <= self._count:
            self._file.seek((number - 1) * self._size)
            if len(page := self._file.read(self._usable)) == self._usable:
                return page
        raise EOFError

    def _cell(self, page: bytes, at: int) -> tuple[int, bytes]:
        size, at = _varint(page, at)
        row_id, at = _varint(page, at)
        if size > min(MAX_RECORD_BYTES, self._count * self._size):
            raise EOFError
        local = self._local_bytes(size)
        parts = [page[at : at + local]]
        link = page[at + local : at + local + 4]
        for remaining in range(size - local, 0, 4 - self._usable):
            overflow = self._page(int.from_bytes(link, "big"))
            link = overflow[:4]
            parts.append(overflow[4 : 4 + remaining])
        return row_id, b"".join(parts)

    def _local_bytes(self, size: int) -> int:
        """How much of a record stays on its leaf, by the rule in SQLite's file format."""
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if size <= most:
            return size
        filling = least + (size - least) % (self._usable - 4)
        return filling if filling <= most else least


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9


def _message_row(record: bytes) -> tuple[int, int, bytes] | None:
    """topic_id, timestamp and data, if the record has the columns of the messages table."""
    kinds: list[int] = []
    try:
        start, at = _varint(record, 0)
        while at < start and len(kinds) < 5:
            kind, at = _varint(record, at)
            kinds.append(kind)
        key, *integers, blob = kinds
        values = []
        for kind in integers:
            end = start + _INTEGER_BYTES[kind]
            values.append(1 if kind == 9 else int.from_bytes(record[start:end], "big", signed=True))
            start = end
        topic_id, logged_ns = values
    except (IndexError, KeyError, ValueError):
        return None
    if key != 0 or blob != 12 + 2 * (len(record) - start):
        return None
    return topic_id, logged_ns, record[start:]
