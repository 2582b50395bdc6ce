"""Image and CompressedImage messages, from rclpy or rosbags, as 8-bit grey or BGR arrays."""

import struct
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import MAX_IMAGE_SIDE

Pixels = NDArray[Any]


class ImageError(Stereo3DError):
    """One image cannot be used. The next may be fine."""


class _Layout(NamedTuple):
    channels: int
    bytes_per_channel: int
    to_bgr: int | None = None


# ROS names a Bayer pattern by its first row and column, and OpenCV by its second.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
_FAMILIES = {
    "mono{}": (1, None),
    "{}uc1": (1, None),
    "bgr{}": (3, None),
    "{}uc3": (3, None),
    "rgb{}": (3, cv2.COLOR_RGB2BGR),
    "bgra{}": (4, cv2.COLOR_BGRA2BGR),
    "{}uc4": (4, cv2.COLOR_BGRA2BGR),
    "rgba{}": (4, cv2.COLOR_RGBA2BGR),
    **{f"bayer_{pattern}{{}}": (1, code) for pattern, code in _BAYER.items()},
}
_PACKED = {
    **{
        name.format(bits): _Layout(channels, bits // 8, code)
        for name, (channels, code) in _FAMILIES.items()
        for bits in (8, 16)
    },
    **dict.fromkeys(("yuv422", "uyvy"), _Layout(2, 1, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), _Layout(2, 1, cv2.COLOR_YUV2BGR_YUY2)),
}
_PLANAR = {
    "nv12": cv2.COLOR_YUV2BGR_NV12,
    "nv21": cv2.COLOR_YUV2BGR_NV21,
    "nv24": cv2.COLOR_YUV2BGR_NV12,
}


def decode_image(message: Any) -> Pixels:
    """One message -> (H, W) grey or (H, W, 3) BGR, uint8.

    For `mono8` and `bgr8` the result is a view of the message's data.
    """
    return to_eight_bits(_decode(message))[0]


def decode_pair(left: Any, right: Any) -> tuple[Pixels, Pixels]:
    """Like `decode_image`, with one brightness scale for both 16-bit images."""
    images = []
    for side, message in (("left", left), ("right", right)):
        try:
            images.append(_decode(message))
        except ImageError as error:
            raise ImageError(f"{side} image: {error}") from None
    first, second = to_eight_bits(*images)
    return first, second


def to_eight_bits(*images: Pixels) -> list[Pixels]:
    """Keep the top 8 of the bits in use: 10- and 12-bit sensors fill only part of a uint16."""
    brightest = max((int(image.max()) for image in images if image.itemsize == 2), default=0)
    shift = next(bits for bits in (8, 10, 12, 14, 16) if brightest < 1 << bits) - 8
    return [(image >> shift).astype(np.uint8) if image.itemsize == 2 else image for image in images]


def decode_compressed(data: Any) -> Pixels:
    """A JPEG, PNG or TIFF file's bytes -> grey or BGR, uint8 or uint16 as stored."""
    content = bytes(data)
    check_size(*_stored_size(content))
    try:
        image = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    if image is None:
        raise ImageError("the compressed data is damaged")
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


def _decode(message: Any) -> Pixels:
    if hasattr(message, "format"):
        return _decode_compressed_message(message)
    check_size(message.width, message.height)
    encoding = message.encoding.strip().lower()
    if encoding in _PACKED:
        return _decode_packed(message, _PACKED[encoding])
    if encoding in _PLANAR:
        return _decode_planar(message, encoding)
    return _decode_with_cv_bridge(message)


def _rows(data: Any, rows: int, step: int, row_bytes: int, offset: int = 0) -> Pixels:
    """A (rows, row_bytes) view that leaves out each row's padding."""
    flat = np.frombuffer(data, np.uint8)
    if step < row_bytes:
        raise ImageError(f"step is {step}, but a row takes {row_bytes} bytes")
    if flat.size < offset + rows * step:
        raise ImageError(f"data has {flat.size} bytes, but {offset + rows * step} are needed")
    return flat[offset : offset + rows * step].reshape(rows, step)[:, :row_bytes]


def _decode_packed(message: Any, layout: _Layout) -> Pixels:
    width, height = message.width, message.height
    row_bytes = width * layout.channels * layout.bytes_per_channel
    # Some drivers leave step at its default.
    pixels = _rows(message.data, height, message.step or row_bytes, row_bytes)
    if layout.bytes_per_channel == 2:
        order = ">u2" if message.is_bigendian else "<u2"
        pixels = np.ascontiguousarray(pixels).view(order).astype(np.uint16, copy=False)
    if layout.channels > 1:
        pixels = pixels.reshape(height, width, layout.channels)
    return _convert(pixels, layout.to_bgr, message.encoding)


def _decode_planar(message: Any, encoding: str) -> Pixels:
    width, height = message.width, message.height
    if width % 2 or height % 2:
        raise ImageError(f"{encoding} needs an even size, not {width}x{height}")
    full_chroma = encoding == "nv24"
    rows = height * 3 if full_chroma else height * 3 // 2
    # Some drivers give the luma plane's stride as step, and others all planes' bytes for a row.
    step = message.step if 0 < message.step * rows <= len(message.data) else width
    if full_chroma:
        chroma = _rows(message.data, height, 2 * step, 2 * width, offset=height * step)
        halved = chroma.reshape(height, width, 2)[::2, ::2].reshape(height // 2, width)
        planes = np.vstack([_rows(message.data, height, step, width), halved])
    else:
        planes = _rows(message.data, rows, step, width)
    return _convert(planes, _PLANAR[encoding], encoding)


def _convert(pixels: Pixels, code: int | None, encoding: str) -> Pixels:
    if code is None:
        return pixels
    try:
        return cv2.cvtColor(pixels, code)
    except cv2.error:
        height, width = pixels.shape[:2]
        raise ImageError(f"{width}x{height} is not a valid size for {encoding}") from None


def _decode_with_cv_bridge(message: Any) -> Pixels:
    cure = "publish the camera's picture as mono8, bgr8 or rgb8"
    try:
        from cv_bridge import CvBridge
    except (ImportError, AttributeError, SystemError):  # the last two: built for another NumPy
        raise ImageError(
            f"encoding '{message.encoding}' is unknown and cv_bridge is not available; {cure}"
        ) from None
    _rows(message.data, message.height, message.step, message.width)
    try:
        return np.asarray(CvBridge().imgmsg_to_cv2(message, "bgr8"))
    except Exception as error:  # its C++ part raises several types
        raise ImageError(
            f"encoding '{message.encoding}' is unknown to cv_bridge too ({error}); {cure}"
        ) from None


def _decode_compressed_message(message: Any) -> Pixels:
    """`format` reads "original encoding; codec compressed stored encoding", or just the codec.

    image_transport names no stored encoding where it converted nothing, as for any TIFF.
    """
    original, _, packing = message.format.lower().partition(";")
    if "compresseddepth" in packing:
        raise ImageError("it is a compressed depth image; subscribe to the camera's picture")
    image = decode_compressed(message.data)
    stored = packing.partition("compressed")[2].strip() or original.strip()
    if image.ndim == 2 and stored.startswith("bayer_") and stored in _PACKED:
        return _convert(image, _PACKED[stored].to_bgr, stored)
    if image.ndim == 3 and stored.startswith("rgb") and "compressed" in packing:
        return cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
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
