"""Image files and their bytes as arrays, within the limit on size."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.PpmImagePlugin import PpmImageFile
from PIL.TiffImagePlugin import TiffImageFile

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import MAX_IMAGE_SIDE

MAX_IMAGE_BYTES = MAX_IMAGE_SIDE * MAX_IMAGE_SIDE * 8
_COMPRESSED = (JpegImageFile, PngImageFile, TiffImageFile)
_START_OF_JPEG, _END_OF_JPEG = b"\xff\xd8", b"\xff\xd9"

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
    return _decode(bytes(data), _COMPRESSED)


def jpeg_size(content: bytes) -> tuple[int, int] | None:
    """Width and height, or None for another format. Raises ImageError."""
    return _check_header(content, (JpegImageFile,)) if content.startswith(_START_OF_JPEG) else None


def _decode(content: bytes, readers: Sequence[Any]) -> Pixels:
    _check_header(content, readers)
    image = imdecode(content)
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
        return _decode(path.read_bytes(), (*_COMPRESSED, BmpImageFile, PpmImageFile))
    except ImageError as error:
        raise ImageError(f"Cannot use {path}: {error}") from None
    except OSError as error:
        raise Stereo3DError(f"Cannot read {path}: {error.strerror}. Check the file.") from error


def imdecode(data: bytes, flags: int = cv2.IMREAD_UNCHANGED) -> Pixels:
    """For data whose header has been checked. Raises ImageError."""
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise ImageError("it is damaged or cut short")
    return image


def _check_header(content: bytes, readers: Sequence[Any]) -> tuple[int, int]:
    """The size is checked first, so that nothing is allocated for a huge image."""
    # Not Image.open, which would warn of a huge image or refuse it in its own words.
    for reader in readers:
        stream = io.BytesIO(content)
        try:
            width, height = reader(stream).size
        except (SyntaxError, OSError, ValueError, OverflowError):  # another format, or damage
            continue
        check_size(width, height)
        # libjpeg fills in what is missing with grey, which would look like a picture.
        if reader is JpegImageFile and content.rfind(_END_OF_JPEG) < stream.tell():
            raise ImageError("the compressed data is cut short")
        return width, height
    raise ImageError("the compressed data is damaged, or not JPEG, PNG or TIFF")
