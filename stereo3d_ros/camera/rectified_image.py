"""A rectified image, made on demand: rectifying, correcting and shrinking are one resampling."""

from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.raw_image import RawImage, Size
from stereo3d_ros.geometry import Rectifier, loops

Maps = tuple[NDArray[Any], NDArray[Any]]  # columns and rows


class Warp:
    """Where one camera's rectified and corrected pixels lie in its raw images.

    `size` is the rectified one. `side` is 0 for the left camera and 1 for the right.
    """

    def __init__(
        self,
        size: Size,
        side: int,
        rectifier: Rectifier | None = None,
        correction: Correction | None = None,
    ) -> None:
        self.size, self._side = size, side
        self._rectifier, self._correction = rectifier, correction
        self._maps: dict[tuple[Size, Size, int], Maps] = {}

    @classmethod
    def correcting(cls, correction: Correction, rectifier: Rectifier | None = None) -> "Warp":
        """The right camera's."""
        return cls((correction.rig.width, correction.rig.height), 1, rectifier, correction)

    def maps(self, size: Size, covered: Size, step: int) -> Maps:
        """For the top left `covered` pixels resized to `size`, in a raw image reduced by `step`."""
        if (key := (size, covered, step)) not in self._maps:
            self._maps[key] = self._new_maps(*key)
        return self._maps[key]

    def right_image(self, left: RawImage, right: RawImage) -> "RectifiedImage":
        """A right image that is the left over again must stay known as that."""
        is_copy = self._rectifier is None and right.is_copy_of(left)
        return RectifiedImage(right, None if is_copy else self)

    def _new_maps(self, size: Size, covered: Size, step: int) -> Maps:
        if self._rectifier and not self._correction and size == self.size and step == 1:
            return self._rectifier.maps[self._side]
        us, vs = ((np.arange(n) + 0.5) * m / n - 0.5 for n, m in zip(size, covered, strict=True))
        if self._correction:
            columns, rows = self._correction.grid_sources(us, vs)
        else:
            columns, rows = np.meshgrid(us.astype(np.float32), vs.astype(np.float32))
        if self._rectifier:
            columns, rows = (_remap(m, (columns, rows)) for m in self._rectifier.maps[self._side])
        if step > 1:
            columns, rows = ((each + 0.5) / step - 0.5 for each in (columns, rows))
        return columns, rows


class RectifiedImage:
    """`raw` seen through `warp`, or as it is. Any thread may read it."""

    def __init__(self, raw: RawImage, warp: Warp | None = None) -> None:
        self.raw, self._warp = raw, warp
        self.size = warp.size if warp else raw.size
        self._greys: dict[tuple[Size, Size, int], Pixels] = {}

    @cached_property
    def pixels(self) -> Pixels:
        """(H, W) grey or (H, W, 3) BGR, at full size."""
        if self._warp is None:
            return self.raw.pixels
        return _remap(self.raw.pixels, self._warp.maps(self.size, self.size, 1))

    def grey(self, size: Size, top: int = 0) -> Pixels:
        """Shrunk to `size`, and then without its `top` rows."""
        return self._grey(size, self.size, top)

    def reduced(self, factor: int) -> Pixels:
        """(H // factor, W // factor) grey. The rows and columns that are left over are cut off."""
        width, height = (side // factor for side in self.size)
        return self._grey((width, height), (width * factor, height * factor), 0)

    def _grey(self, size: Size, covered: Size, top: int) -> Pixels:
        if (whole := self._greys.get((size, covered, 0))) is not None:
            return whole[top:]
        if (key := (size, covered, top)) not in self._greys:
            self._greys[key] = self._resampled(*key)
        return self._greys[key]

    def _resampled(self, size: Size, covered: Size, top: int) -> Pixels:
        """Halves are averaged until under a half is left, where interpolation skips no pixel."""
        sides = zip(self.raw.size, covered, self.size, size, strict=True)
        ratio = min(raw * part // (whole * wanted) for raw, part, whole, wanted in sides)
        step = 1 << max(ratio.bit_length() - 1, 0)
        if self._warp:
            columns, rows = self._warp.maps(size, covered, step)
            return _remap(self.raw.grey(step), (columns[top:], rows[top:]))
        if covered[0] % step or covered[1] % step:
            grey = self.raw.grey()[: covered[1], : covered[0]]
            return cv2.resize(grey, size, interpolation=cv2.INTER_AREA)[top:]
        return _resized(self.raw.grey(step)[: covered[1] // step, : covered[0] // step], size)[top:]


AnyImage = Pixels | RectifiedImage


def as_rectified(image: AnyImage) -> RectifiedImage:
    return image if isinstance(image, RectifiedImage) else RectifiedImage(RawImage(image))


def pixels_of(image: AnyImage) -> Pixels:
    return image.pixels if isinstance(image, RectifiedImage) else image


def corrected_right(left: AnyImage, right: AnyImage, warp: Warp) -> RectifiedImage:
    """For a pair that is rectified already."""
    return warp.right_image(RawImage(pixels_of(left)), RawImage(pixels_of(right)))


def _resized(grey: Pixels, size: Size) -> Pixels:
    """Bilinear. OpenCV takes several times as long, so it gets only the sizes that are rare."""
    height, width = grey.shape
    if (width, height) == size:
        return grey
    if height < 2 or not 16 <= width <= 2 * size[0]:
        return cv2.resize(grey, size)
    loops.shrink(grey, small := np.empty(size[::-1], np.uint8))
    return small


def _remap(image: Pixels, maps: Maps) -> Pixels:
    # A black border would be a sharp edge that the two images could be matched on.
    return cv2.remap(image, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
