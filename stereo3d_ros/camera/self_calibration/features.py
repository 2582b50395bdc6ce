"""Corners, their matches by descriptor, and their alignment to a fraction of a pixel."""

import math
from functools import cache, cached_property
from typing import Any

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.camera.rectified_image import AnyImage, as_rectified
from stereo3d_ros.geometry import Floats

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_MAX_WIDTH = 1280  # wider images are reduced first, as the network's are
_MARGIN = 8  # of the corners' image
_CELL = 24
_FAST_THRESHOLDS = 12, 4  # the second is for dim scenes
_MIN_SIDE = 48
_MAX_HAMMING, _DISTINCT = 64, 0.85
_RADIUS, _STRIP_RADIUS = 5, 4
_STEPS = 6
_MAX_PULL = 4.0  # pixels from the first guess
_DAMPING = np.diag([0.02, 0.02, 1e-5] * 2).astype(np.float32)  # of a patch's shape


def reduction(width: int) -> int:
    """How many of an image's pixels make one of those in which errors are measured and judged."""
    return math.ceil(width / _MAX_WIDTH)


class Features:
    """Up to `count` corners, spread over an image. They are found on at most `budget` pixels."""

    def __init__(self, image: AnyImage, count: int, budget: int) -> None:
        image = as_rectified(image)
        self.unit = reduction(image.size[0])
        self.grey = image.reduced(self.unit if image.size[1] >= self.unit else 1)
        self._count, self._step = count, 2 if self.grey.size > budget else 1

    @cached_property
    def _small(self) -> Pixels:
        return _reduced(self.grey, self._step)

    @cached_property
    def _described(self) -> tuple[Floats, Any]:
        small = self._small
        if min(small.shape) < _MIN_SIDE:
            return np.zeros((0, 2)), None
        for threshold in _FAST_THRESHOLDS:
            if len(found := cv2.FastFeatureDetector.create(threshold).detect(small)) > self._count:
                break
        if not found:
            return np.zeros((0, 2)), None
        strongest = np.argsort([-each.response for each in found], kind="stable")
        cells = np.asarray(cv2.KeyPoint.convert(found))[strongest] // _CELL @ (1, 4096)
        by_cell = np.argsort(cells, kind="stable")
        ranks = np.empty(len(cells), int)
        ranks[by_cell] = np.arange(len(cells)) - np.searchsorted(cells[by_cell], cells[by_cell])
        chosen = strongest[np.argsort(ranks, kind="stable")[: self._count]]
        # FAST gives no angles, so the descriptors are upright, as the cameras are.
        orb = cv2.ORB.create(nlevels=1, edgeThreshold=_MARGIN, patchSize=19)
        kept, codes = orb.compute(small, [found[index] for index in chosen])
        points = np.reshape(cv2.KeyPoint.convert(kept), (-1, 2)).astype(np.float64)
        return (points * self._step + 0.5) * self.unit - 0.5, codes

    @property
    def points(self) -> Floats:
        """(N, 2) pixels of the image as it was given."""
        return self._described[0]

    def match(self, other: "Features", among: Indices | None = None) -> tuple[Indices, Indices]:
        """Indices into `among`, or into all corners, and those of their matches in `other`."""
        among = np.arange(len(self.points)) if among is None else among
        if not len(among) or len(other.points) < 2:
            return among[:0], among[:0]
        codes = self._described[1][among], other._described[1]
        distances, nearest = cv2.batchDistance(*codes, cv2.CV_32S, normType=cv2.NORM_HAMMING, K=2)
        best, second = distances.T
        found = np.flatnonzero((best <= _MAX_HAMMING) & (best < _DISTINCT * second))
        return found, nearest[found, 0].astype(np.intp)

    def match_along_rows(self, right: "Features", count: int) -> tuple[Floats, Floats]:
        """A few strong corners and their likenesses on the same row, each (N, 2). It is quick."""
        small, reach = self._small, _STRIP_RADIUS
        height, width = small.shape
        if min(height, width) < _MIN_SIDE:
            return np.zeros((0, 2)), np.zeros((0, 2))
        inner = _reduced(small[reach:-reach, width // 8 : -reach], 2)
        spacing = math.sqrt(inner.size / count) / 2
        corners = cv2.goodFeaturesToTrack(inner, count, 0.01, spacing)
        if corners is None:
            return np.zeros((0, 2)), np.zeros((0, 2))
        u, v = (2 * corners.reshape(-1, 2).astype(int) + (width // 8, reach)).T
        side, span = 2 * reach + 1, width // 6 + 3 * reach
        first = np.clip(u - width // 6, 0, width - span)
        patches = sliding_window_view(small, (side, side))[v - reach, u - reach]
        strips = sliding_window_view(right._small, (side, span))[v - reach, first]
        columns = np.ascontiguousarray(strips.transpose(0, 2, 1), np.float32).reshape(len(u), -1)
        windows = sliding_window_view(columns, side**2, 1)[:, ::side]
        wanted = _normalised(patches.transpose(0, 2, 1).reshape(len(u), -1).astype(np.float32))[0]
        sums, squares = np.einsum("nsp->ns", windows), np.einsum("nsp,nsp->ns", windows, windows)
        spreads = np.sqrt(np.maximum(squares - sums**2 / side**2, 1))
        best = (np.einsum("nsp,np->ns", windows, wanted) / spreads).argmax(1)
        matches = np.column_stack([u, v, first + reach + best, v])
        pixels = (matches * self._step + 0.5) * self.unit - 0.5
        return pixels[:, :2], pixels[:, 2:]


class Patches:
    """The surroundings of (N, 2) `points`, to be found in other images. N is at least 1.

    This is inverse compositional Lucas-Kanade with an affine warp. OpenCV's tracker only shifts a
    patch, which is biased on slanted ground and on anything that comes nearer.
    """

    def __init__(self, image: Features, points: Floats) -> None:
        side = 2 * _RADIUS + 1
        warps = _warps(image, points, np.ones(len(points)))
        values = _sample(image, warps, _basis(_RADIUS + 1)).reshape(-1, side + 2, side + 2)
        self._values, norms = _normalised(values[:, 1:-1, 1:-1].reshape(-1, side**2))
        slopes = (
            values[:, 1:-1, 2:] - values[:, 1:-1, :-2],
            values[:, 2:, 1:-1] - values[:, :-2, 1:-1],
        )
        gradients = np.stack(slopes, 1).reshape(-1, 2, 1, side**2) / (2 * norms[:, None, None])
        jacobians = (gradients * _basis(_RADIUS)).reshape(-1, 6, side**2)
        jacobians -= (jacobians.reshape(-1, side**2) @ _averager(side**2)).reshape(-1, 6, 1)
        hessians = jacobians @ jacobians.transpose(0, 2, 1) + _DAMPING
        self._solvers = np.linalg.inv(hessians) @ jacobians

    def find(
        self, image: Features, guesses: Floats, scales: Floats | None = None, rounds: int = _STEPS
    ) -> tuple[Floats, Floats]:
        """(N, 2) pixels at which they lie in `image`, and (N,) correlations, 0 if not found."""
        warps = _warps(image, guesses, np.ones(len(guesses)) if scales is None else scales)
        for _ in range(rounds):
            values = _normalised(_sample(image, warps, _basis(_RADIUS)))[0]
            steps = (self._solvers @ (values - self._values)[..., None]).reshape(-1, 2, 3)
            warps -= warps[:, :, :2] @ steps
        points = (warps[:, :, 2].astype(np.float64) + 0.5) * image.unit - 0.5
        inside = (warps[:, :, 2] >= _RADIUS) & (
            warps[:, :, 2] < np.subtract(image.grey.shape[::-1], _RADIUS + 1)
        )
        return points, np.einsum("np,np->n", values, self._values) * (
            inside.all(1)
            & (np.abs(steps[:, :, 2]).max(1) < 0.1)
            & (np.abs(points - guesses).max(1) < _MAX_PULL * image.unit)
        )


@cache
def _basis(radius: int) -> NDArray[np.float32]:
    """(3, P): x, y and 1 of each pixel of a patch."""
    offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1][::-1].reshape(2, -1)
    return np.vstack([offsets, np.ones(offsets.shape[1])]).astype(np.float32)


def _warps(image: Features, points: Floats, scales: Floats) -> NDArray[np.float32]:
    warps = np.zeros((len(points), 2, 3), np.float32)
    warps[:, 0, 0] = warps[:, 1, 1] = scales
    warps[:, :, 2] = (points + 0.5) / image.unit - 0.5
    return warps


def _sample(image: Features, warps: NDArray[Any], basis: NDArray[Any]) -> NDArray[np.float32]:
    maps = warps[:, 0] @ basis, warps[:, 1] @ basis
    values = cv2.remap(image.grey, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return values.astype(np.float32)


def _normalised(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Rows with no mean and a length of 1, since two cameras differ in gain; and their lengths."""
    values = values - values @ _averager(values.shape[1])
    norms = np.sqrt(np.einsum("np,np->n", values, values))[:, None] + np.float32(1e-3)
    values *= 1 / norms
    return values, norms


@cache
def _averager(count: int) -> NDArray[np.float32]:
    """(count, 1). A product with it is several times quicker than `mean` on small arrays."""
    return np.full((count, 1), 1 / count, np.float32)


def _reduced(grey: Pixels, scale: int) -> Pixels:
    if scale == 1 or min(grey.shape) < scale:
        return grey
    height, width = grey.shape[0] // scale, grey.shape[1] // scale
    whole = grey[: height * scale, : width * scale]
    return np.asarray(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA), np.uint8)
