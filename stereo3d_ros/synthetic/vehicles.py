"""Cars, vans and trucks: a bevelled body, a tapered cabin and four wheels."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

from .atlas import SOFT_GRAINS
from .materials import RUBBER, anything, colour, one_of
from .patterns import pattern
from .world import (
    BACK,
    CUBE,
    FRONT,
    SIDE,
    TOP,
    WHEEL,
    Material,
    Plane,
    Rng,
    Solid,
    Thing,
    carved,
    pick,
    solid,
    standing,
)

_Range = tuple[float, float]


class _Style(NamedTuple):
    share: float
    length: _Range
    width: _Range
    height: _Range
    bonnet: _Range  # shares of the length: nose to windscreen, and tail to rear window
    boot: _Range
    rake: _Range  # how far the rear window leans forward, per metre of its height


_CARS = (
    _Style(14, (3.2, 3.75), (1.5, 1.66), (1.4, 1.56), (0.17, 0.23), (0.01, 0.02), (0.3, 0.7)),
    _Style(40, (3.7, 4.3), (1.6, 1.78), (1.38, 1.53), (0.21, 0.27), (0.01, 0.04), (0.6, 1.3)),
    _Style(16, (4.15, 4.85), (1.66, 1.84), (1.34, 1.48), (0.25, 0.3), (0.11, 0.17), (1.2, 1.8)),
    _Style(14, (4.15, 4.8), (1.66, 1.82), (1.4, 1.54), (0.24, 0.29), (0.01, 0.03), (0.5, 1.0)),
    _Style(8, (4.0, 4.9), (1.72, 1.92), (1.6, 1.8), (0.23, 0.28), (0.01, 0.03), (0.3, 0.8)),
    _Style(8, (3.8, 4.5), (1.65, 1.82), (1.55, 1.75), (0.15, 0.21), (0.01, 0.02), (0.2, 0.5)),
)  # city car, hatchback, saloon, estate, SUV, people carrier
_VAN = _Style(1, (4.7, 5.9), (1.85, 2.05), (1.9, 2.55), (0.11, 0.17), (0.003, 0.01), (0.03, 0.12))


def vehicle(rng: Rng, truck_share: float = 0.0) -> Thing:
    """Mostly a car, sometimes a van."""
    if rng.random() < truck_share:
        return truck(rng)
    return van(rng) if rng.random() < 0.07 else car(rng)


def car(rng: Rng) -> Thing:
    return Thing(_coachwork(rng, _CARS[pick(rng, [style.share for style in _CARS])]), label="Car")


def van(rng: Rng) -> Thing:
    return Thing(_coachwork(rng, _VAN), label="Van")


def truck(rng: Rng) -> Thing:
    length, width, height = rng.uniform(6, 10), rng.uniform(2.2, 2.5), rng.uniform(2.9, 3.7)
    paint, nose = _paint(rng), length / 2 - 0.95
    front, screen, windows = (
        paint._replace(pattern=pattern(rng, f)) for f in ("car_front", "windscreen", "side_windows")
    )
    solids = [
        standing(CUBE, (1.9, width - 0.1, 1.2), (front, paint, paint, paint), (nose, 0, 0.4)),
        standing(CUBE, (1.8, width - 0.2, 1.0), (screen, paint, windows, paint), (nose, 0, 1.6)),
        standing(CUBE, (length - 2, width, height - 1), anything(rng, 4, 0.08), (-1, 0, 1)),
        standing(CUBE, (length - 2.2, width - 0.5, 0.55), RUBBER, (-1, 0, 0.45)),
    ]
    return Thing(solids + _wheels(rng, length * 0.33, width - 0.04, 0.48), label="Truck")


def _paint(rng: Rng) -> Material:
    shades = ((0.03, 0.14, 0.15), (0.2, 0.65, 0.04), (0.75, 0.95, 0.015), (0.12, 0.45, 0.7))
    return Material(
        *colour(rng, *shades[pick(rng, (35, 33, 12, 20))]),
        grain=one_of(rng, SOFT_GRAINS),
        grain_period=rng.uniform(2, 6),
        contrast=rng.uniform(0.02, 0.16),
        gloss=rng.uniform(0.3, 1.0),
        curvature=rng.uniform(0.15, 0.5),
    )


def _edge(axes: str, start: _Range, end: _Range) -> Plane:
    """The plane through a line drawn in two axes, with the inside on the line's left."""
    da, db = end[0] - start[0], end[1] - start[1]
    a, b = db / math.hypot(da, db), -da / math.hypot(da, db)
    x, y, z = ({axes[0]: a, axes[1]: b}.get(axis, 0.0) for axis in "xyz")
    return x, y, z, -a * start[0] - b * start[1]


