"""Cast shadows, as a map of the world seen along the sun's rays."""

from __future__ import annotations

import cv2
import numpy as np

from .atlas import LEAFY_GRAINS, grains
from .layout import CORNERS, Layout
from .world import World

_SIZE = 1024
_SUBPIXEL_BITS = 4
_ROUND = np.array([(x, y, z, 1.0) for x, y, z in np.random.default_rng(0).normal(size=(40, 3))])
_ROUND[:, :3] /= np.linalg.norm(_ROUND[:, :3], axis=1, keepdims=True)


class ShadowMap:
    """Darkens what lies in a solid's outline, and lower than that solid."""

    def __init__(self, world: World, layout: Layout, reach: float) -> None:
        cell = reach / _SIZE
        x, y, z = world.light.sun
        middle = world.world_from_ground @ (0.45 * reach, 0, 0, 1)
        # Whole cells, so that shadows stand still while the camera moves.
        corner = np.round(middle[:2] / cell).astype(int) - _SIZE // 2
        map_from_world = np.c_[np.array([[1, 0, -x / z], [0, 1, -y / z]]) / cell, -corner]
        self.map_from_camera = np.vstack([map_from_world, (0, 0, 1, 0)]) @ layout.world_from_camera

        shade, leaves, contact = np.zeros((3, _SIZE, _SIZE), np.uint8)
        self._height = np.full((_SIZE, _SIZE), -1e3, np.float32)
        map_from_cube = (map_from_world @ layout.world_from_cube).transpose(0, 2, 1)
        boxes, balls = (_fixed(points @ map_from_cube) for points in (CORNERS, _ROUND))
        things = [world.things[index] for index in layout.thing_of_solid]
        bases = np.array([thing.pose[2, 3] + thing.shadow_height for thing in things])
        for index in np.argsort(bases, kind="stable").tolist():
            is_sphere, holes = layout.is_sphere[index], layout.solids[index].holes
            if things[index].is_ground or things[index].shadow_height <= 0:
                continue
            if is_sphere or not holes:
                outline = cv2.convexHull((balls if is_sphere else boxes)[index])
                _fill(leaves if holes else shade, outline, 255)
                _fill(self._height, outline, bases[index])
        for thing in world.things:
            if thing.label in ("Car", "Van", "Truck"):
                low, high = thing.bounds()
                base = np.where(CORNERS[::2, :3] > 0, high, low)
                points = np.c_[base, np.ones(4)] @ (map_from_world @ thing.pose).T
                _fill(contact, cv2.convexHull(_fixed(points)), 255)

        gaps = np.roll(grains()[LEAFY_GRAINS[0]] > 150, -corner[::-1], (0, 1))
        leaves[np.tile(gaps, (_SIZE // len(gaps),) * 2)] = 0
        self._shade = cv2.blur(cv2.max(shade, leaves), (2, 2))
        self._contact = cv2.blur(contact, (5, 5))
        self._height = cv2.dilate(self._height, np.ones((5, 5), np.uint8))

    def darkness(self, u: np.ndarray, v: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """The shares of direct and of ambient light that are lost, at map points of height z."""
        below = cv2.remap(self._height, u, v, cv2.INTER_NEAREST) - z
        below = np.clip(below * (8 / 255), 0, 1 / 255)
        shade = cv2.remap(self._shade, u, v, cv2.INTER_LINEAR)
        return below * shade, below * cv2.remap(self._contact, u, v, cv2.INTER_LINEAR)


def _fixed(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.clip(points, -2e4, 2e4) * (1 << _SUBPIXEL_BITS), np.int32)


def _fill(image: np.ndarray, outline: np.ndarray, value: float) -> None:
    cv2.fillConvexPoly(image, outline, (float(value),), cv2.LINE_8, _SUBPIXEL_BITS)
