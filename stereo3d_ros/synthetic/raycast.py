"""Exact depth: a z-buffer of convex solids, each tested only inside its image rectangle.

A plane's inverse depth is linear in the pixel. A ray enters a convex solid at the farthest of
the planes that face the camera, provided that this is nearer than all of the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .atlas import STENCIL_SIZE, stencils
from .layout import Layout

_NEAR = 0.02  # m
_FACE_BITS = 15  # mask of the lowest bits of an inverse depth, which carry the face through min()
_EDGES = np.array([(a, a | bit) for a in range(8) for bit in (1, 2, 4) if not a & bit])


@dataclass(frozen=True)
class Pinhole:
    """A pinhole at (offset, 0, 0) in the layout's camera frame."""

    offset: float
    xs: np.ndarray  # (W,) float32: x / z of each column's rays
    ys: np.ndarray  # (H,) float32

    def doubled(self) -> Pinhole:
        """With one more column halfway between each two."""
        xs = np.repeat(self.xs, 2)
        return Pinhole(self.offset, (xs[:-1] + xs[1:]) / 2, self.ys)


@dataclass(frozen=True)
class Hits:
    inverse_depth: np.ndarray  # (H, W) float32, 1/m; 0 where the ray hits nothing
    faces: np.ndarray  # (H, W) int32 index into the layout's faces, or -1
    silhouettes: dict[int, np.ndarray]  # thing -> (H, W) bool, as if nothing hid it

    def halved(self) -> Hits:
        """Back from a doubled camera's columns to the pixels."""
        silhouettes = {thing: mask[:, ::2] for thing, mask in self.silhouettes.items()}
        return Hits(self.inverse_depth[:, ::2].copy(), self.faces[:, ::2].copy(), silhouettes)

    def over(self, other: Hits) -> Hits:
        """The nearer of the two at each pixel."""
        silhouettes = other.silhouettes | {
            thing: mask | other.silhouettes.get(thing, False)
            for thing, mask in self.silhouettes.items()
        }
        faces = np.where(self.inverse_depth > other.inverse_depth, self.faces, other.faces)
        return Hits(np.maximum(self.inverse_depth, other.inverse_depth), faces, silhouettes)


