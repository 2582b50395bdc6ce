"""What stands on pavements and is about as large as a person: the hard negatives."""

from __future__ import annotations

import math

from . import props
from .figures import SEAT_HEIGHT
from .materials import RUBBER, anything, textured
from .people import bicycle
from .world import (
    COLUMN,
    CONE,
    CUBE,
    GABLE,
    SPHERE,
    WHEEL,
    Rng,
    Solid,
    Thing,
    limb,
    pick,
    pose,
    solid,
    standing,
)


def _moved(solids: list[Solid], x: float, y: float, yaw: float) -> list[Solid]:
    return [part._replace(matrix=pose(x, y, 0, yaw) @ part.matrix) for part in solids]


def seat(rng: Rng) -> Thing:
    """A chair or a bench, for somebody who faces along x."""
    width, material = 0.46 if rng.random() < 0.6 else rng.uniform(1.2, 1.9), anything(rng, 0.7)
    solids = [standing(CUBE, (0.45, width, 0.04), material, (0.05, 0, SEAT_HEIGHT - 0.06))]
    if rng.random() < 0.8:
        size = (0.03, width, rng.uniform(0.2, 0.45))
        solids.append(standing(CUBE, size, material, (-0.2, 0, SEAT_HEIGHT + 0.08)))
    leg = (0.035, 0.035, SEAT_HEIGHT)
    corners = [(x, y * width, 0.0) for x in (-0.18, 0.24) for y in (-0.46, 0.46)]
    return Thing(solids + [standing(CUBE, leg, material, at) for at in corners])


def _sandwich_board(rng: Rng) -> Thing:
    size = (rng.uniform(0.5, 0.9), rng.uniform(0.3, 0.7), rng.uniform(0.9, 1.6))
    return Thing([standing(GABLE, size, anything(rng, 0.9, 0.6))])


def _sign(rng: Rng) -> Thing:
    """Boards on a post, as low as a chest or a head."""
    height, thickness = rng.uniform(1.1, 3.0), rng.uniform(0.04, 0.14)
    solids = [standing(COLUMN, (thickness, thickness, height), anything(rng, 1, 0.1))]
    for _ in range(int(rng.integers(1, 4))):
        size = (rng.uniform(0.05, 0.3), rng.uniform(0.2, 0.7), rng.uniform(0.2, 0.8))
        at = (0.0, rng.normal(0, 0.06), height * rng.uniform(0.5, 1))
        solids.append(solid((CUBE, SPHERE, COLUMN)[pick(rng, (3, 2, 1))], at, size, anything(rng)))
    return Thing(solids)


def _beacon(rng: Rng) -> Thing:
    """A striped board on a foot, as at road works, often with a lamp for a head."""
    height, stripes = rng.uniform(0.9, 1.4), textured(rng, (0.9, 0.9, 0.9), "stripes", 1.2, 0.1)
    solids = [
        standing(CUBE, (0.7, 0.4, 0.11), RUBBER),
        standing(CUBE, (0.06, rng.uniform(0.22, 0.34), height), stripes, (0, 0, 0.15)),
    ]
    if rng.random() < 0.6:
        solids.append(standing(SPHERE, (0.12, 0.2, 0.22), anything(rng), (0, 0, height + 0.15)))
    return Thing(solids)


def _post(rng: Rng) -> Thing:
    """A hydrant, a pillar, a gate post or a meter: a stack of round and square pieces."""
    solids, z, material = [], 0.0, anything(rng, 0.8, 0.2)
    for _ in range(int(rng.integers(1, 5))):
        width, height = rng.uniform(0.12, 0.55), rng.uniform(0.2, 0.9)
        shape = (COLUMN, CUBE, SPHERE, CONE)[pick(rng, (3, 2, 1.5, 1))]
        material = material if rng.random() < 0.6 else anything(rng, 0.8, 0.2)
        solids.append(standing(shape, (width, width, height), material, (0, 0, z)))
        z += 0.9 * height
    return Thing(solids)


def _bicycles(rng: Rng) -> Thing:
    count = 1 + pick(rng, (3, 2, 2, 1, 1))
    places = [
        (rng.normal(0, 0.15), 0.5 * (n - count / 2), rng.normal(0, 0.2)) for n in range(count)
    ]
    return Thing([part for place in places for part in _moved(bicycle(rng).solids, *place)])


def _motorcycle(rng: Rng) -> Thing:
    paint = anything(rng, 0.6)._replace(gloss=0.6)
    solids = [solid(WHEEL, (x, 0, 0.28), (0.56, 0.13, 0.56), RUBBER) for x in (-0.65, 0.65)]
    solids += [
        solid(SPHERE, (-0.2, 0, 0.58), (1.4, 0.42, 0.55), paint),
        limb((0.62, 0, 0.35), (0.42, 0, rng.uniform(0.95, 1.3)), 0.17, paint, SPHERE),
        solid(CUBE, (0.38, 0, 1.05), (0.05, 0.7, 0.05), RUBBER),
    ]
    if rng.random() < 0.4:
        solids.append(solid(SPHERE, (-0.8, 0, 1.0), (0.42, 0.45, 0.35), RUBBER))
    return Thing(solids)


def _cafe_table(rng: Rng) -> Thing:
    """With chairs, and a parasol that may be furled."""
    material = anything(rng)
    solids = [standing(COLUMN, (0.7, 0.7, 0.04), material, (0, 0, 0.7))]
    solids.append(standing(COLUMN, (0.05, 0.05, 2.3 if rng.random() < 0.5 else 0.7), material))
    if solids[1].matrix[2, 2] > 1:
        size, z = ((2.4, 2.4, 0.4), 2.1) if rng.random() < 0.5 else ((0.4, 0.4, 1.4), 0.95)
        solids.append(standing(CONE, size, anything(rng, 1, 0.1), (0, 0, z)))
    for turn in rng.uniform(0, math.tau, int(rng.integers(1, 4))).tolist():
        chair = seat(rng).solids
        solids += _moved(chair, -0.7 * math.cos(turn), -0.7 * math.sin(turn), turn)
    return Thing(solids)


def lookalike(rng: Rng) -> Thing:
    makers = (_sandwich_board, _sign, _beacon, _post, _bicycles, _motorcycle, _cafe_table, seat)
    return (*makers, props.small_prop)[pick(rng, (2, 3, 1.3, 3, 2.5, 0.8, 0.8, 0.8, 3))](rng)
