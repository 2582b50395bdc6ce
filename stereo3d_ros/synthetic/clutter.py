"""Shapes that float at random over the whole range of disparity, for learning to match."""

from __future__ import annotations

import cv2
import numpy as np

from stereo3d_ros.geometry import StereoRig

from .atlas import BARS, LEAF_STENCILS, MESH
from .materials import anything, daylight, one_of
from .world import COLUMN, CONE, CUBE, SPHERE, Holes, Rng, Thing, World, log_uniform, pick, solid

_MAX_DISPARITY = 190.0  # px


def clutter_world(rng: Rng, rig: StereoRig, ground_from_optical: np.ndarray) -> World:
    reach = rig.fx * rig.baseline
    largest = min(_MAX_DISPARITY, rig.width / 3) * rng.uniform(0.4, 1)
    smallest = log_uniform(rng, 0.01, 0.25) * largest
    depth = reach / smallest
    span = 8 * depth * max(rig.width / rig.fx, rig.height / rig.fy)
    backdrop = solid(CUBE, (0, 0, 0), (span, span, 0.01), anything(rng, 200 * depth / rig.fx, 0.5))
    things = [Thing([backdrop], _turned(rng.normal(0, 0.2, 3), (0, 0, depth)))]

    for _ in range(int(rng.integers(40, 100))):
        depth = reach / (smallest + (largest - smallest) * rng.random() ** 1.5)
        metres = depth / rig.fx  # of one pixel there
        scale = min(log_uniform(rng, 0.05, 0.6) * (rig.width * rig.height) ** 0.5 * metres, depth)
        size = scale * rng.uniform(0.4, 1.5, 3)
        if rng.random() < 0.2:
            size *= (0.08, 0.08, 2.5)
        shape = (CUBE, SPHERE, COLUMN, CONE)[pick(rng, (5, 3, 1, 1))]
        holes = None
        if rng.random() < 0.15:
            stencil = (one_of(rng, LEAF_STENCILS), BARS, MESH)[pick(rng, (3, 1, 1))]
            period = rng.uniform(150, 500) * metres
            holes = Holes(stencil, period, period, rng.uniform(0.3, 0.6))
            size[1] *= 1 if shape is SPHERE else 0.02
        material = anything(rng, log_uniform(rng, 60, 300) * metres, log_uniform(rng, 0.1, 0.9))
        part = solid(shape, (0, 0, 0), (size[0], size[1], size[2]), material, holes)
        turn = _turned(rng.normal(0, 1.5, 3), (0, 0, 0))
        depth += np.abs(turn[2, :3]) @ size / 2  # its nearest corner keeps the chosen disparity
        x = (rng.uniform(0, 1.05) * rig.width - rig.cx) / rig.fx
        turn[:3, 3] = depth * np.array([x, (rng.random() * rig.height - rig.cy) / rig.fy, 1])
        things.append(Thing([part], turn))

    for thing in things:
        thing.pose, thing.shadow_height = ground_from_optical @ thing.pose, 0
    return World(things, daylight(rng)._replace(ambient=rng.uniform(0.6, 1), direct=0.35))


def _turned(rotation: np.ndarray, position: tuple[float, float, float]) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = cv2.Rodrigues(rotation)[0], position
    return matrix
