"""An image as it arrived. Matching needs only its grey, so colour is made if something reads it."""

from functools import cached_property
from typing import Any

import cv2
import numpy as np

from stereo3d_ros.camera.pixels import Pixels, decode_compressed, imdecode
from stereo3d_ros.channels import as_grey

_TO_GREY = {
    cv2.COLOR_RGB2BGR: cv2.COLOR_RGB2GRAY,
    cv2.COLOR_BGRA2BGR: cv2.COLOR_BGRA2GRAY,
    cv2.COLOR_RGBA2BGR: cv2.COLOR_RGBA2GRAY,
}
_JPEG_FLAGS = {
    1: cv2.IMREAD_GRAYSCALE,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}
_USUAL_PIXELS = 370_000  # the most that the shipped models take of one view

Size = tuple[int, int]  # width, height


class RawImage:
    """uint8 pixels: grey, BGR, or what OpenCV's conversion `to_bgr` makes that."""

    _first_step = 1  # of the grey image that is made first

    def __init__(self, stored: Pixels, to_bgr: int | None = None) -> None:
        self.size: Size = stored.shape[1], stored.shape[0]
        self._stored, self._to_bgr = stored, to_bgr
        self._greys: dict[int, Pixels] = {}

    @staticmethod
    def can_defer(to_bgr: int | None) -> bool:
        """Whether that conversion cannot fail, and has a twin that gives the same grey."""
        return to_bgr is None or to_bgr in _TO_GREY

    @cached_property
    def pixels(self) -> Pixels:
        """(H, W) grey or (H, W, 3) BGR."""
        return self._stored if self._to_bgr is None else cv2.cvtColor(self._stored, self._to_bgr)

    def grey(self, step: int = 1) -> Pixels:
        """(H // step, W // step), the means of squares whose side `step` is a power of two."""
        if step not in self._greys:
            self._greys[step] = self._new_grey(step)
        return self._greys[step]

    @property
    def plainest(self) -> Pixels:
        """The grey image that is made in any case, by which two images are told apart."""
        return self.grey(self._first_step)

    def is_copy_of(self, other: "RawImage") -> bool:
        ours, theirs = self.plainest, other.plainest
        return all(np.array_equal(ours[::n], theirs[::n]) for n in (64, 1))

    def _new_grey(self, step: int) -> Pixels:
        if step > 1:
            return halved(self.grey(step // 2))
        if self._to_bgr is None:
            return as_grey(self._stored)
        return cv2.cvtColor(self._stored, _TO_GREY[self._to_bgr])


class JpegImage(RawImage):
    """A JPEG file's bytes, which hold `views` views. Raises ImageError if they are damaged.

    Its grey is the file's luma, which a large image gives at a fraction of its size straight away.
    """

    def __init__(self, content: bytes, size: Size, views: int = 1) -> None:
        self.size, self._content, self._greys = size, content, {}
        width, height = size
        self._first_step = max(
            step
            for step in _JPEG_FLAGS
            if step == 1
            or (width * height >= _USUAL_PIXELS * views * step**2 and not any(np.mod(size, step)))
        )
        self.grey(self._first_step)

    @cached_property
    def pixels(self) -> Pixels:
        return decode_compressed(self._content)

    def _new_grey(self, step: int) -> Pixels:
        if step > self._first_step:
            return super()._new_grey(step)
        return imdecode(self._content, _JPEG_FLAGS[step] | cv2.IMREAD_IGNORE_ORIENTATION)


class HalfImage(RawImage):
    """The first or the second (`index`) half of `whole`, cut across `axis`."""

    def __init__(self, whole: RawImage, axis: int, index: int) -> None:
        width, height = whole.size
        self.size = (width // 2, height) if axis else (width, height // 2)
        self._whole, self._axis, self._index, self._greys = whole, axis, index, {}
        is_even = self.size[1 - axis] % whole._first_step == 0
        self._first_step = whole._first_step if is_even else 1

    @cached_property
    def pixels(self) -> Pixels:
        return self._cut(self._whole.pixels).copy()

    def _new_grey(self, step: int) -> Pixels:
        if step > self._first_step:
            return super()._new_grey(step)
        return self._cut(self._whole.grey(step))

    def _cut(self, both: Pixels) -> Any:
        return np.split(both, 2, self._axis)[self._index]


def as_raw(image: Pixels | RawImage) -> RawImage:
    return image if isinstance(image, RawImage) else RawImage(image)


def halved(grey: Pixels) -> Pixels:
    """The means of 2 by 2 pixels, at which OpenCV is many times quicker than at other areas."""
    height, width = grey.shape[0] // 2, grey.shape[1] // 2
    return cv2.resize(grey[: 2 * height, : 2 * width], (width, height), None, 0, 0, cv2.INTER_AREA)
