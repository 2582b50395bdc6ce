"""Preprocessing: one camera's images -> the network's input."""

import math
from functools import cached_property, lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.camera.pixels import ImageError
from stereo3d_ros.camera.rectified_image import AnyImage, RectifiedImage, as_rectified, pixels_of
from stereo3d_ros.channels import as_bgr
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.model.correction import RowShift, correction_for
from stereo3d_ros.model.spec import BUDGET_SLACK, MAX_INPUT_SIDE, MIN_INPUT_SIDE, ModelSpec

Image = NDArray[np.uint8]

MIN_IMAGE_SIDE = 32
WIDE_ASPECT = 2.5
MAX_DROPPED_ROWS = 0.25
"""A wide image gives up sky before it gives up resolution."""
WANTED_NEAR_LIMIT = 2.5
"""Metres. Images shrink until the largest disparity is this near, or they are 320 pixels wide."""
_NARROWEST = 320


class Preprocessor:
    """Shrinks, crops and pads a rig's images to fit a model.

    `rig` is the camera as the network sees it, without the padding. The network's maps (disparity,
    confidence, voxels) have `map_shape` entries on real pixels.
    """

    def __init__(self, camera: StereoRig, spec: ModelSpec) -> None:
        self.camera, self.spec = camera, spec
        (width, height), self._top = _layout(camera, spec)
        if min(width, height - self._top) < MIN_IMAGE_SIDE:
            raise ImageError(
                f"{camera.width}x{camera.height} images are too small or too narrow. "
                f"Each side must keep {MIN_IMAGE_SIDE} pixels once they fit the model."
            )
        self._resized = width, height
        across, down = width / camera.width, height / camera.height
        self.scale = across
        self.rig = StereoRig(
            fx=camera.fx * across,
            fy=camera.fy * down,
            cx=(camera.cx + 0.5) * across - 0.5,
            cy=(camera.cy + 0.5) * down - 0.5 - self._top,
            baseline=camera.baseline,
            width=width,
            height=height - self._top,
        )
        self.input_size = padded_side(self.rig.width, spec), padded_side(self.rig.height, spec)
        stride = spec.disparity_stride
        self.map_shape = self.rig.height // stride, self.rig.width // stride
        self.focal_baseline = self.rig.fx * self.rig.baseline
        self.near_limit = max(self.focal_baseline / spec.max_disparity, spec.min_depth)
        self._correction = correction_for(camera, spec.corrections)
        shifts = np.full((height, width), -camera.disparity_offset * across, np.float32)
        if self._correction is not None:
            shifts += self._correction.shifts(width, height)
        self._align = RowShift(shifts[self._top :]) if shifts.any() else None

    @cached_property
    def map_intrinsics(self) -> Floats:
        """(3, 3): the left optical frame -> homogeneous (column, row) of the network's maps."""
        stride = self.spec.disparity_stride
        shift = 0.5 / stride - 0.5
        map_from_input = np.array([[1 / stride, 0, shift], [0, 1 / stride, shift], [0, 0, 1]])
        return map_from_input @ self.rig.left_projection[:, :3]

    @cached_property
    def rays(self) -> NDArray[np.float32]:
        """(3, h, w): each map entry's point at a depth of 1 m, in the left optical frame."""
        rows, columns = np.indices(self.map_shape)
        (fx, _, cx), (_, fy, cy) = self.map_intrinsics[:2]
        return np.array([(columns - cx) / fx, (rows - cy) / fy, np.ones_like(rows)], np.float32)

    def fit(self, left: AnyImage, right: AnyImage) -> tuple[Image, Image]:
        """The camera's images -> images of `rig`'s size, with the model's channels."""
        return self._fit(left, "left"), self._fit(right, "right")

    def inputs(self, left: Image, right: Image) -> dict[str, Image]:
        """`fit`'s images -> the graph's (1, H, W, channels), with one principal point."""
        if self._align is not None:
            right = self._align(right)
        return {"left": self._pad(left), "right": self._pad(right)}

    def describe(self) -> str:
        """One line for the log: the range over which this camera's depth can be trusted."""
        camera = self.camera
        text = (
            f"{camera.width}x{camera.height} camera, baseline {camera.baseline:.3f} m: depth can "
            f"be trusted from {self.near_limit:.1f} m to {camera.trusted_range:.1f} m, "
            "where disparity falls to 10 px."
        )
        if self.scale < 1:
            text += (
                f" The images are matched at {self.scale:.0%} of their size, where that is at "
                f"{self.rig.trusted_range:.1f} m."
            )
        if self._top:
            text += f" The top {round(self._top / self.scale)} rows are not used."
        if self._correction is not None:
            text += " The model's correction for this camera's calibration is applied."
        return text

    def _fit(self, image: AnyImage, side: str) -> Image:
        check_image(image, side, self.camera)
        if self.spec.channels == 1:
            return as_rectified(image).grey(self._resized, self._top)
        if self._resized == (self.camera.width, self.camera.height):
            return as_bgr(pixels_of(image)[self._top :])
        return _shrink(as_bgr(pixels_of(image)), self._resized)[self._top :]

    def _pad(self, image: Image) -> Image:
        width, height = self.input_size
        below, beside = height - self.rig.height, width - self.rig.width
        padded = cv2.copyMakeBorder(image, 0, below, 0, beside, cv2.BORDER_REPLICATE)
        return padded.reshape(1, height, width, self.spec.channels)


