"""Reliefs: pictures with depth, for shapes that convex solids cannot give, such as people."""

from __future__ import annotations

import math

import cv2
import numpy as np

from .raycast import Hits, Pinhole
from .shading import projected_dots
from .world import Relief, World

_NEAREST = 0.25  # m from the camera to a card


def carried_on(bulge: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """(h, w) `bulge`, slightly smoothed, and spread past the outline of `alpha`."""
    near, far = 0.006 * len(alpha) + 0.5, int(0.15 * len(alpha)) * 2 + 1
    layers = [
        cv2.GaussianBlur(image, (0, 0), near) + 1e-3 * cv2.blur(image, (far, far))
        for image in (bulge * alpha, alpha)
    ]
    return layers[0] / (layers[1] + 1e-6)


def paste_reliefs(
    world: World,
    camera_from_world: np.ndarray,
    camera: Pinhole,
    image: np.ndarray,
    hits: Hits,
    thing_map: np.ndarray,
) -> None:
    """Draw the things' reliefs into one camera's image, depth, silhouettes and map of things."""
    cards = [
        (camera_from_world @ thing.pose, index, thing.relief)
        for index, thing in enumerate(world.things)
        if thing.relief is not None
    ]
    for camera_from_thing, index, relief in sorted(cards, key=lambda card: -card[0][2, 3]):
        camera_from_card = camera_from_thing @ _thing_from_card(relief)
        if (window := _window(relief, camera_from_card, camera)) is None:
            continue
        grey, alpha, inverse = _sample(relief, camera_from_card, camera, window)
        if world.light.dots:
            z = 1 / inverse
            point = [
                camera.xs[window[1]] * z + np.float32(camera.offset),
                camera.ys[window[0], None] * z,
                z,
            ]
            grey *= 1 + world.light.dots / world.light.ambient * projected_dots(point, camera)
        outline = hits.silhouettes.setdefault(index, np.zeros(thing_map.shape, bool))
        outline[window] |= alpha > 0.5
        alpha *= inverse > hits.inverse_depth[window]
        step = (np.minimum(255 * grey, 255)[..., None] - image[window]) * alpha[..., None]
        image[window] = image[window] + step + 0.5
        np.copyto(hits.inverse_depth[window], inverse, where=alpha > 0.5)
        thing_map[window][alpha > 0.5] = index


def _thing_from_card(relief: Relief) -> np.ndarray:
    """(4, 4) from a column, a row, and metres in front of the card."""
    cos, sin, pixel = math.cos(relief.facing), math.sin(relief.facing), relief.pixel
    matrix = np.eye(4)
    matrix[:3, :3] = [[-sin * pixel, 0, cos], [cos * pixel, 0, sin], [0, -pixel, 0]]
    matrix[:3, 3] = -matrix[:3, :2] @ relief.origin
    return matrix


def _window(
    relief: Relief, camera_from_card: np.ndarray, camera: Pinhole
) -> tuple[slice, slice] | None:
    """The rows and columns that the relief may cover."""
    rows, columns = relief.alpha.shape
    depths = float(relief.bulge.min()), float(relief.bulge.max())
    corners = [(u, v, w, 1) for u in (0, columns) for v in (0, rows) for w in depths]
    x, y, z, _ = camera_from_card @ np.transpose(corners)
    if z.max() < _NEAREST:
        return None
    z = np.maximum(z, _NEAREST)
    window = tuple(
        slice(*np.searchsorted(rays, (along.min(), along.max())).tolist())
        for rays, along in ((camera.ys, y / z), (camera.xs, (x - camera.offset) / z))
    )
    return (window[0], window[1]) if all(part.start < part.stop for part in window) else None


def _sample(
    relief: Relief, camera_from_card: np.ndarray, camera: Pinhole, window: tuple[slice, slice]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grey, alpha and inverse depth in the window.

    The relief bulges along the rays of a camera between the two cameras. Each camera's ray is
    followed to it by iteration, so both images show one surface.
    """
    *axes, (u0, v0, distance) = np.linalg.inv(camera_from_card)[:3].T.astype(np.float32)
    xs, ys = camera.xs[window[1]], camera.ys[window[0], None]
    inverse = np.full((len(ys), len(xs)), 1 / max(camera_from_card[2, 3], _NEAREST), np.float32)
    for _ in range(4):
        middle = xs + np.float32(camera.offset) * inverse
        du, dv, toward = (a * middle + (b * ys + c) for a, b, c in zip(*axes, strict=True))
        reach = distance / np.maximum(-toward, 1e-3)
        u, v = u0 + reach * du, v0 + reach * dv
        bulge = cv2.remap(relief.bulge, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        inverse = 1 / np.maximum(reach * (1 - bulge / distance), _NEAREST / 2)
    grey = cv2.remap(relief.grey, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return grey, cv2.remap(relief.alpha, u, v, cv2.INTER_LINEAR), inverse
