"""Procedural patterns: (SIZE, SIZE, 4) uint8, row 0 at the top of the surface.

The first three channels are fixed BGR colour; the fourth is how much of the material's tint adds.
"""

from __future__ import annotations

from collections.abc import Callable

import cv2
import numpy as np

from .noise import fractal, leaves
from .world import Rng

SIZE = 128
_Ink = tuple[float, float, float, float]


def _grey(value: float) -> _Ink:
    return (value, value, value, 0)


def _tint(value: float) -> _Ink:
    return (0, 0, 0, value)


def _tinted(share: np.ndarray) -> np.ndarray:
    image = np.zeros((SIZE, SIZE, 4), np.uint8)
    image[..., 3] = np.clip(share, 0, 255)
    return image


def _fill(image: np.ndarray, u0: float, u1: float, v0: float, v1: float, ink: _Ink) -> None:
    """Paint a rectangle given in fractions of the width, and of the height from the bottom."""
    top, left = max(int((1 - v1) * SIZE), 0), max(int(u0 * SIZE), 0)
    image[top : max(int((1 - v0) * SIZE), top + 1), left : max(int(u1 * SIZE), left + 1)] = ink


def _plain(rng: Rng) -> np.ndarray:
    return _tinted(np.full((SIZE, SIZE), 255))


def _mottled(rng: Rng) -> np.ndarray:
    return _tinted(220 + rng.uniform(6, 22) * fractal(rng, SIZE, rng.uniform(1.2, 2)))


def _foliage(rng: Rng) -> np.ndarray:
    return _tinted(165 + 45 * fractal(rng, SIZE, 1.3) + 35 * leaves(rng, SIZE, 2, 9, 900))


