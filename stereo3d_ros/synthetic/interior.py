"""Rooms with furniture, small objects and people."""

from __future__ import annotations

import math

from .atlas import ALL_GRAINS, BARS
from .materials import anything, cloth, colour, lamplight, textured
from .people import pedestrian
from .props import bush
from .road import Road
from .world import (
    COLUMN,
    CONE,
    CUBE,
    SPHERE,
    Holes,
    Material,
    Rng,
    Solid,
    Thing,
    Triple,
    World,
    log_uniform,
    pick,
    pose,
    standing,
)


def interior_world(rng: Rng, camera_height: float, nearest: float) -> World:
    """A room around the camera, with nothing closer than `nearest` metres."""
    length, height = (
        nearest + log_uniform(rng, 1.8, 11),
        max(rng.uniform(2.3, 3.6), camera_height + 0.3),
    )
    left, right = (0.6 * nearest + log_uniform(rng, 0.6, 5) for _ in range(2))
    room = Road([], [], [])
    floor = _smooth(rng, ("bricks", "stripes", "mottled")[pick(rng, (1, 1, 2))], 1.6, 0.2)
    room.pave((-3, length), (-right, left), 0.0, floor._replace(gloss=0.4 * rng.random() ** 3))
    room.reserve(0, 0, nearest, 0.6 * nearest + 0.1)
    middle, width = (left - right) / 2, left + right
    ceiling = standing(CUBE, (length + 3, width, 0.1), _smooth(rng, "bricks", 2.4, 0.05))
    room.add(Thing([ceiling], shadow_height=0), (length - 3) / 2, middle, height)
    walls = [(length, middle, math.pi / 2, width), (-3, middle, math.pi / 2, width)]
    walls += [((length - 3) / 2, y, 0.0, length + 3) for y in (left, -right)]
    for x, y, yaw, span in walls:
        room.add(_wall(rng, span, height), x, y, 0, yaw)

    yaw = rng.normal(0, 0.45)
    if rng.random() < 0.5:  # the camera looks over a table
        table = _table(rng, min(max(camera_height - rng.uniform(0.15, 0.6), 0.1), 1.1))
        room.add_if_free(table, nearest + table.bounds()[1][0] + 0.12, rng.normal(0, 0.2), 0, 0)
        yaw /= 2
    makers = (_table, _chair, _shelves, _cabinet, _sofa, _loose, _plant, pedestrian)
    for _ in range(int(rng.integers(14, 36))):
        thing = makers[pick(rng, (2, 3, 2, 2, 1, 4, 0.7, 1.5))](rng)
        x = nearest + (length - nearest - 0.3) * rng.random() ** 1.3
        y = min(max(rng.normal(x * math.tan(yaw / 2), 0.6 * x), 0.4 - right), left - 0.4)
        turn = rng.uniform(0, math.tau) if rng.random() < 0.5 else math.pi / 2 * rng.integers(4)
        room.add_if_free(thing, x, y, 0, turn)
    return World(room.things, lamplight(rng), pose(0, 0, 0, yaw))


def _smooth(rng: Rng, family: str, period: float, contrast: float) -> Material:
    return textured(rng, colour(rng, 0.3, 0.95, 0.1), family, period, contrast, ALL_GRAINS, 1.2)


def _wall(rng: Rng, length: float, height: float) -> Thing:
    """With doors, boards and pictures on both of its faces."""
    family = ("plain", "mottled", "bricks", "stripes")[pick(rng, (4, 3, 1, 1))]
    paint = _smooth(rng, family, 3 if family == "mottled" else 1, 0.06)._replace(curvature=0.15)
    solids = [standing(CUBE, (length + 0.2, 0.1, height + 0.1), paint)]
    solids.append(standing(CUBE, (length, 0.13, 0.09), anything(rng)))
    for index in range(rng.poisson(length / 2)):
        is_door = rng.random() < 0.3
        width, tall = (0.9, 2.05) if is_door else rng.uniform(0.25, 1.4, 2).tolist()
        at = (rng.uniform(-0.5, 0.5) * length, 0, 0 if is_door else rng.uniform(0.5, 1.4))
        solids.append(standing(CUBE, (width, 0.14 + 0.007 * index, tall), anything(rng), at))
    return Thing(solids, shadow_height=0)


