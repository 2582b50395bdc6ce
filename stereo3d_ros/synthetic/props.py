"""Unlabelled street things, many of them the size of a car or a person."""

from __future__ import annotations

from .atlas import BARS, LEAF_STENCILS, MESH
from .materials import anything, colour, greenery, masonry, one_of, textured
from .people import bicycle
from .world import (
    COLUMN,
    CONE,
    CUBE,
    GABLE,
    SPHERE,
    Holes,
    Material,
    Rng,
    Solid,
    Thing,
    Triple,
    limb,
    pick,
    solid,
    standing,
)


def _leaves(rng: Rng, at: Triple, size: Triple, material: Material, gaps: float) -> Solid:
    period = rng.uniform(3, 7)
    holes = Holes(one_of(rng, LEAF_STENCILS), period, period, gaps)
    return solid(SPHERE, at, size, material, holes)


def _metal(rng: Rng) -> Material:
    return textured(rng, colour(rng, 0.1, 0.7, 0.06), "mottled", 2, 0.15)._replace(curvature=0.5)


def tree(rng: Rng, scale: float = 1.0) -> Thing:
    stem, crown = rng.uniform(1.6, 3.6), rng.uniform(2.2, 5.0) * scale
    bark, leaves = textured(rng, colour(rng, 0.15, 0.5, 0.04), "mottled", 1, 0.6), greenery(rng)
    fork = (rng.normal(0, 0.15), rng.normal(0, 0.15), stem + 0.35 * crown)
    solids = [limb((0, 0, -0.3), fork, rng.uniform(0.07, 0.24), bark, COLUMN)]
    gaps = rng.uniform(0.15, 0.45)
    for x, y, z, size in rng.random((int(rng.integers(2, 5)), 4)).tolist():
        at = ((x - 0.5) * crown * 0.8, (y - 0.5) * crown * 0.8, stem + crown * (0.35 + 0.6 * z**2))
        size = crown * (0.7 + 0.4 * size)
        solids += [limb(fork, at, 0.06, bark, CUBE), _leaves(rng, at, (size,) * 3, leaves, gaps)]
    return Thing(solids, shadow_height=stem)


def bush(rng: Rng, length: float | None = None) -> Thing:
    length, height = length or rng.uniform(0.8, 4.5), rng.uniform(0.7, 2.4)
    width, material = min(length, rng.uniform(1.0, 2.2)), greenery(rng)
    count = 1 + int(length / 1.8)
    solids = []
    for index in range(count):
        top = height * rng.uniform(0.75, 1.15)
        at = (length * ((index + 0.5) / count - 0.5), rng.normal(0, 0.15), top * 0.38)
        solids.append(_leaves(rng, at, (1.5 * length / count, width, top * 1.3), material, 0.08))
    return Thing(solids)


def hedge(rng: Rng, length: float) -> Thing:
    width, height, material = rng.uniform(0.6, 1.7), rng.uniform(0.8, 2.2), greenery(rng)
    solids = [standing(CUBE, (length, width, height), material, (0, 0, -0.1))]
    if rng.random() < 0.7:  # untrimmed
        for _ in range(1 + int(length / 3)):
            at = (rng.uniform(-0.35, 0.35) * length, 0, height * 0.7)
            size = (min(0.7 * length, 5), width * 1.7, height * rng.uniform(0.8, 1.3))
            solids.append(_leaves(rng, at, size, material, 0.25))
    return Thing(solids)


def woods(rng: Rng, length: float) -> Thing:
    """A far line of trees."""
    material = greenery(rng)._replace(period_u=14, period_v=14, grain_period=12, shadowed=0)
    count, solids = 1 + int(length / 14), []
    for index in range(count):
        height = rng.uniform(6, 16)
        at = (length * ((index + 0.5) / count - 0.5), rng.normal(0, 2), height * 0.3)
        holes = Holes(one_of(rng, LEAF_STENCILS), 16, 16, 0.1)
        solids.append(solid(SPHERE, at, (24, 12, height * 1.5), material, holes))
    return Thing(solids, shadow_height=0)


def wall(rng: Rng, length: float) -> Thing:
    size = (length, rng.uniform(0.2, 0.5), rng.uniform(0.6, 2.4))
    return Thing([standing(CUBE, size, masonry(rng), (0, 0, -0.2))])


def fence(rng: Rng, length: float) -> Thing:
    height, material, period = rng.uniform(0.9, 1.9), _metal(rng), rng.uniform(0.9, 1.8)
    holes = Holes(BARS, period, 0, rng.uniform(0.3, 0.75))
    if rng.random() < 0.25:
        holes = Holes(MESH, period, period, 0.85)
    solids = [standing(CUBE, (length, 0.02, height), material._replace(curvature=0), holes=holes)]
    posts = int(length / 3) + 1
    for index in range(posts + 1):
        at = (length * (index / posts - 0.5), 0, -0.1)
        solids.append(standing(CUBE, (0.1, 0.1, height + 0.2), material, at))
    if rng.random() < 0.5:
        solids.append(standing(CUBE, (length, 0.25, 0.6), masonry(rng), (0, 0, -0.2)))
    return Thing(solids)


