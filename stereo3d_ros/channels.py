"""Grey, BGR and BGRA images as grey or BGR. One that needs no change is not copied."""

from typing import Any

import cv2
from numpy.typing import NDArray

_GREY_FROM = {3: cv2.COLOR_BGR2GRAY, 4: cv2.COLOR_BGRA2GRAY}
_BGR_FROM = {1: cv2.COLOR_GRAY2BGR, 4: cv2.COLOR_BGRA2BGR}


def as_grey(image: NDArray[Any]) -> NDArray[Any]:
    """(H, W) or (H, W, 1, 3 or 4) -> (H, W)."""
    channels = _channels(image)
    if channels == 1:
        return image.reshape(image.shape[:2])
    return cv2.cvtColor(image, _GREY_FROM[channels])


def as_bgr(image: NDArray[Any]) -> NDArray[Any]:
    """(H, W) or (H, W, 1, 3 or 4) -> (H, W, 3)."""
    channels = _channels(image)
    return image if channels == 3 else cv2.cvtColor(image, _BGR_FROM[channels])


def _channels(image: NDArray[Any]) -> int:
    return image.shape[2] if image.ndim == 3 else 1
