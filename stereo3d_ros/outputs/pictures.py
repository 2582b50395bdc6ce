"""The camera view beside the BEV, as a video or an animation."""

import logging
import statistics
import struct
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any

import cv2
from PIL import Image

from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.drawing import side_by_side
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import atomic_write
from stereo3d_ros.outputs.writers import Writer
from stereo3d_ros.perception.step import FrameResult

MAX_ANIMATION_FRAMES = 200  # a GIF is held in memory until it is written
_FRAMES_FOR_RATE = 9
_DEFAULT_RATE = 10.0

_log = logging.getLogger(__name__)


class _PictureWriter(Writer):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size: tuple[int, int] | None = None
        self._stamps: list[int] = []

    def _draw(self, result: FrameResult) -> Pixels:
        """Every picture has the first one's size, which a video needs."""
        frame = result.frame
        picture = side_by_side(frame.left, result.scene, result.tracks, caption=frame.name)
        self._size = self._size or (picture.shape[1], picture.shape[0])
        if len(self._stamps) < _FRAMES_FOR_RATE:
            self._stamps.append(frame.stamp_ns)
        return cv2.resize(picture, self._size, interpolation=cv2.INTER_AREA)

    def _rate(self) -> float:
        """Frames a second, from the first stamps."""
        periods = [b - a for a, b in pairwise(self._stamps) if b > a]
        rate = 1e9 / statistics.median(periods) if periods else _DEFAULT_RATE
        return round(min(max(rate, 1), 120), 2)


class VideoWriter(_PictureWriter):
    """MPEG-4 Part 2, the one MP4 codec that every build of OpenCV can write."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._stack = ExitStack()
        self._video: Any = None
        self._held: list[Pixels] = []

    def write(self, result: FrameResult) -> None:
        self._held.append(self._draw(result))
        if len(self._stamps) == _FRAMES_FOR_RATE:
            self._flush()

    def close(self) -> None:
        with self._stack:
            self._flush()

    def _flush(self) -> None:
        held, self._held = self._held, []
        if held and self._video is None:
            with ExitStack() as stack:
                path = stack.enter_context(atomic_write(self.path))
                video = cv2.VideoWriter(
                    str(path), cv2.VideoWriter_fourcc(*"mp4v"), self._rate(), self._size
                )
                stack.callback(self._finish, video, path)
                if not video.isOpened():
                    raise Stereo3DError(
                        f"This OpenCV cannot write {self.path}. Use --save animation instead."
                    )
                self._video = video
                self._stack.push(stack.pop_all())
        for picture in held:
            self._video.write(picture)

    def _finish(self, video: Any, path: Path) -> None:
        """OpenCV does not tell of a write that failed."""
        was_open = video.isOpened()
        video.release()
        if was_open and not _is_whole_mp4(path):
            raise Stereo3DError(
                f"{self.path} was cut short. If the disk is full, make room or write to another."
            )


def _is_whole_mp4(path: Path) -> bool:
    """Whether the file's boxes fill it exactly, and end with the index."""
    place, kind, length = 0, b"", path.stat().st_size
    with path.open("rb") as file:
        while place + 8 <= length:
            file.seek(place)
            size, kind, long_size = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
            place += max(long_size if size == 1 else size, 8) if size else length + 1
    return place == length and kind == b"moov"


class AnimationWriter(_PictureWriter):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._pictures: list[Image.Image] = []
        self._left_out = 0

    def write(self, result: FrameResult) -> None:
        if len(self._pictures) == MAX_ANIMATION_FRAMES:
            self._left_out += 1
            return
        picture = Image.fromarray(cv2.cvtColor(self._draw(result), cv2.COLOR_BGR2RGB))
        self._pictures.append(picture.quantize(method=Image.Quantize.FASTOCTREE))

    def close(self) -> None:
        if self._left_out:
            _log.warning(
                "The animation holds the first %d frames. --save video holds all.",
                MAX_ANIMATION_FRAMES,
            )
        if self._pictures:
            first, *rest = self._pictures
            milliseconds = max(round(1000 / self._rate()), 20)  # browsers slow down anything less
            with atomic_write(self.path) as path:
                first.save(path, save_all=True, append_images=rest, duration=milliseconds, loop=0)
