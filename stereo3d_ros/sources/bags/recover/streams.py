"""Reading and decompressing data that may stop at any byte."""

import bz2
import io
import sys
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

from stereo3d_ros.sources.bags.types import Channel

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD_BYTES = 1 << 30
_BLOCK = 1 << 16

RawMessage = tuple[Channel, int, bytes]  # with the time that it was logged, in nanoseconds

_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class BoundedReader:
    """The first `size` bytes of a stream. `is_cut` says that a read went past them."""

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._stream = stream
        self.left = size - stream.tell()
        self.is_cut = False

    @classmethod
    def of(cls, data: bytes) -> "BoundedReader":
        return cls(io.BytesIO(data), len(data))

    def read(self, count: int) -> bytes:
        """As many of the next `count` bytes as there are."""
        data = self._stream.read(max(0, min(count, self.left, MAX_RECORD_BYTES)))
        self.left -= len(data)
        self.is_cut |= len(data) != count
        return data


def written_size(path: Path) -> int:
    """The file's size without the zeros that a file system leaves for data it never wrote."""
    with path.open("rb") as file:
        end = file.seek(0, io.SEEK_END)
        while end:
            start = file.seek(max(0, end - _BLOCK))
            if kept := len(file.read(end - start).rstrip(b"\0")):
                return start + kept
            end = start
    return 0


def decompress_what_is_there(data: bytes, compression: str) -> bytes:
    """All that decodes before the data ends. Damaged data gives nothing."""
    if compression in ("", "none"):
        return data
    try:
        return bytes(_DECOMPRESSORS[compression]().decompress(data, MAX_RECORD_BYTES))
    except (KeyError, OSError, RuntimeError, zstd.ZstdError):
        return b""


def decompress_file(source: Path, target: Path) -> bool:
    """Unpack a zstd file as far as it goes, and say whether that was to its end."""
    with zstd.open(source, "rb") as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(1 << 20):
                plain.write(block)
        except (EOFError, zstd.ZstdError):
            return False
    return True
