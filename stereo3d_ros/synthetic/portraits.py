"""Figures and cut-outs as reliefs: clothed, lit, and as fine as the camera will see them."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from .atlas import SOFT_GRAINS, grains
from .figures import HAIR, SKIN, Limb
from .materials import RUBBER, one_of
from .photos import Clipping, Photos
from .reliefs import carried_on
from .world import SPHERE, Light, Relief, Rng, Thing, log_uniform, solid

_MOST_ROWS = 400
_MARGIN = 4  # px
_PARTS = 6


class Sight(NamedTuple):
    """How the camera sees a spot."""

    facing: float  # the azimuth of the camera in the frame of what stands there
    pixel: float  # metres


class Portrayer:
    """Makes the reliefs of one scene."""

    def __init__(self, rng: Rng, light: Light, photos: Photos | None) -> None:
        self._rng, self._light, self._photos = rng, light, photos

    def of_limbs(self, limbs: list[Limb], sight: Sight, label: str | None) -> Thing:
        ends = np.array([point for limb in limbs for point in (limb.start, limb.end)])
        radii = np.array([radius for limb in limbs for radius in limb[2:4]])[:, None]
        low, high = (ends - radii).min(0), (ends + radii).max(0)
        pixel = max(0.6 * sight.pixel, float(high[2]) / _MOST_ROWS)
        cos, sin = math.cos(sight.facing), math.sin(sight.facing)
        points = ends @ np.array([[-sin, 0, cos], [cos, 0, sin], [0, -1, 0]]) / pixel
        corner = (points[:, :2] - radii / pixel).min(0) - _MARGIN
        points[:, :2] -= corner
        size = (points[:, :2] + radii / pixel).max(0).astype(int) + _MARGIN
        bulge, parts = _draw(limbs, points, pixel, (size[1], size[0]))
        alpha = (parts >= 0).astype(np.float32)
        bulge = carried_on(np.where(parts >= 0, bulge * np.float32(pixel), 0), alpha)
        folds = self._noise(alpha.shape, pixel, 0.9) * log_uniform(self._rng, 0.001, 0.008)
        grey = self._clothes(parts, pixel) * self._shading(bulge + folds, pixel)
        relief = Relief(grey, alpha, bulge, pixel, (-corner[0], -corner[1]), sight.facing)
        return self._thing(relief, sight, low, high, label)

    def of_cutout(self, cutout: Clipping, height: float, sight: Sight, label: str | None) -> Thing:
        """`height` is in metres. The thing faces the camera, or away from it."""
        rng = self._rng
        pixel = max(0.6 * sight.pixel, float(height) / _MOST_ROWS)
        rows = max(round(height / pixel), 8)
        aspect = cutout.alpha.shape[1] / len(cutout.alpha) * rng.uniform(0.85, 1.12)
        size, flip = (max(round(rows * aspect), 4), rows), int(rng.choice([-1, 1]))
        sampling = cv2.INTER_AREA if rows < len(cutout.alpha) else cv2.INTER_LINEAR
        grey, alpha = (cv2.resize(part[:, ::flip], size, interpolation=sampling) for part in cutout)
        grey, alpha = np.pad(grey, _MARGIN, "edge"), np.pad(alpha, _MARGIN)
        inward = cv2.distanceTransform((alpha > 0.5).view(np.uint8), cv2.DIST_L2, 3) * pixel
        bulge = np.sqrt(inward * rng.uniform(0.08, 0.2)) + 0.04 * self._noise(alpha.shape, pixel, 9)
        bulge = carried_on(bulge.astype(np.float32), alpha)
        # Other clothes: the same outline and detail, with other tones above and below the waist.
        waist: np.ndarray = np.arange(len(grey))[:, None] < rows * rng.uniform(0.45, 0.6)
        tones = np.where(waist, rng.lognormal(0, 0.35), rng.lognormal(0, 0.35)).astype(np.float32)
        grey = np.minimum((grey + 0.04) ** rng.uniform(0.6, 1.3) * tones, 1)
        if rng.random() < 0.25:
            grey = np.sqrt(
                grey * self._clothes(np.where(waist, 2, 3) + np.zeros(grey.shape, int), pixel)
            )
        grey *= 1 + 0.06 * self._noise(alpha.shape, pixel, 0.2)
        grey *= np.sqrt(self._shading(bulge, pixel) * self._light.ambient)
        origin = alpha.shape[1] / 2, _MARGIN + rows * 0.98
        relief = Relief(grey, alpha, bulge, pixel, origin, sight.facing)
        half = np.array([0.27, size[0] * pixel / 2, 0])
        return self._thing(relief, sight, -half, np.array([*half[:2], height]), label)

    def _thing(
        self, relief: Relief, sight: Sight, low: np.ndarray, high: np.ndarray, label: str | None
    ) -> Thing:
        """Ruffle the outline, and blur away what the camera cannot resolve."""
        shape, pixel = relief.alpha.shape, relief.pixel
        rows, columns = np.indices(shape, np.float32)
        ruffle = min(self._rng.uniform(0.002, 0.009) / pixel, _MARGIN / 2.5)
        u, v = (index + ruffle * self._noise(shape, pixel, 1.6) for index in (columns, rows))
        blur = max(0.45 * sight.pixel / pixel, 0.5)
        grey, alpha = (
            cv2.GaussianBlur(
                cv2.remap(part.astype(np.float32), u, v, cv2.INTER_LINEAR), (0, 0), blur
            )
            for part in (relief.grey * relief.alpha, relief.alpha)
        )
        grey = carried_on(grey / (alpha + 1e-4), alpha) * (alpha < 0.05) + grey / (alpha + 1e-4) * (
            alpha >= 0.05
        )
        centre, size = ((low + high) / 2).tolist(), (high - low).tolist()
        room = solid(SPHERE, tuple(centre), tuple(size), RUBBER)._replace(is_drawn=False)
        return Thing([room], label=label, relief=relief._replace(grey=grey, alpha=alpha))

    def _noise(self, shape: tuple[int, ...], pixel: float, period: float) -> np.ndarray:
        """Smooth, with deviation 1. `period` is the size of its tile, in metres."""
        tile = grains()[one_of(self._rng, SOFT_GRAINS[3:])]
        # Where a texel spans several pixels, enlarging is quicker than looking each one up.
        span = max(period / len(tile) / pixel, 1.0)
        coarse = tuple(math.ceil(side / span) for side in shape)
        noise = (self._spread(tile, coarse, pixel * span, period) - 128) / 42
        return cv2.resize(noise, shape[::-1])

    def _spread(
        self, tile: np.ndarray, shape: tuple[int, ...], pixel: float, period: float
    ) -> np.ndarray:
        step = len(tile) * pixel / period
        if step > 1.5:
            size = [max(round(side / step), 2) for side in tile.shape[::-1]]
            tile, step = cv2.resize(tile, size, interpolation=cv2.INTER_AREA), 1.0
        matrix = np.c_[np.eye(2) * step, self._rng.uniform(0, len(tile), 2)]
        flags, border = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_REFLECT
        return cv2.warpAffine(tile, matrix, shape[::-1], None, flags, border).astype(np.float32)

    def _clothes(self, parts: np.ndarray, pixel: float) -> np.ndarray:
        """(h, w) parts -> the share of light that each pixel reflects."""
        rng = self._rng
        albedo = np.zeros(parts.shape, np.float32)
        for part in np.flatnonzero(np.bincount(parts.ravel() + 1, minlength=_PARTS + 1)[1:]):
            is_dark = rng.random() < (0.75 if part == HAIR else 0.5)
            tone = log_uniform(rng, 0.04, 0.25) if is_dark else rng.uniform(0.2, 0.95)
            if part == SKIN:
                tone = rng.uniform(0.18, 0.75)
            if part > HAIR and self._photos and rng.random() < 0.6:
                tile = self._photos.cloth(rng)
                detail = (self._spread(tile, parts.shape, pixel, 0.8) + 10) / (tile.mean() + 10)
                detail **= rng.uniform(0.25, 0.9)
            elif part > HAIR and rng.random() < 0.15:
                stripes = np.sin(np.arange(len(parts)) * pixel * math.tau / rng.uniform(0.04, 0.2))
                detail = 1 + rng.uniform(0.2, 0.8) * np.sign(stripes)[:, None]
            else:
                detail = 1 + rng.uniform(0.02, 0.16) * self._noise(parts.shape, pixel, 1.0)
            np.copyto(albedo, tone * detail, "unsafe", parts == part)
        return albedo.clip(0.01, 1)

    def _shading(self, bulge: np.ndarray, pixel: float) -> np.ndarray:
        rng, light = self._rng, self._light
        down, across = (slope / -pixel for slope in np.gradient(bulge))
        length = np.sqrt(1 + across * across + down * down)
        azimuth = rng.uniform(-2.2, 2.2)
        sun = (0.75 * (math.sin(azimuth) * across + math.cos(azimuth)) - 0.65 * down) / length
        shade = self._noise(bulge.shape, pixel, 5.0) * 3 + rng.normal(0, 9)
        direct = light.direct * np.sqrt(np.maximum(sun, 0)) * shade.clip(0, 1)
        return direct + light.ambient * (0.62 + (0.33 - 0.15 * down) / length)


def _draw(
    limbs: list[Limb], points: np.ndarray, pixel: float, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """(2 L, 3) column, row and bulge of the limbs' ends -> the bulge in pixels, and part or -1."""
    bulge, parts = np.full(shape, -np.inf, np.float32), np.full(shape, -1, np.int8)
    rows, columns = np.arange(shape[0], dtype=np.float32), np.arange(shape[1], dtype=np.float32)
    for limb, (start, end) in zip(limbs, points.reshape(-1, 2, 3).tolist(), strict=True):
        first, last = limb.start_radius / pixel, limb.end_radius / pixel
        down, across = (
            slice(
                int(min(start[k] - first, end[k] - last)),
                int(max(start[k] + first, end[k] + last)) + 2,
            )
            for k in (1, 0)
        )
        u, v = columns[across] - start[0], rows[down, None] - start[1]
        du, dv, dw = (b - a for a, b in zip(start, end, strict=True))
        along = ((u * du + v * dv) / (du * du + dv * dv + 1e-6)).clip(0, 1)
        inside = (
            (first + along * (last - first)) ** 2 - (u - along * du) ** 2 - (v - along * dv) ** 2
        )
        near = start[2] + along * dw + np.sqrt(np.maximum(inside, 0))
        is_seen = (inside > 0) & (near > bulge[down, across])
        if limb.has_hem:
            is_seen &= v <= max(dv, 0)
        np.copyto(bulge[down, across], near, where=is_seen)
        parts[down, across][is_seen] = limb.part
    return bulge, parts
