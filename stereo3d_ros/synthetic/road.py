"""A road's course and cross-section, and the placing of things along it.

Road coordinates are x along the road and y to the left of its middle. The road bends and climbs
by shearing straight stretches, so neighbouring stretches meet without gaps or overlaps.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

import numpy as np

from .world import CUBE, Material, Rng, Thing, pose, solid

_ENDLESS = 900.0  # m


@dataclass(frozen=True)
class Side:
    """Distances from the road's middle, in metres, on one side."""

    sign: int  # +1 on the left
    parking: float | None  # the bays' angle to the road; None for no parking
    lanes_end: float
    kerb: float
    pavement_end: float
    frontage: float


class Road:
    def __init__(self, knots: list[float], bends: list[float], slopes: list[float]) -> None:
        """Straight and level up to the first knot; from each knot on, its dy/dx and dz/dx."""
        self.things: list[Thing] = []
        self._knots = knots
        self._shears = [np.eye(4)]
        for knot, bend, slope in zip(knots, bends, slopes, strict=True):
            start = self._shears[-1] @ (knot, 0, 0, 1)
            shear = np.eye(4)
            shear[1:3, 0] = bend, slope
            shear[1:3, 3] = start[1] - bend * knot, start[2] - slope * knot
            self._shears.append(shear)
        self._taken: list[tuple[float, float, float, float]] = []

    @classmethod
    def winding(cls, rng: Rng) -> Road:
        knots = np.cumsum([rng.uniform(7, 22), rng.uniform(10, 20), rng.uniform(12, 25)])
        bends = np.cumsum(rng.uniform(0.5, 1, 3)) * rng.normal(0, 0.1) * (rng.random() < 0.5)
        slopes = np.clip(np.cumsum(rng.normal(0, 0.011, 3)), -0.04, 0.04) * (rng.random() < 0.75)
        return cls(knots.tolist(), bends.tolist(), slopes.tolist())

    def pave(
        self, xs: tuple[float, float], ys: tuple[float, float], top: float, material: Material
    ) -> None:
        """Lay ground between two values of x and of y, with its surface at height `top`."""
        limits = [-math.inf, *self._knots, math.inf]
        for shear, start, end in zip(self._shears, limits, limits[1:], strict=False):
            start, end = max(start, xs[0]), min(end, xs[1])
            if start < end:
                center = ((start + end) / 2, (ys[0] + ys[1]) / 2, top - 0.1)
                slab = solid(CUBE, center, (end - start, abs(ys[1] - ys[0]), 0.2), material)
                self.things.append(Thing([slab], shear, is_ground=True))

    def pave_land(self, end: float, material: Material) -> None:
        self.pave((-_ENDLESS, end + _ENDLESS), (-_ENDLESS, _ENDLESS), -0.02, material)

    def pose_at(self, x: float, y: float, z: float, yaw: float) -> np.ndarray:
        """World from a thing at road coordinates; it follows the bend and the slope."""
        shear = self._shears[bisect.bisect(self._knots, x)]
        _, world_y, world_z, _ = shear @ (x, y, z, 1)
        result = pose(x, world_y, world_z, yaw + math.atan(shear[1, 0]))
        result[2, :2] = shear[2, 0] * result[0, :2]
        return result

    def reserve(self, x: float, y: float, half_x: float, half_y: float) -> None:
        self._taken.append((x, y, half_x, half_y))

    def is_free(self, x: float, y: float, half_x: float, half_y: float) -> bool:
        return not any(
            abs(x - u) < half_x + du and abs(y - v) < half_y + dv for u, v, du, dv in self._taken
        )

    def add(self, thing: Thing, x: float, y: float, z: float = 0.0, yaw: float = 0.0) -> None:
        thing.pose = self.pose_at(x, y, z, yaw)
        self.things.append(thing)

    def add_if_free(self, thing: Thing, x: float, y: float, z: float, yaw: float) -> None:
        half = footprint(thing, yaw)
        if self.is_free(x, y, *half):
            self.reserve(x, y, *half)
            self.add(thing, x, y, z, yaw)


def footprint(thing: Thing, yaw: float) -> tuple[float, float]:
    """Half the turned thing's extent along the road and across it."""
    low, high = thing.bounds()
    length, width, _ = np.maximum(high, -low).tolist()
    c, s = abs(math.cos(yaw)), abs(math.sin(yaw))
    return c * length + s * width, s * length + c * width
