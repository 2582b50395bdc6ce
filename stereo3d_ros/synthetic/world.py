"""What a generated world is made of: convex solids with materials, grouped into things.

The world frame has z up. A thing's own frame has x forward and its origin on the ground.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Rng = np.random.Generator
Triple = tuple[float, float, float]
Plane = tuple[float, float, float, float]  # (a, b, c, d): inside where ax + by + cz + d <= 0

FRONT, BACK, SIDE, TOP = range(4)  # which of a solid's four materials a face takes


class Material(NamedTuple):
    """A tinted pattern, multiplied by a finer grain. Lengths are metres."""

    blue: float
    green: float
    red: float
    pattern: int = 0
    period_u: float = 0.0  # 0 stretches the pattern over the solid
    period_v: float = 0.0
    grain: int = 0
    grain_period: float = 2.0
    contrast: float = 0.2
    gloss: float = 0.0
    curvature: float = 0.0  # 1/m; bends the shading normal, not the surface
    shadowed: float = 1.0  # 0 ignores cast shadows
    clear: float = 0.0  # the share of light that passes where the pattern takes no tint


class Holes(NamedTuple):
    """Cuts a solid away where a stencil is below the threshold."""

    stencil: int
    period_u: float = 0.0
    period_v: float = 0.0
    threshold: float = 0.5


class Shape(NamedTuple):
    """A convex part of the cube [-1, 1]^3: (K, 4) planes and each one's material slot."""

    planes: np.ndarray
    slots: np.ndarray


class Solid(NamedTuple):
    shape: Shape
    matrix: np.ndarray  # (4, 4) affine: the thing's frame from the cube
    materials: tuple[Material, ...]  # front, back, side, top
    holes: Holes | None = None
    is_drawn: bool = True  # if not, it only takes up room and casts a shadow


class Relief(NamedTuple):
    """A picture with depth, on an upright card through a thing's origin. Maps are (h, w)."""

    grey: np.ndarray  # as lit; 1 is white
    alpha: np.ndarray
    bulge: np.ndarray  # metres in front of the card, carried on smoothly past the outline
    pixel: float  # metres
    origin: tuple[float, float]  # the column and row of the thing's origin
    facing: float  # the azimuth of the card's normal, in the thing's frame


@dataclass
class Thing:
    """Solids that move together. One with a label gets a box."""

    solids: list[Solid]
    pose: np.ndarray = field(default_factory=lambda: np.eye(4))  # world from thing
    label: str | None = None
    track_id: int = -1
    is_ground: bool = False
    shadow_height: float = 0.25  # its shadow falls on what is up to this far above its base
    relief: Relief | None = None

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Lowest and highest corner, (3,) each, in the thing's frame; nothing below ground."""
        matrices = np.array([solid.matrix[:3] for solid in self.solids])
        is_round = np.array([[solid.shape is SPHERE] for solid in self.solids])
        axes = matrices[:, :, :3]
        reach = np.where(is_round, np.linalg.norm(axes, axis=2), np.abs(axes).sum(axis=2))
        low = (matrices[:, :, 3] - reach).min(axis=0)
        low[2] = max(low[2], 0.0)
        return low, (matrices[:, :, 3] + reach).max(axis=0)


class Light(NamedTuple):
    sun: Triple  # unit vector towards the sun or lamp
    direct: float
    ambient: float
    sky: Triple  # BGR overhead; above 1 is over-exposed
    haze: Triple  # BGR at the horizon
    clouds: int  # the grain that makes clouds and reflections
    dots: float = 0.0  # brightness at 1 m of a dot projector between the cameras


@dataclass
class World:
    things: list[Thing]
    light: Light
    world_from_ground: np.ndarray = field(default_factory=lambda: np.eye(4))
    grains: tuple[np.ndarray, ...] = ()  # this world's own, numbered on from the shared ones
    floor_shine: float = 0.0  # how much ground at z = 0 mirrors what stands on it


def pose(x: float, y: float, z: float = 0.0, yaw: float = 0.0) -> np.ndarray:
    """(4, 4) rigid transform that turns about z, then shifts."""
    c, s = math.cos(yaw), math.sin(yaw)
    return np.array([[c, -s, 0, x], [s, c, 0, y], [0, 0, 1, z], [0, 0, 0, 1.0]])


