"""A robot's run through a generated warehouse, with classes that the shipped weights lack."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stereo3d_ros.geometry import Mounting, StereoRig

from .materials import RUBBER, anything, colour, lamplight, masonry, textured
from .people import pedestrian
from .render import GeneratedScene, render
from .road import Road, footprint
from .seeds import seeded
from .world import (
    COLUMN,
    CONE,
    CUBE,
    WHEEL,
    Material,
    Rng,
    Solid,
    Thing,
    World,
    pick,
    pose,
    solid,
    standing,
)

WAREHOUSE_RIG = StereoRig(360.0, 360.0, 255.5, 159.5, 0.16, 512, 320, mounting=Mounting(1.0, 0.1))
_SPEED = 1.4  # m/s
_AHEAD = 13.0  # m of hall beyond the end of the run
_DECK = 0.144  # m: the height of an empty pallet


def warehouse_run(
    seed: int, frames: int, rate: float = 4.0, rig: StereoRig = WAREHOUSE_RIG
) -> Iterator[GeneratedScene]:
    """Scenes at `rate` Hz with Pallet, Forklift and Pedestrian boxes.

    The robot drives along an aisle and looks from side to side. All else stands still.
    """
    rng = seeded(seed, "warehouse")
    things, light = _hall(rng, _SPEED * frames / rate), lamplight(rng)._replace(dots=0.0)
    phase = rng.uniform(0, math.tau)
    for time in (frame / rate for frame in range(frames)):
        camera = pose(_SPEED * time, 0, 0, 0.5 * math.sin(phase + 0.9 * time))
        yield render(World(things, light, camera), rig, time)


def _hall(rng: Rng, run: float) -> list[Thing]:
    end, height = run + _AHEAD * rng.uniform(0.8, 1.1), rng.uniform(4.5, 7)
    left, right = rng.uniform(5, 8, 2).tolist()
    hall = Road([], [], [])
    concrete = textured(rng, colour(rng, 0.35, 0.75, 0.04), "mottled", 4, 0.2)
    hall.pave((-3, end), (-right, left), 0.0, concrete)
    middle, length, width = ((end - 3) / 2, (left - right) / 2), end + 3, left + right
    roof = standing(CUBE, (length, width, 0.1), masonry(rng))
    hall.add(Thing([roof], shadow_height=0), *middle, height)
    walls = [(end, middle[1], math.pi / 2, width)]
    walls += [(middle[0], y, 0.0, length) for y in (left, -right)]
    for x, y, yaw, span in walls:
        wall = standing(CUBE, (span, 0.1, height), masonry(rng))
        hall.add(Thing([wall], shadow_height=0), x, y, 0, yaw)
    hall.reserve(run / 2, 0, run / 2 + 1.2, 0.6)
    for y in (left - 0.7, 0.7 - right):
        for x in np.arange(2, end - 1.5, 3.0).tolist():
            if rng.random() < 0.6:
                hall.add_if_free(_rack(rng), x, y, 0, 0)

    area = (end - 1) * (width - 1)
    for make, per_100_m2 in ((forklift, 1.8), (pallet, 5.5), (pedestrian, 2.5), (_clutter, 6)):
        for _ in range(rng.poisson(per_100_m2 * area / 100)):
            thing, yaw = make(rng), rng.uniform(0, math.tau)
            if rng.random() < 0.5:
                yaw = math.pi / 2 * rng.integers(4) + rng.normal(0, 0.08)
            along, across = footprint(thing, yaw)
            x, y = rng.uniform(1.5, end - along), rng.uniform(across - right, left - across)
            hall.add_if_free(thing, x, y, 0, yaw)
    return [replace(t, track_id=i if t.label else -1) for i, t in enumerate(hall.things)]


def pallet(rng: Rng) -> Thing:
    """A wooden pallet, mostly with a load. Its box holds both."""
    length, width = 1.2, (0.8, 1.0)[pick(rng, (2, 1))]
    light = rng.uniform(0.45, 0.85)
    wood = textured(rng, (0.55 * light, 0.8 * light, light), "stripes", 0.5, 0.25)
    solids = [standing(CUBE, (length, width, 0.04), wood, (0, 0, _DECK - 0.04))]
    for y in ((0.1 - width) / 2, 0, (width - 0.1) / 2):
        solids.append(standing(CUBE, (length, 0.1, 0.022), wood, (0, y, 0)))
        for x in ((0.14 - length) / 2, 0, (length - 0.14) / 2):
            solids.append(standing(CUBE, (0.14, 0.1, _DECK - 0.04), wood, (x, y, 0)))
    kind, tall = pick(rng, (5, 3, 1, 1)), rng.uniform(0.4, 1.3)
    if kind == 0:  # stacks of cartons
        card = _cardboard(rng)
        for x in (-0.29, 0.29):
            size = (0.56, width - 0.06, tall * rng.uniform(0.6, 1))
            solids.append(standing(CUBE, size, card, (x, 0, _DECK)))
    elif kind == 1:  # one wrapped load
        size = (length - 0.06, width - 0.06, tall)
        solids.append(standing(CUBE, size, anything(rng)._replace(gloss=0.4), (0, 0, _DECK)))
    elif kind == 2:
        solids += [_drum(rng, x, _DECK) for x in (-0.3, 0.3)]
    return Thing(solids, label="Pallet", shadow_height=0.05)


def forklift(rng: Rng) -> Thing:
    """A counterbalance truck. Its box holds the forks too."""
    body, width, top = rng.uniform(1.7, 2.2), rng.uniform(1.0, 1.25), rng.uniform(2.0, 2.25)
    paint = textured(rng, colour(rng, 0.3, 0.8, 0.5), "mottled", 2, 0.15)._replace(gloss=0.3)
    steel = textured(rng, colour(rng, 0.08, 0.25, 0.03), "mottled", 1, 0.3)
    front, side = body / 2, width / 2 - 0.06
    solids = [
        standing(CUBE, (body, width - 0.06, 0.6), paint, (0, 0, 0.18)),
        standing(CUBE, (0.5, width, rng.uniform(0.8, 1)), paint, (0.24 - front, 0, 0.25)),
        standing(CUBE, (0.12, 0.5, 0.6), RUBBER, (0.62 - front, 0, 0.78)),
        standing(CUBE, (0.25, 0.6, 0.45), steel, (front - 0.3, 0, 0.78)),
        standing(CUBE, (body - 0.6, width - 0.06, 0.06), steel, (0.1, 0, top - 0.06)),
        standing(CUBE, (0.06, width - 0.2, 0.45), steel, (front + 0.18, 0, 0.12)),
    ]
    mast, forks = top + rng.uniform(-0.1, 0.3), rng.uniform(0.9, 1.15)
    solids.append(standing(CUBE, (0.1, 0.7, 0.1), steel, (front + 0.08, 0, mast - 0.1)))
    for sign in (-1, 1):
        for x in (0.45 - front, front - 0.25):
            solids.append(standing(CUBE, (0.07, 0.06, top - 0.8), steel, (x, sign * side, 0.78)))
            solids.append(solid(WHEEL, (x, sign * (side - 0.04), 0.27), (0.54, 0.22, 0.54), RUBBER))
        solids.append(standing(CUBE, (0.14, 0.11, mast), steel, (front + 0.08, sign * 0.32, 0)))
        at = (front + 0.2 + forks / 2, sign * 0.28, 0.06)
        solids.append(standing(CUBE, (forks, 0.11, 0.045), steel, at))
    return Thing(solids, label="Forklift", shadow_height=0.15)


def _cardboard(rng: Rng) -> Material:
    light = rng.uniform(0.45, 0.85)
    return textured(rng, (0.5 * light, 0.72 * light, light), "bricks", 2.0, 0.2)


def _drum(rng: Rng, x: float, z: float) -> Solid:
    return standing(COLUMN, (0.56, 0.56, 0.88), anything(rng)._replace(curvature=2), (x, 0, z))


def _rack(rng: Rng) -> Thing:
    """A bay of shelves with cartons."""
    steel, card, pitch = anything(rng, 1, 0.15), _cardboard(rng), rng.uniform(0.9, 1.3)
    corners = [(x, y, 0.0) for x in (-1.35, 1.35) for y in (-0.45, 0.45)]
    solids = [standing(CUBE, (0.09, 0.09, 3 * pitch), steel, at) for at in corners]
    for z in (0.2 + pitch * level for level in range(3)):
        solids.append(standing(CUBE, (2.7, 0.9, 0.1), steel, (0, 0, z)))
        for x in (-0.65, 0.65):
            if rng.random() < 0.7:
                size = (rng.uniform(0.4, 1.1), 0.7, pitch * rng.uniform(0.3, 0.75))
                solids.append(standing(CUBE, size, card, (x, 0, z + 0.1)))
    return Thing(solids)


def _clutter(rng: Rng) -> Thing:
    """What has no label: a carton on the floor, a drum, a cone, a locker or a pillar."""
    kind = pick(rng, (3, 2, 1, 2, 1.5))
    if kind == 0:
        length, width, height = rng.uniform(0.3, 0.8, 3).tolist()
        return Thing([standing(CUBE, (length, width, height), _cardboard(rng))])
    if kind == 1:
        return Thing([_drum(rng, 0, 0)])
    if kind == 2:
        return Thing([standing(CONE, (0.35, 0.35, 0.7), anything(rng, 0.5))])
    if kind == 3:
        size = (rng.uniform(0.5, 1.8), rng.uniform(0.4, 0.7), rng.uniform(1.2, 2.1))
        return Thing([standing(CUBE, size, anything(rng, 1.2))])
    return Thing([standing(CUBE, (0.4, 0.4, 7), masonry(rng))])
