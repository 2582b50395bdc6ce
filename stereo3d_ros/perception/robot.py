"""The robot that carries the camera: what it can drive over and under, and its own body."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageOps

from stereo3d_ros.camera.pixels import ImageError, Pixels, read_image
from stereo3d_ros.errors import Stereo3DError

MAX_CORNERS = 256
LIMITS = {"max_step": (0.01, 1.0), "max_drop": (0.01, 2.0), "height": (0.05, 20.0)}  # m
_MAX_REACH = 30.0  # m, of a footprint
_MAX_MASKED = 0.8
_MAX_GREY = 0.1  # of a mask, which soft outlines stay under
_USUAL_STEPS = 0.05, 0.1  # m: a fine grid is for floors, which are smoother than roads
_USUAL_HEIGHT, _OVER_CAMERA = 2.0, 0.3  # m


@dataclass(frozen=True, eq=False)
class Robot:
    """Lengths are metres. docs/reference/python.md gives what each None stands for.

    `footprint` is (N, 2): a polygon's corners in the ground frame. `mask` is an image, or its
    file, that is white where the rectified left image shows the robot itself.
    """

    max_step: float | None = None
    max_drop: float | None = None
    height: float | None = None
    footprint: ArrayLike | None = None
    mask: ArrayLike | Path | str | None = None
    _corners: NDArray[np.float32] | None = field(init=False, repr=False)
    _masked: NDArray[np.bool_] | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name, (least, most) in LIMITS.items():
            value = getattr(self, name)
            if value is not None and not least <= value <= most:
                raise Stereo3DError(
                    f"The robot's {name} is {value:g}. Give it in metres, from {least} to {most:g}."
                )
        corners = None if self.footprint is None else _polygon(self.footprint)
        object.__setattr__(self, "_corners", corners)
        object.__setattr__(self, "_masked", None if self.mask is None else _white(self.mask))

    def _step_and_drop(self, voxel: float) -> tuple[float, float]:
        usual = min(max(voxel, _USUAL_STEPS[0]), _USUAL_STEPS[1])
        return self.max_step or usual, self.max_drop or usual

    def _headroom(self, camera_height: float) -> float:
        return self.height or max(_USUAL_HEIGHT, camera_height + _OVER_CAMERA)


def _polygon(footprint: ArrayLike) -> NDArray[np.float32]:
    try:
        corners = np.array(footprint, np.float32)
    except (TypeError, ValueError):
        corners = np.empty(0, np.float32)
    if corners.shape[1:] != (2,) or not 3 <= len(corners) <= MAX_CORNERS:
        raise Stereo3DError(
            f"The robot's footprint must be 3 to {MAX_CORNERS} corners, each an x and a y, "
            "such as [[0.4, 0.3], [0.4, -0.3], [-0.4, -0.3], [-0.4, 0.3]]."
        )
    if not np.abs(corners).max() <= _MAX_REACH:
        raise Stereo3DError(
            f"The robot's footprint reaches {np.abs(corners).max():g} from the camera. "
            f"Give it in metres, up to {_MAX_REACH:g}."
        )
    if cv2.contourArea(corners) < 1e-4:
        raise Stereo3DError(
            "The robot's footprint encloses nothing. List its corners in order around the outline."
        )
    return corners


def _white(mask: ArrayLike | Path | str) -> NDArray[np.bool_]:
    """(H, W): the lighter half of the levels in use, so 0 and 1 do as well as 0 and 255."""
    is_file = isinstance(mask, str | os.PathLike)
    image = _as_shown(Path(str(mask)).expanduser()) if is_file else np.asarray(mask)
    name = f"The robot's mask {mask!s}" if is_file else "The robot's mask"
    if image.ndim not in (2, 3) or not image.size or image.dtype.kind not in "buif":
        raise Stereo3DError(f"{name} has the shape {image.shape}. Give an (H, W) image.")
    levels = _over_black(np.atleast_3d(image))
    top = levels.max()
    white = np.asarray(levels > top / 2)
    if np.mean((levels > top / 4) & (levels < top * 0.75)) > _MAX_GREY:
        raise Stereo3DError(
            f"{name} has wide grey parts, as if the camera's picture still showed. "
            "Paint the robot white and all else black."
        )
    if white.mean() > _MAX_MASKED:
        raise Stereo3DError(
            f"{name} is white over {math.floor(100 * white.mean())}% of the view. Paint the robot "
            "white and all else black."
        )
    return white


def _as_shown(path: Path) -> Pixels:
    """The file as an editor shows it: turned as its EXIF says, and with its transparency."""
    read_image(path)  # refuses what is too large, damaged or no picture
    try:
        with Image.open(path) as stored:
            image = ImageOps.exif_transpose(stored) or stored
            return np.asarray(image if image.mode.startswith("I") else image.convert("RGBA"))
    except (OSError, SyntaxError, ValueError) as error:
        raise ImageError(f"Cannot use {path}: {error}. Save it again as a PNG.") from error


def _over_black(image: Pixels) -> Pixels:
    """(H, W, channels) -> (H, W) levels. On a transparent layer, any one colour marks the robot."""
    has_alpha = image.shape[2] in (2, 4)
    levels = (image[..., :-1] if has_alpha else image[..., :3]).max(axis=2)
    if not has_alpha:
        return np.asarray(levels)
    is_opaque = image[..., -1] > image[..., -1].max() / 2
    if is_opaque.all() or not is_opaque.any():
        return np.asarray(levels)
    levels = levels * is_opaque
    return np.asarray(levels if levels.any() else is_opaque)
