"""Places for people on foot: shopping streets, and yards that end in steps or a drop."""

from __future__ import annotations

import math

from . import materials, props
from .road import Road, Side
from .street import Street
from .vehicles import vehicle
from .world import CUBE, Rng, Thing, World, log_uniform, pick, pose, standing


def pavement_world(rng: Rng) -> World:
    """A paved street between shop fronts, with no people yet."""
    road = Road([], [], [])
    widths = [log_uniform(rng, 1.5, 9) for _ in range(2)]
    sides = [Side(sign, None, w, w, w, w) for sign, w in zip((-1, 1), widths, strict=True)]
    street = Street(rng, road, sides, 75.0)
    road.pave_land(street.end, materials.paving(rng))
    road.pave(
        (-9, 99), (-widths[0] * rng.random(), widths[1] * rng.random()), 0, materials.paving(rng)
    )
    for side in sides:
        if rng.random() < 0.8:
            street.build_houses(side)
            _shop_fronts(rng, road, side)
        else:
            street.close_gardens(side)
            street.plant_trees(side, (side.kerb + 1, side.kerb + 12), rng.uniform(4, 9))
        if rng.random() < 0.4:
            street.plant_trees(side, (0.6 * side.kerb, side.kerb), rng.uniform(6, 14))
    street.close_horizon()
    road.reserve(0, 0, 2, 1)
    for _ in range(rng.poisson(0.6)):
        y, yaw = rng.uniform(-widths[0], widths[1]), math.pi * int(rng.integers(2))
        road.add_if_free(vehicle(rng, 0.1), rng.uniform(4, 35), y, 0, yaw + rng.normal(0, 0.1))
    yaw = rng.normal(0, 0.15 if rng.random() < 0.6 else 0.7)
    return World(road.things, materials.daylight(rng), pose(0, 0, 0, yaw))


def _shop_fronts(rng: Rng, road: Road, side: Side) -> None:
    x = -3.0
    while x < 45:
        length, height = log_uniform(rng, 0.5, 5), rng.uniform(2.2, 4)
        size = (length, rng.uniform(0.8, 1.8), height)
        front = materials.anything(rng, 2.5, 0.5)._replace(gloss=0.8 * (rng.random() < 0.3))
        solids = [standing(CUBE, size, front)]
        if rng.random() < 0.3:  # an awning or a sign
            size = (length * rng.uniform(0.1, 1), rng.uniform(2, 4), rng.uniform(0.1, 0.7))
            solids.append(standing(CUBE, size, materials.anything(rng), (0, 0, height)))
        road.add(Thing(solids, shadow_height=2), x + length / 2, side.sign * (side.frontage + 0.6))
        x += length + rng.exponential(0.4)


def yard_world(rng: Rng, camera_height: float) -> World:
    """A floor that goes on, or ends in a drop, a kerb or stairs, before a wall."""
    road, floor = Road([], [], []), materials.anything(rng, 2, 0.3)
    edge, end = camera_height * rng.uniform(2, 7), camera_height * 7 + log_uniform(rng, 3, 25)
    road.pave((-5, edge), (-40, 40), 0, floor)
    rise, count = rng.uniform(0.08, 0.2) * rng.choice([-1, 1]), int(rng.integers(3, 10))
    stairs = [rise * (n + 1) for n in range(count)]
    levels = ([0.0], [rise], [-rng.uniform(0.4, 1.5)], stairs)[pick(rng, (1, 2, 2, 3))]
    below = floor if rng.random() < 0.6 else materials.anything(rng, 2, 0.3)
    for index, top in enumerate(levels):
        start = edge + 0.29 * index
        road.pave((start, end + 9 if top == levels[-1] else start + 0.3), (-40, 40), top, below)
    wall = standing(CUBE, (0.3, 80, rng.uniform(4, 14)), materials.anything(rng, 4), (0, 0, -2))
    road.add(Thing([wall], shadow_height=0), end, 0)
    for _ in range(rng.poisson(3)):
        x = rng.uniform(edge + 3, end)
        road.add_if_free(props.large_prop(rng), x, rng.normal(0, x), levels[-1], rng.uniform(0, 3))
    return World(road.things, materials.daylight(rng), pose(0, 0, 0, rng.normal(0, 0.4)))
