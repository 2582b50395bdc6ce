"""Single scenes from a seed."""

from __future__ import annotations

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import StereoRig

from . import materials
from .clutter import clutter_world
from .interior import interior_world
from .render import GeneratedScene, mounting_of, render
from .rigs import random_rig
from .road import Road
from .seeds import seeded
from .street import street_world
from .world import CUBE, Thing, World, standing

KINDS = ("street", "interior", "clutter")


def generate_scene(seed: int, rig: StereoRig | None = None, kind: str = "street") -> GeneratedScene:
    """The scene that belongs to a seed. Without a rig, the seed also picks one to suit the kind."""
    if kind not in KINDS:
        raise Stereo3DError(f"There is no kind of scene {kind!r}. Use {', '.join(KINDS)}.")
    if rig is None:
        rng = seeded(seed, "rig")
        usual = {"street": "vehicle", "interior": "robot"}.get(kind)
        rig = random_rig(rng, platform=usual if rng.random() < 0.75 else None)
    rng, mounting = seeded(seed, kind), mounting_of(rig)
    if kind == "street":
        world = street_world(rng)
    elif kind == "interior":
        world = interior_world(rng, mounting.height, max(0.3, rig.fx * rig.baseline / 190))
    else:
        world = clutter_world(rng, rig, mounting.ground_from_optical)
    return render(world, rig)


def generate_ground(
    seed: int, rig: StereoRig, box: tuple[float, float, float] | None = None
) -> GeneratedScene:
    """Level ground out to the horizon; `box` is (x, y, edge) in metres of a cube standing on it.

    The cube is labelled "Box". A seed gives the same ground and light with and without it.
    """
    rng, road = seeded(seed, "ground"), Road([], [], [])
    surface = materials.asphalt(rng) if rng.random() < 0.6 else materials.paving(rng)
    road.pave((-900, 900), (-900, 900), 0.0, surface)
    light = materials.daylight(rng)
    if box is not None:
        x, y, edge = box
        cube = standing(CUBE, (edge, edge, edge), materials.anything(rng, 2 * edge))
        road.add(Thing([cube], label="Box", shadow_height=0.1), x, y, 0, rng.uniform(0, np.pi))
    return render(World(road.things, light), rig)
