"""Generated floors with things that the network has no class for, and their 2D boxes."""

import math

import numpy as np

from stereo3d_ros.synthetic import materials, props
from stereo3d_ros.synthetic.people import pedestrian
from stereo3d_ros.synthetic.render import render
from stereo3d_ros.synthetic.road import Road
from stereo3d_ros.synthetic.seeds import seeded
from stereo3d_ros.synthetic.site import Site
from stereo3d_ros.synthetic.world import COLUMN, CONE, CUBE, SPHERE, Thing, World, standing


def pallet(rng) -> Thing:
    wood, width = materials.anything(rng), rng.choice([0.8, 1.0])
    solids = [
        standing(CUBE, (1.2, 0.12, 0.12), wood, (0, y * (width - 0.12), 0)) for y in (-0.5, 0, 0.5)
    ]
    solids.append(standing(CUBE, (1.2, width, 0.03), wood, (0, 0, 0.12)))
    if rng.random() < 0.6:
        load = rng.uniform(0.9, 1.2), width * rng.uniform(0.8, 1), rng.uniform(0.3, 1.4)
        solids.append(standing(CUBE, load, materials.anything(rng), (0, 0, 0.15)))
    return Thing(solids, label="Pallet")


def cone(rng) -> Thing:
    paint, height = materials.anything(rng), rng.uniform(0.45, 0.9)
    base = standing(CUBE, (height / 2, height / 2, 0.04), paint)
    return Thing(
        [base, standing(CONE, (0.36 * height, 0.36 * height, height), paint)], label="Cone"
    )


def dog(rng) -> Thing:
    fur, size = materials.anything(rng), rng.uniform(0.55, 1.2)
    parts = [(SPHERE, (0.75, 0.3, 0.34), (0, 0, 0.26)), (SPHERE, (0.3, 0.2, 0.22), (0.42, 0, 0.5))]
    parts += [(COLUMN, (0.08, 0.08, 0.4), (x, y, 0)) for x in (-0.24, 0.24) for y in (-0.08, 0.08)]
    solids = [standing(s, np.multiply(a, size), fur, np.multiply(at, size)) for s, a, at in parts]
    return Thing(solids, label="Dog")


def forklift(rng) -> Thing:
    paint, steel, size = materials.anything(rng), materials.anything(rng), rng.uniform(0.88, 1.1)
    parts = [(paint, (1.9, 1.15, 1.1), (-0.55, 0, 0)), (steel, (1.2, 1.1, 0.06), (-0.3, 0, 2.1))]
    for side in (-1, 1):
        parts += [(steel, (0.07, 0.07, 1.0), (x, side / 2, 1.1)) for x in (-0.85, 0.25)]
        parts.append((steel, (0.14, 0.14, 2.2), (0.47, 0.32 * side, 0)))
        parts.append((steel, (1.0, 0.12, 0.05), (1.0, 0.28 * side, 0.05)))
    solids = [standing(CUBE, np.multiply(a, size), m, np.multiply(at, size)) for m, a, at in parts]
    return Thing(solids, label="Forklift")


def crate(rng) -> Thing:
    """Of any size, so that no table knows it."""
    return Thing([standing(CUBE, rng.uniform(0.3, 1.1, 3), materials.anything(rng))], label="Crate")


def floor_with_things(seed: int, rig, reach: float):
    """A GeneratedScene with about ten things within `reach` metres, before a wall."""
    rng, road = seeded(seed, "ground"), Road([], [], [])
    road.pave((-5, 60), (-60, 60), 0, materials.anything(rng, 2, 0.3))
    wall = standing(CUBE, (0.3, 100, 8), materials.anything(rng, 4))
    road.add(Thing([wall], shadow_height=0), reach + rng.uniform(1, 4), 0)
    world = World(road.things, materials.daylight(rng))
    site = Site(rng, world, rig)
    for make in (
        forklift,
        *rng.choice([pallet, cone, dog, crate, pedestrian, props.small_prop], 12),
    ):
        thing = make(rng)
        radius = np.abs(thing.bounds())[:, :2].max() * 1.1
        if (spot := site.find(reach / 5 + radius, reach, radius)) is not None:
            site.put(thing, spot, rng.uniform(0, math.tau))
    return render(world, rig)


def visible_boxes(scene) -> np.ndarray:
    """(N, 4) around what shows of each of the scene's objects, as most detectors draw them."""
    found = (np.nonzero(scene.instances == index) for index in range(len(scene.boxes)))
    return (
        np.array([(u.min(), v.min(), u.max() + 1, v.max() + 1) for v, u in found]).reshape(-1, 4)
        - 0.5
    )
