"""A robot's lane, straight ahead along x, that is clear or holds one known hazard."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stereo3d_ros.geometry import StereoRig

from . import materials, props
from .atlas import BARS
from .hazards import paint
from .people import pedestrian
from .render import GeneratedScene, mounting_of, render
from .seeds import seeded
from .world import COLUMN, CUBE, Holes, Rng, Thing, World, log_uniform, pose, solid, standing

EDGES = ("dock", "stairs down", "kerb down", "pit", "step up", "stairs up", "pallet")
UPRIGHTS = ("fence", "railings", "bar", "post", "panel", "person", "too near")
CLEAR = ("floor", "ramp up", "ramp down", "crest", "camber", "shiny floor")
EDGE_REACH = 4
"""Camera heights, within which edges are put."""
_WIDE = 80.0  # m
_TREAD = 0.29  # m


class Lane(NamedTuple):
    """Metres, in the ground frame."""

    scene: GeneratedScene
    half_width: float
    start: float
    """Where the ground comes into view."""
    end: float
    """Where the hazard crosses the lane's middle, or how far the lane is clear."""
    slant: float
    """The hazard is at x = end + slant * y."""


def lane_scene(seed: int, rig: StereoRig, kind: str) -> Lane:
    """`kind` is one of EDGES, UPRIGHTS or CLEAR. Upright things stand within half the trusted
    range, and nothing else stands in the lane."""
    rng, mounting = seeded(seed, "lane"), mounting_of(rig)
    height, half_width = mounting.height, max(0.3, mounting.height / 2)
    start = height / math.tan(mounting.pitch + math.atan((rig.height - 1 - rig.cy) / rig.fy))
    end = max(EDGE_REACH * height, rig.trusted_range / 2)
    site = _Yard(rng, height, wall=end + log_uniform(rng, 2, 12))
    turn = rng.normal(0, 0.25) * (rng.random() < 0.5)
    if kind in CLEAR:
        site.lay_clear(kind, rng.uniform(start, 0.7 * end))
    elif kind in EDGES:
        end = rng.uniform(1.3 * start, EDGE_REACH * height)
        site.lay_edge(kind, pose(end, 0, 0, turn), half_width)
    else:
        near_limit = rig.fx * rig.baseline / 192
        span = max(start, 1.5 * near_limit, 0.6), rig.trusted_range / 2
        end = near_limit * rng.uniform(0.4, 0.95) if kind == "too near" else rng.uniform(*span)
        turn *= kind != "too near"
        site.lay_clear("floor", 0)
        top = height + end * math.tan(math.atan(rig.cy / rig.fy) - mounting.pitch)
        thing = _UPRIGHTS[kind](rng, end, min(top, 1.3))
        thing.pose = pose(end, 0, 0, turn)
        site.things.append(thing)
    if kind not in EDGES:
        site.furnish(half_width + 0.6, flat=kind not in CLEAR[1:-1])
    light = (materials.daylight if rng.random() < 0.5 else materials.lamplight)(rng)
    shine = rng.uniform(0.15, 0.45) * (kind == "shiny floor")
    scene = _exposed(World(site.things, light, floor_shine=shine), rig)
    return Lane(scene, half_width, start, end, -math.tan(turn))


def _exposed(world: World, rig: StereoRig) -> GeneratedScene:
    """As a camera's exposure control would, keep the picture from burning out or going black."""
    scene = render(world, rig)
    halves = [float(half.mean()) for half in np.array_split(scene.left, 2)]
    if 50 < max(halves) < 200:
        return scene
    gain, light = 130 / max(*halves, 20), world.light
    world.light = light._replace(direct=gain * light.direct, ambient=gain * light.ambient)
    return render(world, rig)


