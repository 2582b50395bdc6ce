"""Measuring a camera's residual calibration error against LiDAR."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import least_squares

from stereo3d_models.data.sample import Array
from stereo3d_ros.geometry import StereoRig
from stereo3d_ros.model.correction import MAX_OFFSET, CameraCorrection, fingerprint

_TILES = (6, 24)
_FEWEST_POINTS = 20_000


def fit_correction(rig: StereoRig, maps: Iterable[tuple[Array, Array]]) -> CameraCorrection | None:
    """Fit a smooth field to pairs of (H, W) measured and matched disparity, 0 where unknown."""
    samples = []
    for measured, matched in maps:
        rows, columns = np.nonzero((measured > 0) & (matched > 0) & (abs(measured - matched) < 2))
        x, y = (columns - matched[rows, columns]) / rig.width, rows / rig.height
        samples.append(np.column_stack([x, y, (measured - matched)[rows, columns]]))
    points = np.concatenate(samples)
    if len(points) < _FEWEST_POINTS:
        return None
    x, y, gap = points[:: len(points) // _FEWEST_POINTS].T
    terms = _terms(x, y)
    fit = least_squares(lambda c: terms @ c - gap, terms[0] * 0, loss="soft_l1", f_scale=0.2)
    # A polynomial means nothing where the LiDAR does not reach, so hold its edge value there.
    tile_y, tile_x = (
        np.clip((index + 0.5) / count, *np.percentile(seen, (1, 99)))
        for index, count, seen in zip(np.indices(_TILES), _TILES, (y, x), strict=True)
    )
    offsets = (_terms(tile_x, tile_y) @ fit.x).clip(-MAX_OFFSET, MAX_OFFSET).round(2)
    return CameraCorrection(fingerprint(rig), offsets.tolist())


def _terms(x: Array, y: Array) -> Array:
    x, y = 2 * x - 1, 2 * y - 1
    return np.stack([np.ones_like(x), x, x**2, x**3, x**4, y, x * y, y**2], -1)