def _bricks(rng: Rng) -> np.ndarray:
    rows, columns = (8, 4) if rng.random() < 0.6 else (4, 4)
    shades = 220 + rng.normal(0, rng.uniform(5, 22), (rows, columns))
    share = np.kron(shades, np.ones((SIZE // rows, SIZE // columns)))
    joint = rng.uniform(110, 190)
    for offset in range(2):
        share[offset :: SIZE // rows] = share[:, offset :: SIZE // columns] = joint
    odd = np.arange(SIZE) // (SIZE // rows) % 2 == 1
    share[odd] = np.roll(share[odd], SIZE // columns // 2, axis=1)
    return _tinted(share)


def _stripes(rng: Rng) -> np.ndarray:
    count = 2 ** int(rng.integers(2, 4))
    line = np.repeat(rng.normal(220, 14, count), SIZE // count)
    line[np.arange(SIZE) % (SIZE // count) < rng.integers(2, 7)] = rng.uniform(50, 170)
    share = np.tile(line, (SIZE, 1))
    return _tinted(share if rng.random() < 0.6 else share.T)


def _poster(rng: Rng) -> np.ndarray:
    image = _mottled(rng)
    for u, v, width, height in rng.random((int(rng.integers(6, 40)), 4)):
        b, g, r = np.clip(rng.uniform(10, 240) + rng.normal(0, 35, 3), 0, 255)
        _fill(image, u, u + width**2 * 0.6, v - height**2 * 0.5, v, (b, g, r, 0))
    return image


def _facade(rng: Rng) -> np.ndarray:
    """Two bays of one storey."""
    image = _mottled(rng) if rng.random() < 0.5 else _plain(rng)
    half, sill, top = rng.uniform(0.07, 0.19), rng.uniform(0.15, 0.38), rng.uniform(0.72, 0.86)
    frame, shutters = _grey(rng.choice([60, 200, 235])), rng.random() < 0.3
    if rng.random() < 0.5:
        _fill(image, 0, 1, 0, 0.05, _tint(170))
    for u in (0.25, 0.75):
        if shutters:
            _fill(image, u - half - 0.06, u + half + 0.06, sill, top, _tint(100))
        _fill(image, u - half - 0.012, u + half + 0.012, sill - 0.03, top + 0.02, frame)
        glass = rng.uniform(15, 80)
        _fill(image, u - half, u + half, sill, top, (glass * 1.2, glass * 1.1, glass, 0))
        blind = top - rng.random() ** 2 * (top - sill)
        _fill(image, u - half, u + half, blind, top, _grey(rng.uniform(60, 190)))
        _fill(image, u - 0.005, u + 0.008, sill, top, frame)
    return image


def _car_end(rng: Rng, lamp: _Ink, lamp_at: float, plate_at: float, grille: bool) -> np.ndarray:
    image = _plain(rng)
    _fill(image, 0, 1, 0, rng.uniform(0.08, 0.32), _grey(rng.uniform(15, 40)))
    _fill(image, 0, 1, 0.42, 0.44, _tint(rng.uniform(70, 200)))
    if grille:
        _fill(image, 0.3, 0.7, lamp_at - rng.uniform(0, 0.12), lamp_at + 0.13, _grey(20))
        _fill(image, 0.2, 0.8, 0.1, 0.24, _grey(15))
    reach, height = rng.uniform(0.16, 0.28), rng.uniform(0.13, 0.24)
    _fill(image, 0.02, reach, lamp_at, lamp_at + height, lamp)
    _fill(image, 0.08, reach - 0.05, lamp_at + 0.04, lamp_at + 0.08, _grey(170))
    image[:, SIZE // 2 :] = image[:, SIZE // 2 - 1 :: -1]
    _fill(image, 0.48, 0.52, lamp_at + 0.06, lamp_at + 0.14, _grey(190))
    _fill(image, 0.35, 0.65, plate_at, plate_at + 0.15, _grey(235))
    for u in np.arange(0.375, 0.62, 0.034):
        _fill(image, u, u + rng.uniform(0.008, 0.024), plate_at + 0.03, plate_at + 0.12, _grey(30))
    return image


def _car_front(rng: Rng) -> np.ndarray:
    return _car_end(rng, _grey(rng.uniform(120, 240)), rng.uniform(0.5, 0.6), 0.26, True)


def _car_back(rng: Rng) -> np.ndarray:
    lamp = (25, 20, rng.uniform(110, 200), 0)
    return _car_end(rng, lamp, rng.uniform(0.62, 0.75), rng.choice([0.25, 0.55]), False)


def _car_side(rng: Rng) -> np.ndarray:
    """The wheels stand at 0.19 and 0.81 of the length."""
    image = _tinted(np.tile(np.linspace(255, rng.uniform(170, 240), SIZE)[:, None], SIZE))
    _fill(image, 0, 1, 0, rng.uniform(0.04, 0.16), _grey(25))
    _fill(image, 0.28, 0.72, 0.42, rng.uniform(0.43, 0.5), _tint(rng.uniform(40, 220)))
    for u in (0.29, 0.49, 0.71)[int(rng.random() < 0.3) :]:
        _fill(image, u, u, 0.1, 1, _tint(120))
        if u < 0.6:
            _fill(image, u + 0.02, u + 0.06, 0.78, 0.83, _tint(90))
    for u in (0.19, 0.81):
        cv2.ellipse(image, (int(u * SIZE), 106), (12, 62), 0, 0, 360, _grey(8), -1)
    _fill(image, 0, 0.06, 0.68, 0.86, (25, 20, 150, 0))
    _fill(image, 0.93, 1, 0.55, 0.7, _grey(200))
    return image


def _windscreen(rng: Rng) -> np.ndarray:
    image = _plain(rng)
    glass = rng.uniform(12, 60)
    _fill(image, 0.05, 0.95, 0.07, 0.9, (glass * 1.15, glass * 1.1, glass, 0))
    for u in (0.24, 0.6):
        _fill(image, u, u + 0.16, 0.07, 0.55, _grey(glass * 0.55))
    return image


def _side_windows(rng: Rng) -> np.ndarray:
    image = _plain(rng)
    glass = rng.uniform(12, 55)
    _fill(image, rng.uniform(0.08, 0.22), 0.95, 0.1, 0.84, (glass * 1.15, glass * 1.1, glass, 0))
    for u in (rng.uniform(0.22, 0.28), rng.uniform(0.46, 0.54)):
        _fill(image, u, u + 0.03, 0.1, 0.84, _tint(255) if rng.random() < 0.5 else _grey(10))
    return image


def _wheel(rng: Rng) -> np.ndarray:
    image = np.full((SIZE, SIZE, 4), _grey(22), np.uint8)
    cv2.circle(image, (64, 64), 42, _grey(rng.uniform(70, 200)), -1)
    for angle in np.linspace(0, 360, int(rng.integers(5, 9)), endpoint=False):
        cv2.ellipse(image, (64, 64), (36, 36), angle, 0, 24, _grey(25), -1)
    cv2.circle(image, (64, 64), 13, _grey(130), -1)
    return image


# Each family's painter, and how many variants of it the atlas holds.
FAMILIES: dict[str, tuple[Callable[[Rng], np.ndarray], int]] = {
    "plain": (_plain, 1),
    "mottled": (_mottled, 8),
    "foliage": (_foliage, 6),
    "bricks": (_bricks, 8),
    "stripes": (_stripes, 8),
    "poster": (_poster, 14),
    "facade": (_facade, 16),
    "car_front": (_car_front, 8),
    "car_back": (_car_back, 10),
    "car_side": (_car_side, 6),
    "windscreen": (_windscreen, 5),
    "side_windows": (_side_windows, 6),
    "wheel": (_wheel, 4),
}
_FIRST = dict(zip(FAMILIES, np.cumsum([0, *(n for _, n in FAMILIES.values())]), strict=False))


def pattern(rng: Rng, family: str) -> int:
    """The atlas index of one of a family's variants."""
    return int(_FIRST[family] + rng.random() * FAMILIES[family][1])
