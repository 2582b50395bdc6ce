"""Finding room in a finished world, within the camera's view."""

from __future__ import annotations

import math

import numpy as np

from stereo3d_ros.geometry import StereoRig

from .portraits import Sight
from .world import Rng, Thing, World, pose

_BODY_HEIGHTS = (0.3, 0.9, 1.5)  # m above the ground at which a spot must be clear


class Site:
    """Adds things to `world`. Spots are (x, y, z) in the world's frame."""

    def __init__(self, rng: Rng, world: World, rig: StereoRig) -> None:
        self.rng, self.world, self.rig = rng, world, rig
        self.camera = world.world_from_ground[:3, 3]
        self.heading = math.atan2(world.world_from_ground[1, 0], world.world_from_ground[0, 0])
        # A little more than is in view, so that the image's edge cuts some things.
        right, left = (math.atan((rig.cx - u) / rig.fx) for u in (rig.width + 30, -30))
        self._bearings = right, left
        matrices = [[t.pose @ part.matrix for part in t.solids] for t in world.things]
        is_ground = np.repeat([t.is_ground for t in world.things], [len(m) for m in matrices])
        inverses = np.linalg.inv([matrix for each in matrices for matrix in each])[:, :3]
        self._slabs, self._solids = inverses[is_ground], inverses[~is_ground]
        self._per_metre = np.linalg.norm(self._solids[:, :, :3], axis=2)
        self._taken = [(self.camera[0], self.camera[1], 0.35)]

    def ground_at(self, x: float, y: float) -> float | None:
        """The height of the highest ground there, if there is any."""
        at_zero = self._slabs @ (x, y, 0, 1)
        tops = (1 - at_zero[:, 2]) / self._slabs[:, 2, 2]
        is_over = (np.abs(at_zero[:, :2] + self._slabs[:, :2, 2] * tops[:, None]) <= 1).all(1)
        return float(tops[is_over].max()) if is_over.any() else None

    def claim(self, x: float, y: float, radius: float) -> np.ndarray | None:
        """The spot, now taken, if it is on the ground and clear within `radius`."""
        z = self.ground_at(x, y)
        if z is None or any(math.hypot(x - u, y - v) < radius + r for u, v, r in self._taken):
            return None
        for height in _BODY_HEIGHTS:
            inside = np.abs(self._solids @ (x, y, z + height, 1)) < 1 + radius * self._per_metre
            if inside.all(1).any():
                return None
        self._taken.append((x, y, radius))
        return np.array([x, y, z])

    def ahead(self, nearest: float, farthest: float) -> tuple[float, float]:
        """A random x and y in view."""
        distance = nearest + max(farthest - nearest, 0) * self.rng.random() ** 1.3
        bearing = self.heading + self.rng.uniform(*self._bearings)
        return (
            self.camera[0] + distance * math.cos(bearing),
            self.camera[1] + distance * math.sin(bearing),
        )

    def find(self, nearest: float, farthest: float, radius: float) -> np.ndarray | None:
        """A free spot in view, if a few tries find one."""
        spots = (self.claim(*self.ahead(nearest, farthest), radius) for _ in range(6))
        return next((spot for spot in spots if spot is not None), None)

    def is_in_view(self, spot: np.ndarray) -> bool:
        x, y = spot[:2] - self.camera[:2]
        bearing = math.remainder(math.atan2(y, x) - self.heading, math.tau)
        margin = 1 / max(math.hypot(x, y), 0.5)
        return self._bearings[0] - margin < bearing < self._bearings[1] + margin

    def sight(self, spot: np.ndarray, yaw: float) -> Sight:
        x, y = self.camera[:2] - spot[:2]
        return Sight(math.atan2(y, x) - yaw, math.hypot(x, y) / float(self.rig.fx))

    def put(self, thing: Thing, spot: np.ndarray, yaw: float) -> None:
        thing.pose = pose(spot[0], spot[1], spot[2], yaw)
        self.world.things.append(thing)
