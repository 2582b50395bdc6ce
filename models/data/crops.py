"""Random crops of a pair, with quarter-size truth, to train the matcher on."""

from typing import NamedTuple

import cv2
import numpy as np

from stereo3d_models.data.frames import CLASSIFIED, MEASURED, OBJECT, Array, TrainingFrame
from stereo3d_models.data.photometric import degrade_pair
from stereo3d_models.plume_rt.matcher import STRIDE

_MATCHED_WEIGHT = 0.25
_CENTRE_FIRST = np.argsort(np.hypot(*(np.indices((STRIDE, STRIDE)) - (STRIDE - 1) / 2)).ravel())


class Crop(NamedTuple):
    """One sample. The maps are (H/4, W/4) float32."""

    left: Array  # (H, W, 1) uint8
    right: Array
    disparity: Array  # pixels
    weight: Array  # 0 where the disparity is unknown
    objectness: Array  # 1, 0, or -1 where it is unknown


def reduce_truth(disparity: Array, flags: Array) -> tuple[Array, Array]:
    """(H, W) truth -> (H/4, W/4): the mean over the surface that is nearest each cell's centre."""
    height, width = (side // STRIDE for side in disparity.shape)
    cells, marks = (
        image.reshape(height, STRIDE, width, STRIDE)
        .transpose(1, 3, 0, 2)
        .reshape(-1, height, width)[_CENTRE_FIRST]
        for image in (disparity, flags)
    )
    known = cells > 0
    first = known.argmax(0)[None]
    central = np.take_along_axis(cells, first, 0)
    same = known & (abs(cells - central) < 1 + 0.02 * central)
    mean = (cells * same).sum(0) / np.maximum(same.sum(0, dtype=np.float32), 1)
    return mean, np.take_along_axis(marks, first, 0)[0]


def random_crop(
    frame: TrainingFrame, size: tuple[int, int], rng: np.random.Generator, real: bool
) -> Crop:
    """Scale, shift and degrade a part of the frame; the eyes' offset varies the disparities."""
    width, height = size
    scale = rng.uniform(0.7, 1.3) if rng.random() < 0.5 else 1.0
    spare = np.array(frame.left.shape[::-1]) * scale - size
    corner = rng.uniform(-0.15, 1.15, 2).clip(0, 1) * spare
    if real:  # the top of a street picture has no LiDAR, and is cut off when the network runs
        corner[1] = spare[1] * rng.uniform(0.3, 1.1) if spare[1] > 0 else corner[1]
        corner[1] = min(corner[1], max(spare[1], 0))
    x, y = np.rint(corner)
    extra = float(np.rint(rng.uniform(0, 1) ** 2 * 110)) if rng.random() < 0.2 else 0.0
    slip = rng.normal(0, 0.5) if rng.random() < 0.2 else 0.0

    def cut(image: Array, dx: float, dy: float, sampling: int) -> Array:
        matrix = np.array([[scale, 0, -x - dx], [0, scale, -y - dy]])
        return cv2.warpAffine(image, matrix, (width, height), flags=sampling)

    left, right = degrade_pair(
        cut(frame.left, 0, 0, cv2.INTER_LINEAR),
        cut(frame.right, extra, slip, cv2.INTER_LINEAR),
        rng,
        real,
    )
    disparity, flags = reduce_truth(
        cut(frame.disparity, 0, 0, cv2.INTER_NEAREST), cut(frame.flags, 0, 0, cv2.INTER_NEAREST)
    )
    # The sky has no surface, whatever offset the eyes are given.
    sky = disparity < 0.05
    weight = (disparity > 0) * np.where(flags & MEASURED, 1.0, _MATCHED_WEIGHT)
    weight *= np.where(flags & OBJECT, 3.0, 1.0) * np.where(sky, 0.2, 1.0)
    objectness = np.where(flags & CLASSIFIED, (flags & OBJECT) > 0, -1)
    maps = (np.where(sky, 0, disparity * scale + extra), weight, objectness)
    return Crop(left[..., None], right[..., None], *(m.astype(np.float32) for m in maps))