def pick(rng: Rng, weights: Sequence[float]) -> int:
    """An index drawn in proportion to the weights; far quicker than Generator.choice."""
    left = rng.random() * sum(weights)
    for index, weight in enumerate(weights):
        left -= weight
        if left < 0:
            return index
    return len(weights) - 1


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _shape(planes: Sequence[Plane]) -> Shape:
    array = np.array(planes, float)
    axis = np.abs(array[:, :3]).argmax(axis=1)
    return Shape(array, np.where(axis == 0, np.where(array[:, 0] > 0, FRONT, BACK), axis + 1))


def _ring(sides: int) -> list[tuple[float, float]]:
    return [(math.cos(a), math.sin(a)) for a in np.arange(sides) * math.tau / sides]


_ENDS_X: list[Plane] = [(1, 0, 0, -1), (-1, 0, 0, -1)]
_ENDS_Y: list[Plane] = [(0, 1, 0, -1), (0, -1, 0, -1)]
_ENDS_Z: list[Plane] = [(0, 0, 1, -1), (0, 0, -1, -1)]
SPHERE = _shape([(1, 0, 0, -1)])  # the one plane only carries its material
CUBE = _shape(_ENDS_X + _ENDS_Y + _ENDS_Z)
COLUMN = _shape([(c, s, 0, -1) for c, s in _ring(8)] + _ENDS_Z)
CONE = _shape([(c, s, 0.4, -0.6) for c, s in _ring(8)] + _ENDS_Z)
WHEEL = _shape([(c, 0, s, -1) for c, s in _ring(12)] + _ENDS_Y)
GABLE = _shape([(0, 1, 0.5, -0.5), (0, -1, 0.5, -0.5), (0, 0, -1, -1), *_ENDS_X])


def _four(materials: Material | Sequence[Material]) -> tuple[Material, ...]:
    return (materials,) * 4 if isinstance(materials, Material) else tuple(materials)


def solid(
    shape: Shape,
    center: Triple,
    size: Triple,
    materials: Material | Sequence[Material],
    holes: Holes | None = None,
) -> Solid:
    """The shape, scaled to a size along the thing's axes."""
    (x, y, z), (a, b, c) = center, size
    matrix = np.array([[a / 2, 0, 0, x], [0, b / 2, 0, y], [0, 0, c / 2, z], [0, 0, 0, 1.0]])
    return Solid(shape, matrix, _four(materials), holes)


def standing(
    shape: Shape,
    size: Triple,
    materials: Material | Sequence[Material],
    at: Triple = (0.0, 0.0, 0.0),
    holes: Holes | None = None,
) -> Solid:
    """The shape with the middle of its base at a point."""
    return solid(shape, (at[0], at[1], at[2] + size[2] / 2), size, materials, holes)


def limb(start: Triple, end: Triple, radius: float, material: Material, shape: Shape) -> Solid:
    """The shape drawn out from one point to another; a sphere overshoots to close the joints."""
    dx, dy, dz = ((b - a) / 2 for a, b in zip(start, end, strict=True))
    x, y, z = ((b + a) / 2 for a, b in zip(start, end, strict=True))
    length, flat = math.sqrt(dx * dx + dy * dy + dz * dz), math.hypot(dx, dz) + 1e-9
    ux, uz = dz / flat * radius, -dx / flat * radius
    vx, vy, vz = dy * uz / length, (dz * ux - dx * uz) / length, -dy * ux / length
    k = 1.4 if shape is SPHERE else 1.0
    matrix = np.array([[ux, vx, dx * k, x], [0, vy, dy * k, y], [uz, vz, dz * k, z], [0, 0, 0, 1]])
    return Solid(shape, matrix, _four(material))


def carved(
    faces: Sequence[tuple[Plane, int]], low: Triple, high: Triple, materials: Sequence[Material]
) -> Solid:
    """The solid inside (plane, material slot) pairs given in metres; it must fit the bounds."""
    matrix = np.diag([*((b - a) / 2 for a, b in zip(low, high, strict=True)), 1.0])
    matrix[:3, 3] = [(a + b) / 2 for a, b in zip(low, high, strict=True)]
    planes, slots = zip(*faces, strict=True)
    return Solid(Shape(np.array(planes) @ matrix, np.array(slots)), matrix, tuple(materials))
