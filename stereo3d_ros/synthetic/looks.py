"""Gives a finished world the looks of real ones: photographed surfaces, glass and hard light."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .atlas import ALL_GRAINS
from .materials import RUBBER
from .photos import Photos
from .world import CUBE, TOP, Light, Material, Rng, Solid, Thing, World, log_uniform, solid

_TEXTURES = 9
_VEHICLES = ("Car", "Van")


def harder_light(rng: Rng, light: Light) -> Light:
    """Real shade is deeper than `daylight`'s, and sunlit walls burn out."""
    exposure = rng.uniform(0.55, 1.0)
    ambient, direct = light.ambient * exposure, light.direct * exposure
    if direct > ambient and rng.random() < 0.65:
        ambient *= rng.uniform(0.35, 1)
        direct *= rng.uniform(1.3, 2.4) if rng.random() < 0.2 else 1.1
    return light._replace(ambient=ambient, direct=direct)


def restyled(rng: Rng, world: World, photos: Photos | None) -> World:
    """The same shapes. Without photographs, only the windows and the weakest textures change."""
    grains = tuple(photos.texture(rng) for _ in range(_TEXTURES)) if photos else ()
    share = rng.uniform(0, 0.8) * bool(grains)
    faint = rng.uniform(0.1, 0.6) if rng.random() < 0.25 else 1.0
    for thing in world.things:
        if thing.label in _VEHICLES:
            _glaze(rng, thing)
    swapped: dict[Material, Material] = {}

    def swap(material: Material, part: Solid, thing: Thing) -> Material:
        if material not in swapped:
            swapped[material] = material._replace(contrast=material.contrast * faint)
            if rng.random() < share * (0.4 if thing.is_ground or part.holes else 1):
                swapped[material] = _photographed(rng, material, part, thing)
        return swapped[material]

    for thing in world.things:
        thing.solids = [
            part._replace(materials=tuple(swap(each, part, thing) for each in part.materials))
            for part in thing.solids
        ]
    light = world.light
    if grains and rng.random() < 0.5:
        light = light._replace(clouds=len(ALL_GRAINS))
    return replace(world, grains=grains, light=light)


def _photographed(rng: Rng, material: Material, part: Solid, thing: Thing) -> Material:
    extent = min(2 * float(np.abs(part.matrix[:3, :3]).max()), 9.0)
    material = material._replace(
        grain=len(ALL_GRAINS) + int(rng.integers(_TEXTURES)),
        grain_period=extent * log_uniform(rng, 0.4, 1.6),
        contrast=rng.uniform(0.1, 0.6) if thing.label or thing.is_ground else rng.uniform(0.3, 1),
    )
    return material if thing.label or rng.random() < 0.5 else material._replace(pattern=0)


def _glaze(rng: Rng, thing: Thing) -> None:
    """Let the street show through the cabin, past its seats."""
    if rng.random() < 0.3:
        return
    cabin, clear = thing.solids[1], rng.uniform(0.15, 0.7)
    panes = [each._replace(clear=clear) for each in cabin.materials[:TOP]]
    thing.solids[1] = cabin._replace(materials=(*panes, cabin.materials[TOP]))
    (length, width, height), (x, _, z) = np.diag(cabin.matrix)[:3], cabin.matrix[:3, 3]
    for along in (0.05, -0.4):
        for side in (-0.45, 0.45):
            at = (x + along * length, side * width, z - 0.35 * height)
            thing.solids.append(solid(CUBE, at, (0.14, 0.36, 1.3 * height), RUBBER))