class _Yard:
    """The ground, and a wall that closes the view."""

    def __init__(self, rng: Rng, height: float, wall: float) -> None:
        self._rng, self._height, self._wall = rng, height, wall
        floors = materials.asphalt, materials.paving, lambda rng: materials.anything(rng, 2)
        self._floor = floors[rng.integers(3)](rng)
        size, face = (0.3, _WIDE, 12), materials.anything(rng, 4)
        self.things = [Thing([standing(CUBE, size, face, (wall, 0, -4))], shadow_height=0)]

    def lay_clear(self, kind: str, bend: float) -> None:
        rng, level, tilted = self._rng, np.eye(4), pose(bend, 0)
        grade = rng.uniform(0.04, 0.12)
        if kind == "camber":
            for side in (-1, 1):
                tilted = np.eye(4)
                tilted[2, 1] = -side * grade / 2
                self._pave(tilted, -5, _WIDE, 0, (0, side * _WIDE))
            return
        self._pave(level, -5, bend, 0)
        tilted[2, 0] = {"ramp up": grade, "crest": grade, "ramp down": -grade}.get(kind, 0)
        length = self._height * rng.uniform(1, 3) if kind == "crest" else _WIDE
        self._pave(tilted, 0, length, 0)
        if kind == "crest":
            beyond = pose(bend + length, 0, grade * length)
            beyond[2, 0] = -grade
            self._pave(beyond, 0, _WIDE, 0)

    def lay_edge(self, kind: str, edge: np.ndarray, half_width: float) -> None:
        rng = self._rng
        rise, count = rng.uniform(0.14, 0.22), int(rng.integers(3, 9))
        self._pave(edge, -20, 0, 0)
        if kind in ("pit", "pallet"):
            length, reach = rng.uniform(0.8, 1.2), half_width * rng.uniform(1, 2)
            top = rise if kind == "pallet" else -rng.uniform(0.3, 1.5)
            length *= max(1, 2 * self._height) if kind == "pit" else 1
            for side in (-1, 1):
                self._pave(edge, 0, length, 0, (side * reach, side * _WIDE))
            self._pave(edge, length, _WIDE, 0)
            self._floor = materials.anything(rng)
            self._pave(edge, 0, length, top, (-reach, reach))
            return
        flight = [rise * (n + 1) for n in range(count)]
        tops = {
            "dock": [-rng.uniform(0.5, 1.4)],
            "stairs down": [-each for each in flight],
            "kerb down": [-rise],
            "step up": [rise],
            "stairs up": flight,
        }[kind]
        if rng.random() < 0.4:
            self._floor = materials.anything(rng, 2)
        for index, top in enumerate(tops):
            self._pave(
                edge, _TREAD * index, _WIDE if top == tops[-1] else _TREAD * (index + 1), top
            )

    def furnish(self, margin: float, *, flat: bool) -> None:
        """Things beside the lane. They are sunk into ground that may slope."""
        rng = self._rng
        for _ in range(rng.poisson(5)):
            thing = (props.small_prop if rng.random() < 0.6 else props.large_prop)(rng)
            radius = float(np.hypot(*np.abs(thing.bounds()).max(axis=0)[:2]))
            y = rng.choice([-1, 1]) * (margin + radius + rng.exponential(0.8))
            thing.pose = pose(rng.uniform(1, self._wall), y, 0 if flat else -0.2, rng.uniform(0, 3))
            self.things.append(thing)

    def _pave(
        self,
        frame: np.ndarray,
        start: float,
        end: float,
        top: float,
        sides: tuple[float, float] = (-_WIDE, _WIDE),
    ) -> None:
        center = (start + end) / 2, sum(sides) / 2, top - 2
        slab = solid(CUBE, center, (end - start, abs(sides[1] - sides[0]), 4), self._floor)
        self.things.append(Thing([slab], frame, is_ground=True))


def _barred(rng: Rng, ahead: float, openness: float) -> Thing:
    period = 8 * log_uniform(rng, 0.08, 0.2)  # the stencil holds eight bars
    size = (max(2, ahead) * rng.uniform(0.8, 2), 0.004, rng.uniform(0.9, 2))
    face = standing(CUBE, size, paint(rng), holes=Holes(BARS, period, 100, openness))
    return Thing([face._replace(matrix=pose(0, 0, 0, math.pi / 2) @ face.matrix)])


def _fence(rng: Rng, ahead: float, top: float) -> Thing:
    """Boards, with nothing to be seen between them."""
    thing = _barred(rng, ahead, rng.uniform(0.2, 0.5))
    backing = pose(0.004, 0) @ thing.solids[0].matrix
    thing.solids.append(solid(CUBE, (0, 0, 0), (1, 1, 1), paint(rng))._replace(matrix=backing))
    return thing


def _bar(rng: Rng, ahead: float, top: float) -> Thing:
    """A barrier arm on one post, plain or patterned."""
    half, thickness = ahead * rng.uniform(0.3, 0.55) + 0.2, rng.uniform(0.05, 0.12)
    z = rng.uniform(0.2, max(0.25, top - 0.1))
    look = paint(rng) if rng.random() < 0.4 else materials.anything(rng, 0.6, 0.5)
    arm = solid(CUBE, (thickness / 2, 0, z), (thickness, 2 * half, thickness), look)
    post = standing(CUBE, (0.1, 0.1, z + 0.1), paint(rng), (0.05, half * rng.choice([-1, 1]), 0))
    return Thing([arm, post], shadow_height=0.25 * rng.integers(2))


def _post(rng: Rng, ahead: float, top: float) -> Thing:
    width = rng.uniform(0.04, 0.15)
    size, at = (width, width, rng.uniform(0.6, 2)), (width / 2, rng.uniform(-0.15, 0.15), 0)
    return Thing([standing(COLUMN, size, paint(rng), at)])


def _panel(rng: Rng, ahead: float, top: float) -> Thing:
    size = (0.04, rng.uniform(0.6, 2), rng.uniform(0.8, 2))
    return Thing([standing(CUBE, size, paint(rng), (0.02, 0, 0))])


def _board(rng: Rng, ahead: float, top: float) -> Thing:
    size = (0.01, ahead * rng.uniform(0.4, 1.2), 2)
    return Thing([standing(CUBE, size, materials.anything(rng, ahead, 0.5))])


_UPRIGHTS: dict[str, Callable[[Rng, float, float], Thing]] = {
    "fence": _fence,
    "railings": lambda rng, ahead, top: _barred(rng, ahead, rng.uniform(0.6, 0.82)),
    "bar": _bar,
    "post": _post,
    "panel": _panel,
    "person": lambda rng, ahead, top: pedestrian(rng),
    "too near": _board,
}
