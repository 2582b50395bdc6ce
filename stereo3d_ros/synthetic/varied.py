"""The scenes that the shipped weights train on: the plain kinds, and all that makes them hard."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stereo3d_ros.geometry import StereoRig

from .clutter import clutter_world
from .crowds import Crowd
from .hazards import add_floating, add_hazard
from .interior import interior_world
from .looks import harder_light, restyled
from .pavement import pavement_world, yard_world
from .photos import Photos
from .render import GeneratedScene, mounting_of, render
from .seeds import seeded
from .site import Site
from .street import street_world
from .street_furniture import lookalike
from .world import Rng, World

# Of each kind of place, the mean number of groups of people, and of things like them.
_BUSYNESS = {"street": (1, 2), "pavement": (8, 11), "interior": (3, 1), "yard": (2, 3)}
_LARGEST_DISPARITY = 185.0  # px


def varied_scene(
    seed: int, rig: StereoRig, kind: str, photos: Photos | None = None, hazards: int | None = None
) -> GeneratedScene:
    """`kind` is street, pavement, interior, yard or clutter.

    `hazards` is how many fences and bars to try to put in the way; by default the seed decides.
    """
    rng, mounting = seeded(seed, kind), mounting_of(rig)
    near_limit = rig.fx * rig.baseline / _LARGEST_DISPARITY
    if kind == "clutter":
        world = clutter_world(rng, rig, mounting.ground_from_optical)
        return render(restyled(seeded(seed, "looks"), world, photos), rig)
    if kind == "interior":
        world = interior_world(rng, mounting.height, max(0.3, near_limit))
        world.floor_shine = rng.uniform(0.08, 0.5) * (rng.random() < 0.2)
    elif kind == "yard":
        world = yard_world(rng, mounting.height)
    else:
        world = street_world(rng) if kind == "street" else pavement_world(rng)
    rng = seeded(seed, "looks")
    keeps_left = rng.random() < 0.3
    world.light = harder_light(rng, world.light)
    _fill(rng, world, rig, kind, photos, hazards)
    world = restyled(rng, world, photos)
    if keeps_left:
        mirror = np.diag([1.0, -1, 1, 1])
        things = [replace(thing, pose=mirror @ thing.pose) for thing in world.things]
        world = replace(
            world, things=things, world_from_ground=mirror @ world.world_from_ground @ mirror
        )
    return render(world, rig)


def _fill(
    rng: Rng, world: World, rig: StereoRig, kind: str, photos: Photos | None, hazards: int | None
) -> None:
    """Add people, their look-alikes and hazards, where the rig can tell their range."""
    site = Site(rng, world, rig)
    crowd = Crowd(site, photos)
    is_kept = [
        t.label not in ("Pedestrian", "Cyclist") or rng.random() < 0.12 for t in world.things
    ]
    people = [thing for thing, kept in zip(world.things, is_kept, strict=True) if not kept]
    world.things = [thing for thing, kept in zip(world.things, is_kept, strict=True) if kept]
    # Fewer of them ride than in a plain street, so that a walker is the likelier guess.
    crowd.restyle([thing for thing in people if thing.label != "Cyclist" or rng.random() < 0.5])

    reach = rig.fx * rig.baseline
    near_limit, height = reach / _LARGEST_DISPARITY, mounting_of(rig).height
    nearest, farthest = max(0.8, 1.1 * near_limit), min(max(reach / 3, 9), 36)
    if kind == "interior":
        farthest = min(farthest, 9)
    usual = max(nearest, farthest / 6)
    groups, others = (rng.poisson(mean * rng.uniform(0.2, 1.8)) for mean in _BUSYNESS[kind])
    crowd.gather(int(rng.random() < (0.1 if kind == "street" else 0.3)), nearest, 1.5 * usual, 0.3)
    crowd.gather(groups, usual, farthest, 0.0 if kind == "interior" else 1.2)
    crowd.add_decoys(rng.poisson(others / 4 + 0.25), usual, farthest)
    for _ in range(others):
        if (spot := site.find(usual, farthest, 0.3)) is not None:
            site.put(lookalike(rng), spot, rng.uniform(0, math.tau))

    for _ in range(rng.poisson(4) * (rng.random() < (0.4 if kind == "interior" else 0.08))):
        add_floating(site, 1.2 * near_limit + 0.2, farthest / 2, height)
    if rng.random() < 0.06:
        add_floating(site, 0.3 * near_limit, near_limit, height)
    is_chosen = hazards is not None
    if hazards is None:
        hazards = rng.poisson({"yard": 1.3, "street": 0.2}.get(kind, 0.3))
    for _ in range(hazards):
        add_hazard(site, 1.5 * nearest, farthest / 2.5, thin_only=is_chosen)