def ray_bounds(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(S, 8, 3) corners -> the least and greatest (x / z, y / z), (S, 2), of the part in front."""
    start, end = corners[:, _EDGES[:, 0]], corners[:, _EDGES[:, 1]]
    crosses = (start[..., 2] > _NEAR) != (end[..., 2] > _NEAR)
    share = (_NEAR - start[..., 2]) / np.where(crosses, end[..., 2] - start[..., 2], 1)
    points = np.concatenate([corners, start + share[..., None] * (end - start)], axis=1)
    valid = np.concatenate([corners[..., 2] > _NEAR, crosses], axis=1)[..., None]
    rays = points[..., :2] / np.maximum(points[..., 2:], _NEAR)
    return np.where(valid, rays, np.inf).min(axis=1), np.where(valid, rays, -np.inf).max(axis=1)


def cast(layout: Layout, camera: Pinhole, solids: np.ndarray, outlined: frozenset[int]) -> Hits:
    """What each pixel sees of the (S,) chosen solids, and the outlined things' silhouettes."""
    shape = (len(camera.ys), len(camera.xs))
    hits = Hits(np.zeros(shape, np.float32), np.full(shape, -1, np.int32), {})
    low, high = ray_bounds(layout.corners - (camera.offset, 0, 0))
    columns = np.searchsorted(camera.xs, np.column_stack([low[:, 0], high[:, 0]])).tolist()
    rows = np.searchsorted(camera.ys, np.column_stack([low[:, 1], high[:, 1]])).tolist()
    nearest = np.maximum(layout.corners[..., 2].min(axis=1), _NEAR)
    polyhedra, stencil_axes = _Polyhedra(layout, camera), layout.stencil_axes()

    order = np.argsort(nearest, kind="stable")
    for index in order[solids[order]].tolist():
        window = (slice(*rows[index]), slice(*columns[index]))
        seen = hits.inverse_depth[window]
        thing = int(layout.thing_of_solid[index])
        if not seen.size or (thing not in outlined and seen.min() * nearest[index] > 1):
            continue
        xs, ys = camera.xs[window[1]], camera.ys[window[0], None]
        if layout.is_sphere[index]:
            inverse, inside, rim = _enter_sphere(layout.cube_from_camera[index], camera, xs, ys)
            faces = layout.first_face[index]
        elif entered := polyhedra.enter(index, window):
            (inverse, inside, faces), rim = entered, None
        else:
            continue
        if holes := layout.solids[index].holes:
            stencil = _stencil(holes.stencil, stencil_axes[index], camera, xs, ys, inverse)
            # Leaves thin out towards a crown's outline.
            inside &= stencil > (holes.threshold if rim is None else holes.threshold + 0.5 * rim)
        if thing in outlined:
            if thing not in hits.silhouettes:
                hits.silhouettes[thing] = np.zeros(shape, bool)
            hits.silhouettes[thing][window] |= inside
        inside &= inverse > seen
        np.copyto(seen, inverse, where=inside)
        np.copyto(hits.faces[window], faces, where=inside, casting="unsafe")
    return Hits(hits.inverse_depth, polyhedra.face_of_row.take(hits.faces), hits.silhouettes)


class _Polyhedra:
    """Every plane's inverse depth as a column term plus a row term, front faces first."""

    def __init__(self, layout: Layout, camera: Pinhole) -> None:
        distance = layout.planes[:, 3] + layout.planes[:, 0] * camera.offset
        distance = np.where(np.abs(distance) < 1e-7, 1e-7, distance)
        order = np.lexsort((distance < 0, layout.solid_of_face))
        self.face_of_row = np.append(order, -1).astype(np.int32)
        self._terms = (-layout.planes[:, :3] / distance[:, None])[order].astype(np.float32)
        self._first = layout.first_face.tolist()
        self._fronts = np.add.reduceat((distance > 0).astype(int), self._first[:-1]).tolist()
        self._ranks = np.arange(_FACE_BITS + 1, dtype=np.int32)[:, None, None]
        self._camera = camera

    def enter(
        self, index: int, window: tuple[slice, slice]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Inverse depth, whether the ray hits, and the plane's row; None from inside the solid."""
        first, last, fronts = self._first[index], self._first[index + 1], self._fronts[index]
        if not fronts:
            return None
        a, b, c = self._terms[first:last].T[:, :, None, None]
        planes = a * self._camera.xs[window[1]] + (b * self._camera.ys[window[0], None] + c)
        keys = planes[:fronts].view(np.int32)
        keys &= ~_FACE_BITS
        keys |= self._ranks[:fronts]
        entry = keys.min(axis=0)
        inverse = entry.view(np.float32)
        inside = inverse > planes[fronts:].max(axis=0, initial=0)
        return inverse, inside, (entry & _FACE_BITS) + first


def _enter_sphere(
    cube_from_camera: np.ndarray, camera: Pinhole, xs: np.ndarray, ys: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Inverse depth, whether the ray hits, and 0..1 from the middle to the outline."""
    axes = cube_from_camera[:3, :3]
    origin = cube_from_camera[:3, 3] + axes[:, 0] * camera.offset
    distance = float(np.sqrt(origin @ origin))
    if distance <= 1:
        nothing = np.zeros((len(ys), len(xs)), np.float32)
        return nothing, nothing > 0, nothing
    # Each ray is split along and across the line to the centre. The textbook discriminant
    # would cancel to nothing in float32 for a small, far sphere.
    x, y, z = (origin / distance).tolist()
    split = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0], [-x, -y, -z]]) @ axes
    a, b, c = split.astype(np.float32).T[:, :, None, None]
    parts = a * xs + (b * ys + c)
    along, outside = parts[3], distance * distance - 1
    rim = np.square(parts[:3]).sum(axis=0) * outside / np.maximum(along * along, 1e-12)
    inverse = along * (distance + np.sqrt(np.maximum(1 - rim, 0))) / outside
    return inverse, (rim < 1) & (along > 0), np.square(np.minimum(rim, 1))


def _stencil(
    stencil: int,
    axes: np.ndarray,
    camera: Pinhole,
    xs: np.ndarray,
    ys: np.ndarray,
    inverse: np.ndarray,
) -> np.ndarray:
    a, b, c, d = (axes * STENCIL_SIZE).astype(np.float32).T[:, :, None, None]
    texels = (a * xs + (b * ys + c)) / np.maximum(inverse, 1e-3) + (d + a * camera.offset)
    u, v = np.floor(texels).astype(np.int32) & (STENCIL_SIZE - 1)
    return stencils()[stencil].take(v * STENCIL_SIZE + u)
