"""Video files: one with both views side by side, or one for each camera."""

from collections.abc import Generator
from contextlib import closing
from itertools import count, zip_longest
from pathlib import Path

import cv2

from stereo3d_ros.camera.front_end import FrontEnd
from stereo3d_ros.camera.images import split
from stereo3d_ros.camera.pixels import ImageError, Pixels, check_size
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.sources.base import Source, refuse_unused
from stereo3d_ros.sources.calibration import find_calibration_in, read_stereo_calibration
from stereo3d_ros.sources.frame import StereoFrame, with_details
from stereo3d_ros.sources.names import right_names, stereo_pairs
from stereo3d_ros.sources.options import SourceOptions, camera_settings

_SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mjpeg", ".mjpg", ".h264", ".h265")


def open_video(path: Path, options: SourceOptions) -> Source | None:
    """A left video's partner is `options.right`, or else found by its name."""
    folder = path if path.is_dir() else path.parent
    if path.is_dir():
        names = [file.name for file in path.iterdir() if file.suffix.lower() in _SUFFIXES]
        if options.left in names:
            left = options.left
        elif len(pairs := stereo_pairs(names)) == 1:
            left = pairs[0][0]
        else:
            return None
    elif path.suffix.lower() in _SUFFIXES:
        left = path.name
    else:
        return None
    right = options.right or next((n for n in right_names(left) if (folder / n).is_file()), left)
    return VideoSource(path, list(dict.fromkeys((folder / left, folder / right))), options)


class VideoSource(Source):
    def __init__(self, path: Path, files: list[Path], options: SourceOptions) -> None:
        unused = "split", "left_info", "right_info", "fixed_frame", "base_frame", "base_height"
        refuse_unused(options, "a video", *unused)
        self._files = files
        self._stereo = read_stereo_calibration(
            options.calibration or find_calibration_in(files[0].parent)
        )
        video = _open(files[0])
        length = int(video.get(cv2.CAP_PROP_FRAME_COUNT))
        if length <= 0:  # a bare stream does not say
            length = next(n for n in count() if not video.grab())
        video.release()
        super().__init__(str(path), "video", options, length)

    def _frames(self) -> Generator[StereoFrame, None, None]:
        front_end, period_ns = (
            FrontEnd(camera_settings(self.options)),
            round(1e9 / self.options.rate),
        )
        has_own_rate, stamp_ns = self.options.rate == SourceOptions.rate, -period_ns
        with closing(_read(self._files[0])) as lefts, closing(_read(self._files[-1])) as rights:
            streams = [lefts, rights][: len(self._files)]
            number = 0
            for number, views in enumerate(zip_longest(*streams), 1):
                if None in views:
                    self._drop("unpaired", "One video is longer than the other")
                    continue
                time_ns, images = views[0][0], [image for _, image in views]
                is_timed = has_own_rate and time_ns > stamp_ns
                stamp_ns = time_ns if is_timed else stamp_ns + period_ns
                try:
                    left, right = images if len(images) == 2 else split(images[0], self._stereo)
                except ImageError as error:
                    raise Stereo3DError(f"Cannot use {self._files[0]}: {error}.") from None
                frame = front_end.from_images(left, right, self._stereo, stamp_ns)
                yield with_details(frame, name=f"{number - 1:06}")
        # A container's count is only an estimate from its duration.
        if number < 0.95 * len(self) - 1:
            self._drop("damaged", f"{self._files[0]} is cut off or damaged", len(self) - number)


def _open(path: Path) -> cv2.VideoCapture:
    video = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG) if path.is_file() else None
    if video is None or not video.isOpened():
        raise Stereo3DError(f"Cannot read {path} as a video. Check it, or convert it to H.264.")
    try:
        check_size(*(video.get(n) for n in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)))
    except ImageError as error:
        raise Stereo3DError(f"Cannot use {path}: {error}.") from None
    return video


def _read(path: Path) -> Generator[tuple[int, Pixels], None, None]:
    """Each frame's time in nanoseconds, and its BGR pixels."""
    video = _open(path)
    try:
        while (image := video.read()[1]) is not None:
            yield round(video.get(cv2.CAP_PROP_POS_MSEC) * 1e6), image
    finally:
        video.release()
