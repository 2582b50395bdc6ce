"""Random crops of a pair, with quarter-size truth, to train the matcher on."""

from typing import NamedTuple

import cv2
import numpy as np

from stereo3d_models.data.photometric import degrade_pair
from stereo3d_models.data.sample import SKY_DISPARITY, UNKNOWN, Array, Sample
from stereo3d_models.plume_rt.matcher import STRIDE

_MATCHED_WEIGHT = 0.25
_CENTRE_FIRST = np.argsort(np.hypot(*(np.indices((STRIDE, STRIDE)) - (STRIDE - 1) / 2)).ravel())


class Crop(NamedTuple):
    """One entry of a batch. The maps are (H/4, W/4) float32."""

    left: Array  # (H, W, 1) uint8
    right: Array
    disparity: Array  # pixels
    weight: Array  # 0 where the disparity is unknown
    objectness: Array  # 1, 0, or -1 where it is unknown


def reduce_truth(disparity: Array, *others: Array) -> list[Array]:
    """(H, W) truth -> (H/4, W/4): the mean over the surface that is nearest each cell's centre.

    The `others` follow, each with its value at that surface.
    """
    height, width = (side // STRIDE for side in disparity.shape)
    cells, *marks = (
        image.reshape(height, STRIDE, width, STRIDE)
        .transpose(1, 3, 0, 2)
        .reshape(-1, height, width)[_CENTRE_FIRST]
        for image in (disparity, *others)
    )
    known = cells > 0
    first = known.argmax(0)[None]
    central = np.take_along_axis(cells, first, 0)
    same = known & (abs(cells - central) < 1 + 0.02 * central)
    mean = (cells * same).sum(0) / np.maximum(same.sum(0, dtype=np.float32), 1)
    return [mean, *(np.take_along_axis(each, first, 0)[0] for each in marks)]


def random_crop(
    sample: Sample, size: tuple[int, int], rng: np.random.Generator, real: bool
) -> Crop:
    """Scale, shift and degrade a part of the frame; the cameras' offset varies the disparities."""
    width, height = size
    scale = rng.uniform(0.7, 1.3) if rng.random() < 0.5 else 1.0
    spare = np.array(sample.left.shape[::-1]) * scale - size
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
        cut(sample.left, 0, 0, cv2.INTER_LINEAR),
        cut(sample.right, extra, slip, cv2.INTER_LINEAR),
        rng,
        real,
    )
    # Past the image's edge each map is 0, so that must stand for UNKNOWN.
    truth = sample.disparity, sample.measured.view(np.uint8), sample.instances - UNKNOWN
    disparity, measured, instances = reduce_truth(*(cut(m, 0, 0, cv2.INTER_NEAREST) for m in truth))
    instances = instances + UNKNOWN
    # The sky has no surface, whatever offset the cameras are given.
    sky = disparity < SKY_DISPARITY
    weight = (disparity > 0) * np.where(measured, 1.0, _MATCHED_WEIGHT)
    weight *= np.where(instances >= 0, 3.0, 1.0) * np.where(sky, 0.2, 1.0)
    objectness = np.where(instances == UNKNOWN, -1, instances >= 0)
    maps = (np.where(sky, 0, disparity * scale + extra), weight, objectness)
    return Crop(left[..., None], right[..., None], *(m.astype(np.float32) for m in maps))
