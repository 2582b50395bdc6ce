"""A world's solids as flat arrays in the camera's frame, ready to cast rays at.

The camera frame here is the optical frame of a camera halfway between the two cameras. Whatever
depends on it, such as the level of texture detail, is therefore the same in both images.
"""

from __future__ import annotations

import itertools

import numpy as np

from .world import SIDE, SPHERE, Material, World

CORNERS = np.array([(*c, 1.0) for c in itertools.product((-1, 1), repeat=3)])
_AXIS_U = np.array([1, 1, 0, 1])  # the cube's axes that a texture runs along, by material slot
_AXIS_V = np.array([2, 2, 2, 0])


class Layout:
    """S solids with F faces in all; a sphere has one face, which looks at the camera."""

    def __init__(self, world: World, camera_from_world: np.ndarray) -> None:
        self.solids = [solid for thing in world.things for solid in thing.solids]
        counts = [len(thing.solids) for thing in world.things]
        self.thing_of_solid = np.repeat(np.arange(len(counts)), counts)
        poses = np.array([thing.pose for thing in world.things])[self.thing_of_solid]
        self.world_from_camera = np.linalg.inv(camera_from_world)
        self.world_from_cube = poses @ np.array([solid.matrix for solid in self.solids])
        self.camera_from_cube = camera_from_world @ self.world_from_cube
        self.cube_from_camera = np.linalg.inv(self.camera_from_cube)
        self.corners = (CORNERS @ self.camera_from_cube.transpose(0, 2, 1))[..., :3]  # (S, 8, 3)
        self.half_sizes = np.linalg.norm(self.camera_from_cube[:, :3, :3], axis=1)
        self.is_sphere = np.array([solid.shape is SPHERE for solid in self.solids])
        self.is_drawn = np.array([solid.is_drawn for solid in self.solids])
        self.is_glazed = np.array([solid.materials[SIDE].clear > 0 for solid in self.solids])

        counts = [len(solid.shape.slots) for solid in self.solids]
        self.first_face = np.cumsum([0, *counts])  # (S + 1,)
        self.solid_of_face = np.repeat(np.arange(len(counts)), counts)
        self.slots = np.concatenate([solid.shape.slots for solid in self.solids])
        planes = np.concatenate([solid.shape.planes for solid in self.solids])
        planes = np.einsum("fi,fij->fj", planes, self.cube_from_camera[self.solid_of_face])
        centers = self.camera_from_cube[self.is_sphere, :3, 3]
        planes[self.first_face[:-1][self.is_sphere]] = np.c_[-centers, (centers**2).sum(axis=1)]
        self.planes = planes / np.linalg.norm(planes[:, :3], axis=1, keepdims=True)  # (F, 4)

    def materials(self, faces: np.ndarray) -> np.ndarray:
        """(len(faces), len(Material._fields)) numbers."""
        pairs = zip(self.solid_of_face[faces].tolist(), self.slots[faces].tolist(), strict=True)
        rows = [self.solids[solid].materials[slot] for solid, slot in pairs]
        return np.array(rows, float).reshape(-1, len(Material._fields))

    def surface_axes(self, solids: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N, 2, 4) maps from a camera point to texture (u, v) in metres, and (N, 2) extents."""
        axes = np.stack([_AXIS_U[slots], _AXIS_V[slots]], axis=1)
        halves = self.half_sizes[solids[:, None], axes]
        maps = (self.cube_from_camera[solids[:, None], axes] + (0, 0, 0, 1)) * halves[..., None]

        is_sphere = self.is_sphere[solids]
        centers = self.camera_from_cube[solids[is_sphere], :3, 3]
        across = np.cross(centers, self.world_from_camera[2, :3] + 1e-6)
        facing = np.stack([across, np.cross(across, centers)], axis=1)
        facing /= np.linalg.norm(facing, axis=2, keepdims=True)
        maps[is_sphere, :, :3] = facing  # both are at right angles to the line of sight
        maps[is_sphere, :, 3] = halves[is_sphere] * 37.0  # any offset that differs among spheres
        return maps, 2 * halves

    def stencil_axes(self) -> dict[int, np.ndarray]:
        """For each solid with holes, the (2, 4) map from a camera point to stencil tiles."""
        holes = {index: solid.holes for index, solid in enumerate(self.solids) if solid.holes}
        maps, extents = self.surface_axes(np.array(list(holes), int), np.full(len(holes), SIDE))
        periods = np.array([(h.period_u, h.period_v) for h in holes.values()]).reshape(-1, 2)
        maps /= np.where(periods > 0, periods, extents)[..., None]
        return dict(zip(holes, maps, strict=True))
