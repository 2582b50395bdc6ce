"""The textures that all scenes share, built once, and filtered look-ups in them."""

from __future__ import annotations

from copy import copy
from functools import cache

import cv2
import numpy as np

from . import noise, patterns

FINE_GRAINS = range(0, 10)  # asphalt, plaster, cloth
SOFT_GRAINS = range(10, 18)  # stains, clouds
LEAFY_GRAINS = range(18, 24)
ALL_GRAINS = range(0, 40)
LEAF_STENCILS = range(0, 4)
BARS, MESH, RIM = 4, 5, 6  # the other stencils
STENCIL_SIZE = 256
GRAIN_SIZE = 256


class Atlas:
    """Seamless square tiles, each halved again and again along u and v independently.

    Halving the axes apart keeps a road's detail across the view while the far road is
    averaged along it.
    """

    def __init__(self, tiles: list[np.ndarray]) -> None:
        self._size = len(tiles[0])
        self._image = np.vstack([_halvings(_halvings(tile, 1), 0) for tile in tiles])
        self._pitch = np.float32(len(self._image) // len(tiles))

    def extended(self, tiles: tuple[np.ndarray, ...]) -> Atlas:
        """With more tiles of the same size. OpenCV looks up at most 61 tiles of 256 pixels."""
        if not tiles:
            return self
        longer = copy(self)
        longer._image = np.vstack([self._image, Atlas(list(tiles))._image])
        return longer

    def sample(
        self, tile: np.ndarray, u: np.ndarray, v: np.ndarray, du: np.ndarray, dv: np.ndarray
    ) -> np.ndarray:
        """Look up (u, v), averaged over (du, dv); all (H, W) float32, in units of one tile."""
        rows = self._texel(v, dv)
        rows += tile * self._pitch
        return cv2.remap(self._image, self._texel(u, du), rows, cv2.INTER_LINEAR)

    def _texel(self, position: np.ndarray, footprint: np.ndarray) -> np.ndarray:
        # A float's exponent is the floor of its logarithm, and so the level.
        exponent = np.clip(footprint * (1.6 * self._size), 1, self._size).view(np.int32) >> 23
        width = self._size / (exponent << 23).view(np.float32)
        texel = position - np.floor(position)
        texel -= 2
        texel *= width
        texel += (2 * exponent).astype(np.float32)
        texel += 2 * self._size - 2 * 127 + 0.5
        return texel


def _halvings(image: np.ndarray, axis: int) -> np.ndarray:
    """The image and its halvings side by side, each with one wrapped texel at both ends."""
    parts = []
    while True:
        parts += [image.take([-1], axis), image, image.take([0], axis)]
        if image.shape[axis] == 1:
            return np.concatenate(parts, axis)
        size = (image.shape[1] >> axis, image.shape[0] >> (1 - axis))
        image = cv2.resize(image, size, interpolation=cv2.INTER_AREA)


@cache
def pattern_atlas() -> Atlas:
    rng = np.random.default_rng(1)
    families = patterns.FAMILIES.values()
    return Atlas([paint(rng)[::-1].copy() for paint, count in families for _ in range(count)])


@cache
def grains() -> list[np.ndarray]:
    """Grey uint8 tiles with mean 128 and deviation 42."""
    rng, size = np.random.default_rng(2), GRAIN_SIZE
    tiles = [noise.fractal(rng, size, slope) for slope in np.linspace(0.5, 1.1, 7)]
    tiles += [noise.cracks(rng, size) for _ in range(3)]
    tiles += [noise.fractal(rng, size, slope) for slope in np.linspace(1.3, 2.0, 8)]
    tiles += [noise.leaves(rng, size, 2 + k % 3, 14, 2500) for k in range(6)]
    tiles += [noise.leaves(rng, size, 2 + k, 90, 700) for k in range(8)]
    tiles += [noise.fractal(rng, size, 1.2, stretch) for stretch in (0.05, 0.2, 6, 20)]
    tiles += [np.sign(noise.fractal(rng, size, slope)) for slope in (1.2, 1.5, 1.8, 2.2)]
    return [np.clip(128 + 42 * tile, 0, 255).astype(np.uint8) for tile in tiles]


@cache
def grain_atlas() -> Atlas:
    return Atlas(grains())


@cache
def stencils() -> list[np.ndarray]:
    """Seamless float32 tiles in 0..1 that say where a solid has holes."""
    rng, size = np.random.default_rng(3), STENCIL_SIZE
    tiles = [0.5 + 0.2 * noise.fractal(rng, size, slope) for slope in (1.1, 1.25, 1.4, 1.5)]
    v, u = np.mgrid[:size, :size] / size
    bars = np.abs(u * 8 % 1 - 0.5) * 2
    tiles.append(np.maximum(bars, np.abs(np.abs(v - 0.5) - 0.3) < 0.035))
    tiles.append(np.maximum(bars, np.abs(v * 8 % 1 - 0.5) * 2))
    tiles.append(np.hypot(u - 0.5, v - 0.5) * 2)
    return [tile.astype(np.float32) for tile in tiles]
