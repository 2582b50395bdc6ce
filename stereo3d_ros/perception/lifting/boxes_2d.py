"""Boxes in an image, and what finds them."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats

MAX_BOXES = 1000


class Boxes2D(NamedTuple):
    """N boxes in the rectified left image: the arguments of `Scene.lift`."""

    boxes: Floats  # (N, 4) x1, y1, x2, y2 in pixels
    labels: NDArray[np.str_]  # (N,) class names
    scores: Floats  # (N,)

    @classmethod
    def of(cls, boxes: ArrayLike, labels: ArrayLike, scores: ArrayLike | None = None) -> "Boxes2D":
        """From lists or arrays, with their shapes checked. One name may stand for all."""
        try:
            corners = np.asarray(boxes, np.float64)
            values = None if scores is None else np.asarray(scores, np.float64)
            names = np.asarray(labels)
            if names.dtype.kind == "f" and np.isfinite(names).all():  # as YOLO's class numbers are
                names = np.char.mod("%g", names)
            names = names.astype(np.str_)
        except (TypeError, ValueError) as error:
            raise Stereo3DError(
                f"Give 2D boxes and scores as numbers, and labels as names: {error}"
            ) from error
        if corners.size == 0:
            corners = corners.reshape(0, 4)
        if corners.ndim != 2 or corners.shape[1] != 4:
            raise Stereo3DError(
                f"The 2D boxes are of shape {corners.shape}. Give (N, 4): x1, y1, x2, y2 in pixels."
            )
        count = len(corners)
        if count > MAX_BOXES:
            raise Stereo3DError(
                f"{count} 2D boxes are over the limit of {MAX_BOXES}. Drop those that score least."
            )
        names = np.full(count, names) if names.ndim == 0 else names
        values = np.ones(count) if values is None else values
        for what, column in (("labels", names), ("scores", values)):
            if column.shape != (count,):
                raise Stereo3DError(
                    f"{count} 2D boxes need {count} {what}, not an array of shape {column.shape}."
                )
        return cls(corners, names, values)


class Detector2D(Protocol):
    """Any 2D object detector."""

    def __call__(self, image: NDArray[np.uint8], /) -> Boxes2D:
        """The objects in a rectified left image, (H, W) grey or (H, W, 3) BGR."""