def prefetch(image: AnyImage, camera: StereoRig, spec: ModelSpec) -> None:
    """Make what `Preprocessor.fit` will read of an image. Any thread may call this."""
    size, top = _layout(camera.with_mounting(None), spec)
    if spec.channels > 1:
        pixels_of(image)
    elif isinstance(image, RectifiedImage) and min(size) >= MIN_IMAGE_SIDE:
        image.grey(size, top)


@lru_cache(16)
def _layout(camera: StereoRig, spec: ModelSpec) -> tuple[tuple[int, int], int]:
    """The size to shrink to, and how many of its top rows to drop."""
    budget = math.prod(spec.input_size) * BUDGET_SLACK
    kept = 1 - MAX_DROPPED_ROWS if camera.width > WIDE_ASPECT * camera.height else 1
    for_near_limit = WANTED_NEAR_LIMIT * spec.max_disparity / (camera.fx * camera.baseline)
    scale = min(
        1,
        max(for_near_limit, _NARROWEST / camera.width),
        MAX_INPUT_SIDE / max(camera.width, camera.height),
    )
    for width in range(round(camera.width * scale), 0, -1):
        height = round(camera.height * width / camera.width)
        rows = int(budget / padded_side(width, spec)) // spec.size_multiple * spec.size_multiple
        if rows >= padded_side(math.ceil(height * kept), spec):
            return (width, height), max(height - rows, 0)
    return (0, 0), 0


def padded_side(side: int, spec: ModelSpec) -> int:
    """The least height or width that the graph takes and that holds `side` pixels."""
    return math.ceil(max(side, MIN_INPUT_SIDE) / spec.size_multiple) * spec.size_multiple


def _shrink(image: Image, size: tuple[int, int]) -> Image:
    """Average over areas. OpenCV is many times quicker at exact halves, so take those first."""
    while all(n % 2 == 0 and n >= 2 * m for n, m in zip(image.shape[1::-1], size, strict=True)):
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def check_image(image: AnyImage, side: str, camera: StereoRig) -> None:
    width, height = image.size if isinstance(image, RectifiedImage) else _checked_size(image, side)
    if (width, height) != (camera.width, camera.height):
        raise Stereo3DError(
            f"The {side} image is {width}x{height} but the calibration is for "
            f"{camera.width}x{camera.height}. Use the calibration for this image size."
        )


def _checked_size(image: Image, side: str) -> tuple[int, int]:
    if not isinstance(image, np.ndarray):
        hint = " cv2.imread gives None for a file that it cannot read." * (image is None)
        raise Stereo3DError(f"The {side} image is {type(image).__name__}, not an array.{hint}")
    if image.dtype != np.uint8 or image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)):
        raise Stereo3DError(
            f"The {side} image is {image.dtype} of shape {image.shape}. "
            "Give uint8, as (H, W) grey or (H, W, 3) BGR."
        )
    return image.shape[1], image.shape[0]