def _outline(axes: str, points: list[_Range]) -> list[Plane]:
    return [_edge(axes, start, end) for start, end in pairwise(points)]


def _bevel(a: Plane, b: Plane, depth: float) -> Plane:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3] + depth


def _both_sides(faces: list[tuple[Plane, int]]) -> list[tuple[Plane, int]]:
    return faces + [((a, -b, c, d), slot) for (a, b, c, d), slot in faces]


def _coachwork(rng: Rng, style: _Style) -> list[Solid]:
    big = rng.random()  # long cars tend to be wide
    length = style.length[0] + big * (style.length[1] - style.length[0])
    width = style.width[0] + (big + rng.random()) / 2 * (style.width[1] - style.width[0])
    height, paint = rng.uniform(*style.height), _paint(rng)
    belt = min(height * rng.uniform(0.61, 0.68), 1.25)
    cowl = length * (0.5 - rng.uniform(*style.bonnet))
    deck = -length * (0.5 - rng.uniform(*style.boot))
    windows = "plain" if style is _VAN and rng.random() < 0.6 else "side_windows"
    body, cabin = (
        [paint._replace(pattern=pattern(rng, family)) for family in families] + [paint]
        for families in (("car_front", "car_back", "car_side"), ("windscreen",) * 2 + (windows,))
    )
    return [
        _body(rng, length / 2, width / 2, belt, cowl, body),
        _cabin(rng, style, (deck, cowl), width / 2 - 0.05, (belt - 0.04, height), cabin),
        *_wheels(rng, 0.31 * length, width, 0.07 * length + rng.uniform(0, 0.03)),
    ]


def _body(
    rng: Rng, x: float, y: float, belt: float, cowl: float, materials: list[Material]
) -> Solid:
    """Half the length and width, up to the window line; the bonnet falls from the cowl."""
    floor, nose = rng.uniform(0.15, 0.25), belt * rng.uniform(0.74, 0.86)
    bumper, setback = belt * 0.55, rng.uniform(0.1, 0.22)
    profile = [(-x, floor + 0.12), (-x + 0.4, floor), (x, floor), (x, bumper), (x - setback, nose)]
    profile += [(cowl, belt), (-x + rng.uniform(0.04, 0.12), belt), (-x, belt * 0.65), profile[0]]
    slots = (BACK, TOP, FRONT, FRONT, TOP, TOP, BACK, BACK)
    front, back = rng.uniform(0.22, 0.36), rng.uniform(0.12, 0.25)
    plan = [(x, y - front - 0.15), (x - front * 0.6, y - 0.12), (x - 0.7, y), (-x + 0.6, y)]
    plan += [(-x + back * 0.6, y - 0.08), (-x, y - back - 0.1)]
    flank = list(zip(_outline("xy", plan), (FRONT, SIDE, SIDE, SIDE, BACK), strict=True))
    flank.append((_edge("yz", (y, belt - 0.22), (y - 0.06, belt)), SIDE))
    faces = [*zip(_outline("xz", profile), slots, strict=True), *_both_sides(flank)]
    return carved(faces, (-x, -y, floor), (x, y, belt), materials)


def _cabin(
    rng: Rng, style: _Style, xs: _Range, y: float, zs: _Range, materials: list[Material]
) -> Solid:
    (deck, cowl), (belt, top) = xs, zs
    rise, is_van = top - belt, style is _VAN
    front = cowl - rise * (rng.uniform(0.6, 0.9) if is_van else rng.uniform(1.2, 1.7))
    back = min(deck + rise * rng.uniform(*style.rake), front - 0.7)
    third = (front - back) / 3
    profile = [(deck, belt), (cowl, belt), (front, top - 0.06), (front - third, top)]
    profile += [(back + third, top), (back, top - 0.05), (deck, belt)]
    planes = _outline("xz", profile)
    side = _edge("yz", (y, belt), (y - rng.uniform(0.1, 0.15 if is_van else 0.23), top))
    pillars = ((planes[1], 0.1), (planes[5], rng.uniform(0.1, 0.2)), (planes[3], 0.08))
    flank = [(side, SIDE)] + [(_bevel(side, plane, depth), TOP) for plane, depth in pillars]
    faces = [*zip(planes, (TOP, FRONT, TOP, TOP, TOP, BACK), strict=True), *_both_sides(flank)]
    return carved(faces, (deck, -y, belt), (cowl, y, top), materials)


def _wheels(rng: Rng, axle: float, width: float, radius: float) -> list[Solid]:
    materials = (RUBBER, RUBBER, RUBBER._replace(pattern=pattern(rng, "wheel")), RUBBER)
    size, y = (2 * radius, 0.21, 2 * radius), width / 2 - 0.1
    return [solid(WHEEL, (a, b, radius), size, materials) for a in (-axle, axle) for b in (-y, y)]
