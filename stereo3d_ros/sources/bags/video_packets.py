"""Image transports that are video streams: theora, ffmpeg, Foxglove's and Isaac's."""

import re
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from stereo3d_ros.camera.images import is_video_format
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import MAX_IMAGE_SIDE

_CODECS = {
    "h264": "264",
    "hevc": "265|hevc",
    "libdav1d": "av1",
    "vp9": "vp9",
    "vp8": "vp8|libvpx",
    "mpeg4": "mpeg4",
    "mjpeg": "mjpeg",
    "theora": "theora",
}
_MAX_DELAY = 64  # packets


class PacketDecoder:
    """One topic's messages, in order -> image messages. What is an image already passes through.

    `lost` counts the packets that gave no image, such as those before the first key frame.
    """

    def __init__(self, topic: str) -> None:
        self.lost = 0
        self._topic = topic
        self._codec: Any = None
        self._theora_headers: dict[int, bytes] = {}
        self._pending: dict[int, Any] = {}  # the header of each packet that is in the decoder
        self._sent = 0

    def __call__(self, message: Any) -> Iterator[Any]:
        if (name := _stream_format(message)) is None:
            yield message
            return
        data = bytes(message.data)
        if name == "theora" and data[:1] >= b"\x80":
            self._theora_headers[data[0]] = data
        elif not data or (name == "theora" and len(self._theora_headers) < 3):
            self.lost += 1
        else:
            av = self._av(name)
            self._codec = self._codec or self._open(av, name)
            packet = av.Packet(data)
            packet.pts = self._sent = self._sent + 1
            self._pending[self._sent] = header_of(message)
            self.lost += self._pending.pop(self._sent - _MAX_DELAY, None) is not None
            yield from self._decode(packet)

    def flush(self) -> Iterator[Any]:
        """The images that the decoder still holds at the end."""
        if self._codec:
            yield from self._decode(None)
        self.lost += len(self._pending)

    def _decode(self, packet: Any) -> Iterator[Any]:
        try:
            frames = self._codec.decode(packet)
        except self._av("").FFmpegError:
            return
        for frame in frames:
            if not frame.is_corrupt and (header := self._pending.pop(frame.pts, None)):
                size = {"width": frame.width, "height": frame.height, "step": 0}
                data = frame.to_ndarray(format="bgr24").tobytes()
                yield SimpleNamespace(header=header, encoding="bgr8", data=data, **size)

    def _open(self, av: Any, name: str) -> Any:
        known = (codec for codec, sign in _CODECS.items() if re.search(sign, name.lower()))
        if (decoder := next(known, None)) is None:
            raise Stereo3DError(
                f"{self._topic} is {name} video, which is not read. "
                "Record H.264, H.265, AV1, VP9, Theora, or single images."
            )
        codec = av.CodecContext.create(decoder, "r")
        codec.options = {"max_pixels": str(MAX_IMAGE_SIDE**2)}
        if headers := sorted(self._theora_headers.items()):
            codec.extradata = b"".join((len(h) & 0xFFFF).to_bytes(2, "big") + h for _, h in headers)
        return codec

    def _av(self, name: str) -> Any:
        try:
            import av
        except ImportError as error:
            raise Stereo3DError(
                f"{self._topic} is {name} video, which needs PyAV. Run: pip install av"
            ) from error
        return av


def header_of(message: Any) -> Any:
    """Foxglove's CompressedVideo has a header's fields, but none of its own."""
    if hasattr(message, "header"):
        return message.header
    return SimpleNamespace(stamp=message.timestamp, frame_id=message.frame_id)


def _stream_format(message: Any) -> str | None:
    if hasattr(message, "granulepos"):
        return "theora"
    if hasattr(message, "pts"):
        return str(message.encoding)
    name = getattr(message, "format", "")
    return name if is_video_format(name) or hasattr(message, "timestamp") else None
