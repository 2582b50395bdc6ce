"""Image files and their bytes as arrays, within the limit on size."""

import re
import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import MAX_IMAGE_SIDE

MAX_IMAGE_BYTES = MAX_IMAGE_SIDE * MAX_IMAGE_SIDE * 8

Pixels = NDArray[Any]


class ImageError(Stereo3DError):
    """One image cannot be used. The next may be fine."""


def to_eight_bits(*images: Pixels) -> list[Pixels]:
    """Keep the top 8 of the bits in use: 10- and 12-bit sensors fill only part of a uint16."""
    brightest = max((int(image.max()) for image in images if image.itemsize == 2), default=0)
    shift = next(bits for bits in (8, 10, 12, 14, 16) if brightest < 1 << bits) - 8
    return [(image >> shift).astype(np.uint8) if image.itemsize == 2 else image for image in images]


def decode_compressed(data: Any) -> Pixels:
    """A JPEG, PNG or TIFF file's bytes -> grey or BGR, uint8 or uint16 as stored."""
    content = bytes(data)
    check_size(*_stored_size(content))
    image = _imdecode(content, cv2.IMREAD_UNCHANGED, "the compressed data is damaged")
    if image.dtype not in (np.uint8, np.uint16):
        raise ImageError(f"its pixels are {image.dtype}; 8- or 16-bit pictures are needed")
    if image.ndim == 3 and image.shape[2] == 4:
        return cv2.cvtColor(image, cv2.COLOR_BGRA2BGR)
    return image


def check_size(width: int, height: int) -> None:
    if width < 1 or height < 1:
        raise ImageError(f"it is empty ({width}x{height})")
    if max(width, height) > MAX_IMAGE_SIDE:
        raise ImageError(
            f"{width}x{height} is over the limit of {MAX_IMAGE_SIDE} pixels a side; "
            "lower the camera's resolution"
        )


def read_image(path: Path) -> Pixels:
    """(H, W) grey or (H, W, 3) BGR, uint8 or uint16 as stored. Raises ImageError."""
    try:
        if path.stat().st_size > MAX_IMAGE_BYTES:
            raise ImageError(f"it is over {MAX_IMAGE_BYTES >> 20} MB")
        data = path.read_bytes()
        return _decode_plain(data) if re.match(rb"BM|P[2356]\s", data) else decode_compressed(data)
    except ImageError as error:
        raise ImageError(f"Cannot use {path}: {error}") from None
    except OSError as error:
        raise Stereo3DError(f"Cannot read {path}: {error.strerror}. Check the file.") from error


def _decode_plain(data: bytes) -> Pixels:
    image = _imdecode(data, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH, "it is damaged or cut short")
    check_size(image.shape[1], image.shape[0])
    return image


def _imdecode(data: bytes, flags: int, fault: str) -> Pixels:
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise ImageError(fault)
    return image


def _stored_size(content: bytes) -> tuple[int, int]:
    """Width and height from the file's header, so that nothing is allocated for a huge image."""
    try:
        if content.startswith(b"\x89PNG\r\n\x1a\n") and content[12:16] == b"IHDR":
            width, height = struct.unpack_from(">II", content, 16)
            return width, height
        if content.startswith(b"\xff\xd8"):
            return _jpeg_size(content)
        if content.startswith((b"II*\0", b"MM\0*")):
            return _tiff_size(content)
    except (struct.error, IndexError, KeyError):
        raise ImageError("the compressed data is damaged or cut short") from None
    raise ImageError("the compressed data is not JPEG, PNG or TIFF")


def _jpeg_size(content: bytes) -> tuple[int, int]:
    at = 2
    while True:
        at = content.find(b"\xff", at)
        if at < 0:
            raise IndexError
        marker = content[at + 1]
        if marker in (0x00, 0x01, 0xFF) or 0xD0 <= marker <= 0xD8:  # these carry no length
            at += 1
        elif 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):  # start of frame
            height, width = struct.unpack_from(">HH", content, at + 5)
            # libjpeg fills in what is missing with grey, which would look like a picture.
            if content.rfind(b"\xff\xd9") < at:
                raise IndexError
            return width, height
        else:
            at += 2 + struct.unpack_from(">H", content, at + 2)[0]


def _tiff_size(content: bytes) -> tuple[int, int]:
    order = "<" if content[:2] == b"II" else ">"
    (directory,) = struct.unpack_from(order + "I", content, 4)
    (count,) = struct.unpack_from(order + "H", content, directory)
    values: dict[int, int] = {}
    for at in range(directory + 2, directory + 2 + 12 * count, 12):
        tag, kind = struct.unpack_from(order + "HH", content, at)
        (value,) = struct.unpack_from(order + ("H" if kind == 3 else "I"), content, at + 8)
        values[tag] = max(value, values.get(tag, 0))
    return values[256], values[257]
