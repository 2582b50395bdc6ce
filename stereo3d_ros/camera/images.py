"""Image decoding: Image and CompressedImage, from rclpy or rosbags, as 8-bit grey or BGR."""

import re
import struct
import sys
import zlib
from types import SimpleNamespace
from typing import Any, NamedTuple

import cv2
import numpy as np

from stereo3d_ros.camera.pixels import (
    MAX_IMAGE_BYTES,
    ImageError,
    Pixels,
    check_size,
    decode_compressed,
    jpeg_size,
    to_eight_bits,
)
from stereo3d_ros.camera.raw_image import HalfImage, JpegImage, RawImage, as_raw
from stereo3d_ros.camera.stereo_calibration import StereoCalibration

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTD_HEADER = struct.Struct("<IIBII")


class _PixelFormat(NamedTuple):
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
        name.format(bits): _PixelFormat(channels, bits // 8, code)
        for name, (channels, code) in _FAMILIES.items()
        for bits in (8, 16)
    },
    **dict.fromkeys(("yuv422", "uyvy"), _PixelFormat(2, 1, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), _PixelFormat(2, 1, cv2.COLOR_YUV2BGR_YUY2)),
}
_PLANAR = {
    "nv12": cv2.COLOR_YUV2BGR_NV12,
    "nv21": cv2.COLOR_YUV2BGR_NV21,
    "nv24": cv2.COLOR_YUV2BGR_NV12,
}


def decode_pair(
    left: Any, right: Any, stereo: StereoCalibration | None = None
) -> tuple[RawImage, RawImage]:
    """Two messages -> their images. 16-bit ones share a brightness scale.

    For `mono8` and `bgr8` the pixels are a view of the message's data. One message given as both
    is `split`.
    """
    if left is right and stereo is not None:
        return split(_eight_bits(_decode(left, views=2))[0], stereo)
    images = []
    for side, message in (("left", left), ("right", right)):
        try:
            images.append(_decode(message))
        except ImageError as error:
            raise ImageError(f"{side} image: {error}") from None
    first, second = _eight_bits(*images)
    return first, second


def split(image: Pixels | RawImage, stereo: StereoCalibration) -> tuple[RawImage, RawImage]:
    """An image with both views -> left and right. They are side by side, unless the calibration's
    size says that the left is above the right."""
    both = as_raw(image)
    width, height = both.size
    sizes = [each.left.image_size for each in (stereo, *stereo.other_sizes)]
    axis = 0 if (width, height / 2) in sizes and (width / 2, height) not in sizes else 1
    if axis and (width % 2 or ((width, height) in sizes and (width / 2, height) not in sizes)):
        raise ImageError(
            f"one {width}x{height} image is given for both cameras, but it is not twice as wide "
            "as their calibration; give the other camera's images, or calibrate the two halves"
        )
    return HalfImage(both, axis, 0), HalfImage(both, axis, 1)


def _eight_bits(*images: Pixels | RawImage) -> list[RawImage]:
    arrays = iter(to_eight_bits(*(each for each in images if isinstance(each, np.ndarray))))
    return [each if isinstance(each, RawImage) else RawImage(next(arrays)) for each in images]


def _decode(message: Any, views: int = 1) -> Pixels | RawImage:
    if hasattr(message, "format"):
        if message.format.strip().lower() != "zstd":
            return _decode_compressed_message(message, views)
        message = _unpack_zstd_transport(bytes(message.data))
    check_size(message.width, message.height)
    encoding = message.encoding.strip().lower()
    if encoding in _PACKED:
        return _decode_packed(message, _PACKED[encoding])
    if encoding in _PLANAR:
        return _decode_planar(message, encoding)
    return _decode_with_cv_bridge(message)


def _unpack_zstd_transport(data: bytes) -> Any:
    """An Image's fields, then its data. Despite the name, earlier releases pack it with zlib."""
    try:
        height, width, is_bigendian, step, length = _ZSTD_HEADER.unpack_from(data)
        check_size(width, height)
        start = _ZSTD_HEADER.size + length
        is_zstd = data[start : start + 4] == b"\x28\xb5\x2f\xfd"
        unpacker: Any = zstd.ZstdDecompressor() if is_zstd else zlib.decompressobj(47)
        limit = min(3 * height * max(step, 8 * width), MAX_IMAGE_BYTES)
        pixels = unpacker.decompress(data[start:], limit)
    except (struct.error, zlib.error, zstd.ZstdError):
        raise ImageError("the zstd transport's data is damaged") from None
    encoding = data[_ZSTD_HEADER.size : start].decode(errors="replace")[:40]
    sizes = {"height": height, "width": width, "step": step}
    return SimpleNamespace(**sizes, encoding=encoding, is_bigendian=is_bigendian, data=pixels)


def _rows(data: Any, rows: int, step: int, row_bytes: int, offset: int = 0) -> Pixels:
    """A (rows, row_bytes) view that leaves out each row's padding."""
    flat = np.frombuffer(data, np.uint8)
    if step < row_bytes:
        raise ImageError(f"step is {step}, but a row takes {row_bytes} bytes")
    if flat.size < offset + rows * step:
        raise ImageError(f"data has {flat.size} bytes, but {offset + rows * step} are needed")
    return flat[offset : offset + rows * step].reshape(rows, step)[:, :row_bytes]


def _decode_packed(message: Any, layout: _PixelFormat) -> Pixels | RawImage:
    width, height = message.width, message.height
    row_bytes = width * layout.channels * layout.bytes_per_channel
    # Some drivers leave step at its default.
    pixels = _rows(message.data, height, message.step or row_bytes, row_bytes)
    if layout.bytes_per_channel == 2:
        order = ">u2" if message.is_bigendian else "<u2"
        pixels = np.ascontiguousarray(pixels).view(order).astype(np.uint16, copy=False)
    if layout.channels > 1:
        pixels = pixels.reshape(height, width, layout.channels)
    if layout.bytes_per_channel == 1 and RawImage.can_defer(layout.to_bgr):
        return RawImage(pixels, layout.to_bgr)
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


def is_video_format(name: str) -> bool:
    """Whether a CompressedImage's `format` names a codec whose frames depend on each other."""
    return re.search(r"h\.?26[45]|hevc|\bav1\b|vp[89]", name.lower()) is not None


def _decode_compressed_message(message: Any, views: int) -> Pixels | RawImage:
    """`format` reads "original encoding; codec compressed stored encoding", or just the codec.

    image_transport names no stored encoding where it converted nothing, as for any TIFF.
    """
    original, _, packing = message.format.lower().partition(";")
    if "compresseddepth" in packing:
        raise ImageError("it is a compressed depth image; subscribe to the camera's picture")
    if is_video_format(message.format):
        raise ImageError(
            f"it is {message.format} video, which only replay decodes; "
            "republish it as raw images with image_transport"
        )
    content = bytes(message.data)
    stored = packing.partition("compressed")[2].strip() or original.strip()
    is_bayer = stored.startswith("bayer_") and stored in _PACKED
    is_rgb = stored.startswith("rgb") and "compressed" in packing
    if not (is_bayer or is_rgb) and (size := jpeg_size(content)):
        return JpegImage(content, size, views)
    image = decode_compressed(content)
    if image.ndim == 2 and is_bayer:
        return _convert(image, _PACKED[stored].to_bgr, stored)
    if image.ndim == 3 and is_rgb:
        return cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
    return image
