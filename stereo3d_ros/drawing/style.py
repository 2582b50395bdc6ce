"""Colours (BGR), and the pen that every view draws with."""

import zlib
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

Image = NDArray[np.uint8]
Colour = tuple[int, int, int]

CLASS_COLOURS: dict[str, Colour] = {
    "Car": (255, 200, 64),
    "Pedestrian": (140, 100, 255),
    "Cyclist": (70, 215, 255),
}
_OTHER_COLOURS: list[Colour] = [(255, 150, 190), (80, 150, 255), (200, 230, 110), (240, 130, 245)]
TRUTH: Colour = (130, 245, 130)
UNKNOWN: Colour = (30, 24, 20)
FREE: Colour = (84, 70, 56)
OCCUPIED: Colour = (232, 236, 238)
TEXT: Colour = (235, 232, 228)
FAINT: Colour = (160, 148, 138)
ALARM: Colour = (60, 60, 215)

_FONT = cv2.FONT_HERSHEY_SIMPLEX
_SHIFT = 4  # bits of a coordinate that lie below one pixel
_FAR = 1e5  # px; further points would overflow OpenCV's fixed-point numbers


def colour_of(label: str) -> Colour:
    """A class's colour. One that is not in CLASS_COLOURS gets the same one in every run."""
    other = _OTHER_COLOURS[zlib.crc32(label.encode(errors="replace")) % len(_OTHER_COLOURS)]
    return CLASS_COLOURS.get(label, other)


def lines(image: Image, segments: ArrayLike, colour: Colour, thickness: int = 1) -> None:
    """Draw (N, K, 2) open polylines, in pixels."""
    cv2.polylines(image, list(_fixed(segments)), False, colour, thickness, cv2.LINE_AA, _SHIFT)


def fill(image: Image, polygon: ArrayLike, colour: Colour, opacity: float = 1.0) -> None:
    """Tint a convex (K, 2) polygon."""
    points = np.asarray(polygon, np.float64)
    size = image.shape[1::-1]
    left, top = np.clip(points.min(axis=0) - 1, 0, size).astype(int)
    right, bottom = np.clip(points.max(axis=0) + 3, 0, size).astype(int)
    patch = image[top:bottom, left:right]
    if patch.size:
        solid = patch.copy()
        cv2.fillConvexPoly(solid, _fixed(points - (left, top)), colour, cv2.LINE_AA, _SHIFT)
        patch[:] = cv2.addWeighted(solid, opacity, patch, 1 - opacity, 0)


def _fixed(points: ArrayLike) -> NDArray[np.int32]:
    scaled = np.rint(np.clip(np.asarray(points), -_FAR, _FAR) * (1 << _SHIFT))
    return scaled.astype(np.int32, order="C")  # OpenCV takes no other


def text_size(words: str, height: int) -> tuple[int, int]:
    """Width and height in pixels of the plate that `write` draws."""
    width = cv2.getTextSize(_printable(words), _FONT, _font_scale(height), 1)[0][0]
    return width + height // 2, height


def write(
    image: Image,
    words: str,
    corner: Sequence[float],
    height: int,
    colour: Colour = TEXT,
    plate: Colour | None = None,
) -> int:
    """Write one line in a box `height` px high with its top left at `corner`. Returns its width."""
    left, top = round(corner[0]), round(corner[1])
    width, _ = text_size(words, height)
    if plate is not None:
        cv2.rectangle(image, (left, top), (left + width - 1, top + height - 1), plate, cv2.FILLED)
    origin = (left + height // 4, top + round(height * 0.75))
    cv2.putText(
        image, _printable(words), origin, _FONT, _font_scale(height), colour, 1, cv2.LINE_AA
    )
    return width


def _font_scale(height: int) -> float:
    return height / 40


def _printable(words: str) -> str:
    """OpenCV 4 has only ASCII glyphs."""
    return "".join(each if " " <= each <= "~" else "?" for each in words[:200])


class Tags:
    """Writes labels near their objects, inside the image and clear of one another."""

    def __init__(self, image: Image, height: int) -> None:
        self._image, self._height = image, height
        self._taken: list[tuple[float, float, float]] = []

    def place(
        self,
        words: str,
        corners: ArrayLike,
        colour: Colour,
        plate: Colour | None = None,
    ) -> bool:
        """Write at the first of `corners` that is clear. False if none is."""
        width, height = text_size(words, self._height)
        for x, y in np.asarray(corners).tolist():
            left = max(min(x, self._image.shape[1] - width), 0)
            top = max(min(y, self._image.shape[0] - height), 0)
            if not any(
                abs(top - row) < height and left < end and start < left + width
                for start, end, row in self._taken
            ):
                self._taken.append((left, left + width, top))
                write(self._image, words, (left, top), height, colour, plate)
                return True
        return False
