"""What breaks matching: repeats, thin bars, blank faces, and things that float or are too near."""

from __future__ import annotations

import math

import numpy as np

from .atlas import BARS, MESH
from .materials import anything, colour, textured
from .site import Site
from .world import (
    COLUMN,
    CONE,
    CUBE,
    SPHERE,
    Holes,
    Material,
    Rng,
    Thing,
    limb,
    log_uniform,
    pick,
    solid,
    standing,
)

_BARS_IN_STENCIL = 8


def paint(rng: Rng) -> Material:
    """From blank to faintly grained."""
    contrast = 0.0 if rng.random() < 0.35 else log_uniform(rng, 0.02, 0.3)
    return textured(rng, colour(rng, 0.08, 0.95, 0.05), "plain", 1, contrast, range(18), 1.5)


def fence(rng: Rng, scale: float) -> Thing:
    """Railings, mesh or boards along x. `scale` is 1 for a street, and less for a small robot."""
    length, height = scale * rng.uniform(1.5, 9), rng.uniform(0.8, 2.3)
    period = _BARS_IN_STENCIL * log_uniform(rng, 0.05, 0.3) * math.sqrt(scale)
    holes = Holes(BARS, period, 0 if rng.random() < 0.5 else 100, rng.uniform(0.15, 0.88))
    if rng.random() < 0.2:
        holes = Holes(MESH, period, period, rng.uniform(0.7, 0.92))
    solids = [standing(CUBE, (length, 0.004, height), paint(rng), holes=holes)]
    if rng.random() < 0.4:  # nothing shows between the boards
        solids.append(standing(CUBE, (length, 0.002, height), paint(rng)))
    if rng.random() < 0.5:
        post, material = (0.08, 0.08, height + 0.1), paint(rng)
        solids += [standing(CUBE, post, material, (x * length, 0, 0)) for x in (-0.5, 0.5)]
    return Thing(solids)


def bars(rng: Rng, scale: float) -> Thing:
    """A barrier arm, a tape or rails: level, so that only their ends and marks tell their depth."""
    half, thickness = scale * rng.uniform(0.8, 4), log_uniform(rng, 0.025, 0.18)
    material = paint(rng) if rng.random() < 0.6 else anything(rng, 0.6, 0.5)
    lowest, tilt = rng.uniform(0.2, 1.2), rng.normal(0, 0.15) * (rng.random() < 0.3)
    heights = [lowest + 0.35 * level for level in range(1 + pick(rng, (5, 2, 2)))]
    solids = [
        limb((-half, 0, z), (half, 0, z + abs(tilt) * half), thickness / 2, material, CUBE)
        for z in heights
    ]
    if not tilt and rng.random() < 0.4:
        size = (2 * half, thickness + 0.004, thickness + 0.004)
        stripes = Holes(BARS, _BARS_IN_STENCIL * rng.uniform(0.2, 1.2), 100)
        solids += [solid(CUBE, (0, 0, z), size, paint(rng), stripes) for z in heights]
    for x in (-half, half)[: int(rng.integers(3))]:
        width = rng.uniform(0.05, 0.3)
        solids.append(standing(CUBE, (width, width, heights[-1] + 0.1), paint(rng), (x, 0, 0)))
    return Thing(solids, shadow_height=0.25 * rng.integers(2))


def panel(rng: Rng, scale: float) -> Thing:
    size = (scale * rng.uniform(0.6, 4), 0.05, rng.uniform(0.8, 2.6))
    return Thing([standing(CUBE, size, paint(rng))], shadow_height=0.25 * rng.integers(2))


def rack(rng: Rng, scale: float) -> Thing:
    """Open shelving, with rows of boxes that are all alike."""
    length, pitch, frame = scale * rng.uniform(2, 5), rng.uniform(0.4, 0.9), paint(rng)
    levels, box, carton = int(rng.integers(2, 5)), rng.uniform(0.2, 0.5), anything(rng, 0.5)
    corners = [(x * length, y, 0.0) for x in (-0.5, 0, 0.5) for y in (-0.25, 0.25)]
    solids = [standing(CUBE, (0.05, 0.05, pitch * levels), frame, at) for at in corners]
    for z in (0.1 + pitch * level for level in range(levels)):
        solids.append(standing(CUBE, (length, 0.5, 0.05), frame, (0, 0, z)))
        for x in np.arange(box - length / 2, length / 2 - box, box * 1.15).tolist():
            if rng.random() < 0.75:
                solids.append(standing(CUBE, (box, 0.4, 0.7 * pitch), carton, (x, 0, z + 0.05)))
    return Thing(solids)


def add_hazard(site: Site, nearest: float, farthest: float, *, thin_only: bool = False) -> None:
    """One across the view, most often square to it, where its repeats are the most alike."""
    rng = site.rng
    x, y = site.ahead(nearest, farthest)
    if (z := site.ground_at(x, y)) is not None:
        make = (fence, bars, panel, rack)[pick(rng, (5, 3) if thin_only else (5, 3, 1.3, 1))]
        scale = min(max(math.dist((x, y), site.camera[:2]) / 6, 0.35), 1)
        yaw = site.heading + math.pi / 2 + rng.normal(0, 0.6) * (rng.random() < 0.55)
        site.put(make(rng, scale), np.array([x, y, z]), yaw)


def add_floating(site: Site, nearest: float, farthest: float, height: float) -> None:
    """Something in the air, about `height` up, where nothing hints at its depth."""
    rng = site.rng
    x, y = site.ahead(nearest, farthest)
    distance = math.dist((x, y), site.camera[:2])
    size = distance * log_uniform(rng, 0.04, 0.35) * rng.uniform(0.4, 1.5, 3)
    if rng.random() < 0.3:
        size *= (0.1, 0.1, 4)
    shape = (CUBE, SPHERE, COLUMN, CONE)[pick(rng, (4, 2, 2, 1))]
    material = anything(rng, distance * log_uniform(rng, 0.1, 0.6), log_uniform(rng, 0.1, 0.8))
    part = solid(shape, (0, 0, 0), (size[0], size[1], size[2]), material)
    spot = np.array([x, y, abs(height + distance * rng.normal(0, 0.2))])
    site.put(Thing([part], shadow_height=0), spot, rng.uniform(0, math.tau))
