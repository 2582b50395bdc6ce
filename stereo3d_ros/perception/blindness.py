"""Blindness detection: telling "cannot see" from "nothing there"."""

import cv2
import numpy as np

from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.preprocessor import Image

_HALVINGS = 3
_BLOCK = 2**_HALVINGS
_MIN_CONTRAST = 5
"""Grey levels. Averaging a block leaves sensor noise below this."""
_MIN_TEXTURED = 0.005
_MIN_MATCHED = 0.08
"""Swapped or unrelated images still match by chance in a few percent of their pixels."""
_MIN_NEAR = 0.01
_MIN_PARALLAX = 1.0


def blind_images(left: Image, right: Image) -> str | None:
    """Why these images cannot give depth, or None if they may."""
    faults = _fault(left), _fault(right)
    if faults[0] and faults[0] == faults[1]:
        return f"both images are {faults[0]}"
    for side, fault in zip(("left", "right"), faults, strict=True):
        if fault:
            return f"the {side} image is {fault}"
    middle = len(left) // 2 // _BLOCK * _BLOCK  # one row nearly always settles it
    if all(left[rows].tobytes() == right[rows].tobytes() for rows in (middle, np.s_[::_BLOCK])):
        return "the left and right images are identical"
    return None


def blind_maps(maps: DisparityMap) -> str | None:
    """Why the network's result is not a view of anything, or None if it is one."""
    confident = maps.confident
    if np.count_nonzero(confident) < _MIN_MATCHED * confident.size:
        return "the images do not match (too dark, swapped, or not rectified)"
    near = confident & (maps.disparity >= _MIN_PARALLAX)
    if np.count_nonzero(near) < _MIN_NEAR * near.size:
        return "the left and right images show no parallax"
    return None


def _fault(image: Image) -> str | None:
    enough = _MIN_TEXTURED * image.size / _BLOCK**2
    middle = len(image) // 2
    # A narrow band nearly always settles it.
    for part in (image[middle - 2 * _BLOCK : middle + 2 * _BLOCK], image):
        if _textured_blocks(part) >= enough:
            return None
    brightness = image[::_BLOCK, ::_BLOCK].mean()
    return "black" if brightness < 25 else "saturated" if brightness > 240 else "blank"


def _textured_blocks(image: Image) -> int:
    blocks = image[: image.shape[0] // _BLOCK * _BLOCK, : image.shape[1] // _BLOCK * _BLOCK]
    for _ in range(_HALVINGS):
        blocks = cv2.resize(blocks, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    # A second difference is blind to the smooth shading of a covered lens.
    levels = blocks.astype(np.int16)
    slopes = levels[:, 1:] - levels[:, :-1]
    texture = np.abs(slopes[:, 1:] - slopes[:, :-1])
    return int(np.count_nonzero(texture >= _MIN_CONTRAST))