def guard_rail(rng: Rng, length: float) -> Thing:
    material = _metal(rng)._replace(curvature=0)
    posts = Holes(BARS, 16.0, 100.0, 0.94)
    rail = standing(CUBE, (length, 0.12, 0.3), material, (0, 0, 0.45))
    return Thing([rail, standing(CUBE, (length, 0.05, 0.5), material, holes=posts)])


def boundary(rng: Rng, length: float) -> Thing:
    """What closes a front garden."""
    return (hedge, wall, fence, bush)[pick(rng, (3, 2.5, 3, 2))](rng, length)


def building(rng: Rng, length: float, depth: float) -> Thing:
    storey, storeys = rng.uniform(2.7, 3.4), 1 + pick(rng, (2, 4, 3, 2, 1))
    blue, green, red = colour(rng, 0.45, 0.95, 0.05)
    tint = (blue * rng.uniform(0.7, 1), green * rng.uniform(0.9, 1), red)
    front = textured(rng, tint, "facade", 5.5, 0.1)._replace(period_v=storey, shadowed=0)
    blank = masonry(rng)._replace(shadowed=0)
    faces = [blank if rng.random() < share else front for share in (0.35, 0.35, 0.12, 1)]
    height = storey * storeys
    solids = [standing(CUBE, (length, depth, height + storey), faces, (0, 0, -storey))]
    if rng.random() < 0.65:
        tiles = textured(rng, (0.22, 0.26, rng.uniform(0.25, 0.55)), "bricks", 2, 0.3)
        size = (length + 0.5, depth + 0.8, rng.uniform(2, 4.5))
        solids.append(standing(GABLE, size, (blank, blank, tiles, tiles), (0, 0, height)))
    if rng.random() < 0.35:  # a shop front, porch or balcony
        size = (rng.uniform(0.2, 0.8) * length, depth + rng.uniform(0.2, 1.4), rng.uniform(1, 2.6))
        at = (0, 0, 0 if rng.random() < 0.6 else 2.8)
        solids.append(standing(CUBE, size, anything(rng, 3)._replace(shadowed=0), at))
    return Thing(solids, shadow_height=2.6)


def pole(rng: Rng) -> Thing:
    """A street lamp or a sign."""
    is_lamp, material = rng.random() < 0.4, _metal(rng)
    height, thickness = (rng.uniform(4, 8), 0.16) if is_lamp else (rng.uniform(1.6, 3.2), 0.07)
    solids = [standing(COLUMN, (thickness, thickness, height), material)]
    if is_lamp:
        solids.append(solid(CUBE, (0, 0, height), (0.25, rng.uniform(0.4, 2), 0.15), material))
    else:
        size = (0.1, rng.uniform(0.35, 0.8), rng.uniform(0.4, 0.9))
        shape = SPHERE if rng.random() < 0.4 else CUBE
        solids.append(solid(shape, (-0.03, 0, height - 0.2), size, anything(rng, 0.8)))
    return Thing(solids)


def _bollard(rng: Rng) -> Thing:
    thickness, shape = rng.uniform(0.1, 0.45), CONE if rng.random() < 0.3 else COLUMN
    return Thing([standing(shape, (thickness, thickness, rng.uniform(0.5, 1.3)), _metal(rng))])


def _bin(rng: Rng) -> Thing:
    """Or a cabinet, a ticket machine, an advertising column."""
    size = (rng.uniform(0.35, 1.1), rng.uniform(0.35, 0.8), rng.uniform(0.7, 2.0))
    return Thing([standing(CUBE if rng.random() < 0.6 else COLUMN, size, anything(rng))])


def _shrub(rng: Rng) -> Thing:
    width, height = rng.uniform(0.5, 1.1), rng.uniform(1.2, 2.4)
    return Thing([_leaves(rng, (0, 0, height * 0.45), (width, width, height), greenery(rng), 0.1)])


def _parcel(rng: Rng) -> Thing:
    a, b, c = rng.uniform(0.15, 0.55, 3).tolist()
    return Thing([standing(CUBE, (a, b, c), anything(rng, 0.4))])


def small_prop(rng: Rng) -> Thing:
    """Something no wider than a person or a bicycle."""
    makers = (pole, _bollard, _bin, _shrub, bicycle, _parcel)
    return makers[pick(rng, (5, 2, 3, 1.5, 0.7, 1.5))](rng)


def large_prop(rng: Rng) -> Thing:
    """Something that takes a car's place: a bush, a hedge, a skip, a kiosk, a row of bins."""
    length, kind = rng.uniform(2, 4.8), pick(rng, (3, 2, 3, 1.5))
    if kind < 2:
        return (bush, hedge)[kind](rng, length)
    material = anything(rng, 2)
    if kind == 2:
        size = (length, rng.uniform(1.2, 2.2), rng.uniform(0.7, 2.7))
        return Thing([standing(CUBE, size, material)])
    places = [(0.8 * index - length / 2, rng.normal(0, 0.1), 0.0) for index in range(int(length))]
    return Thing([standing(CUBE, (0.62, 0.72, 1.1), material, at) for at in places])