def _object(rng: Rng, at: Triple, largest: float) -> Solid:
    scale = log_uniform(rng, 0.3 * largest, largest)
    a, b, c = (scale * rng.uniform(0.35, 1, 3)).tolist()
    shape = (CUBE, COLUMN, SPHERE, CONE)[pick(rng, (5, 3, 1.5, 1))]
    material = anything(rng, 2 * scale)._replace(gloss=0.7 * (rng.random() < 0.2))
    item = standing(shape, (a, b, c), material)
    return item._replace(matrix=pose(*at, rng.uniform(0, math.pi)) @ item.matrix)


def _legs(size: Triple, thickness: float, material: Material) -> list[Solid]:
    x, y = size[0] / 2 - thickness, size[1] / 2 - thickness
    leg = (thickness, thickness, size[2])
    return [standing(CUBE, leg, material, (a, b, 0)) for a in (-x, x) for b in (-y, y)]


def _table(rng: Rng, height: float = 0.72) -> Thing:
    length, width = rng.uniform(0.6, 1.3), rng.uniform(0.7, 2)
    top = _smooth(rng, "mottled", 1.5, 0.15)._replace(gloss=0.5 * rng.random() ** 2)
    solids = [standing(CUBE, (length, width, 0.035), top, (0, 0, height))]
    solids += _legs((length, width, height), rng.uniform(0.03, 0.07), anything(rng))
    for x, y in rng.uniform(-0.4, 0.4, (int(rng.integers(4, 16)), 2)).tolist():
        solids.append(_object(rng, (x * length, y * width, height + 0.035), 0.38))
    return Thing(solids, shadow_height=height * 0.9)


def _chair(rng: Rng) -> Thing:
    material, seat = anything(rng, 0.6, 0.2), rng.uniform(0.4, 0.5)
    slats = Holes(BARS, 0.8, 0, 0.5) if rng.random() < 0.3 else None
    solids = [
        standing(CUBE, (0.45, 0.45, 0.05), material, (0, 0, seat)),
        standing(CUBE, (0.45, 0.03, rng.uniform(0.3, 0.7)), material, (0, 0.21, seat), slats),
    ]
    return Thing(solids + _legs((0.45, 0.45, seat), 0.03, anything(rng)))


def _shelves(rng: Rng) -> Thing:
    width, pitch, count = rng.uniform(0.6, 1.6), rng.uniform(0.3, 0.5), int(rng.integers(3, 6))
    material = anything(rng, 1, 0.15)
    side = (0.35, 0.03, pitch * count)
    solids = [standing(CUBE, side, material, (0, y, 0)) for y in (-width / 2, width / 2)]
    for z in (0.05 + pitch * level for level in range(count)):
        solids.append(standing(CUBE, (0.34, width, 0.025), material, (0, 0, z)))
        for y in rng.uniform(-0.4, 0.4, int(rng.integers(1, 5))).tolist():
            solids.append(_object(rng, (0, y * width, z + 0.025), pitch))
    return Thing(solids)


def _cabinet(rng: Rng) -> Thing:
    size = (rng.uniform(0.3, 0.7), rng.uniform(0.4, 1.4), rng.uniform(0.4, 2.1))
    return Thing(
        [standing(CUBE, size, anything(rng, 1.2, 0.15)), _object(rng, (0, 0, size[2]), 0.4)]
    )


def _sofa(rng: Rng) -> Thing:
    width, material = rng.uniform(0.8, 2.1), cloth(rng)._replace(curvature=1.0)
    solids = [
        standing(CUBE, (0.85, width, 0.42), material),
        standing(CUBE, (0.22, width + 0.02, 0.85), material, (0.33, 0, 0)),
        standing(SPHERE, (0.25, 0.5, 0.45), cloth(rng), (0.1, rng.normal(0, width / 6), 0.36)),
    ]
    arms = [standing(CUBE, (0.8, 0.2, 0.6), material, (0, y * width, 0)) for y in (-0.5, 0.5)]
    return Thing(solids + arms)


def _loose(rng: Rng) -> Thing:
    return Thing([_object(rng, (0, 0, 0), 0.8)])


def _plant(rng: Rng) -> Thing:
    return bush(rng, rng.uniform(0.3, 0.6))
