"""Colours for the faces that the rays hit: texture, sun, shadow, reflection and sky."""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np

from .atlas import Atlas, grain_atlas, grains, pattern_atlas
from .layout import Layout
from .raycast import Hits, Pinhole
from .shadows import ShadowMap
from .world import Material, World

_BAND_PIXELS = 16_000  # shaded at a time, so that the working arrays stay in the CPU's cache
_FAR = 2000.0  # m


class Shader:
    """Shades the views of one layout; everything but reflections looks the same from each."""

    def __init__(self, world: World, layout: Layout, views: list[Hits]) -> None:
        self._light = world.light
        self._grains = grain_atlas().extended(world.grains)
        self._clouds = (*grains(), *world.grains)[world.light.clouds]
        self._world_from_camera = layout.world_from_camera.astype(np.float32)
        self._sun = (np.array(world.light.sun) @ layout.world_from_camera[:3, :3]).tolist()
        sparse = views[0].inverse_depth[::8, ::8]
        is_small = np.mean(sparse < 1 / 14) < 0.01
        self._shadows = ShadowMap(world, layout, 24.0 if is_small else 80.0)

        is_seen = np.zeros(len(layout.planes) + 1, bool)
        is_seen[0] = True  # so that the table has a column for the sky to borrow
        for hits in views:
            is_seen[hits.faces] = True
        self._column_of_face = np.cumsum(is_seen) - 1
        self._column_of_face[-1] = 0
        columns = _face_properties(layout, np.flatnonzero(is_seen[:-1]))
        self._names, self._table = list(columns), np.array(list(columns.values()), np.float32)

    def image(self, camera: Pinhole, hits: Hits, behind: Hits | None = None) -> np.ndarray:
        """(H, W, 3) uint8 BGR. `behind` is what shows through glass."""
        image = self._sky(camera)
        step = max(_BAND_PIXELS // len(camera.xs), 1)
        for top in range(0, len(camera.ys), step):
            band = slice(top, top + step)
            colours, clear = self._shade(camera, band, hits)
            if behind is not None and clear.any():
                through, _ = self._shade(camera, band, behind)
                cv2.copyTo(image[band], (behind.faces[band] < 0).view(np.uint8), through)
                colours = cv2.add(colours, (through * clear[..., None]).astype(np.uint8))
            cv2.copyTo(colours, (hits.faces[band] >= 0).view(np.uint8), image[band])
        return image

    def _shade(self, camera: Pinhole, band: slice, hits: Hits) -> tuple[np.ndarray, np.ndarray]:
        """Some rows' colours, and the share of the light from behind that each pixel passes."""
        inverse, faces = hits.inverse_depth[band], hits.faces[band]
        values = self._table.take(self._column_of_face.take(faces), axis=1, mode="wrap")
        face = dict(zip(self._names, values, strict=True))
        z = 1 / np.maximum(inverse, 1 / _FAR)
        point = [camera.xs * z + camera.offset, camera.ys[band, None] * z, z]
        pattern, grain = _textures(face, point, _pixel_angle(camera), self._grains)

        normal = [face[f"normal_{a}"] + face["curvature"] * point[i] for i, a in enumerate("xyz")]
        length = np.sqrt(_dot(normal, normal)) + 1e-6
        normal = [component / length for component in normal]
        brightness = self._illumination(face, point, normal)
        if self._light.dots:
            brightness += self._light.dots * projected_dots(point, camera)
        brightness *= 1 + face["contrast"] * (grain.astype(np.float32) - 128) * (1 / 128)

        *fixed, share = (channel.astype(np.float32) for channel in cv2.split(pattern))
        tints = (face["blue"], face["green"], face["red"])
        colours = [(fixed[i] + share * tints[i]) * brightness for i in range(3)]
        self._reflect(colours, face["gloss"], camera, point, normal)
        clear = face["clear"] * np.maximum(1 - share / 160, 0)
        return cv2.merge([cv2.convertScaleAbs(colour) for colour in colours]), clear

    def _illumination(
        self, face: dict[str, np.ndarray], point: list[np.ndarray], normal: list[np.ndarray]
    ) -> np.ndarray:
        on_map = [_dot(row, point) + row[3] for row in self._shadows.map_from_camera.tolist()]
        shade, contact = self._shadows.darkness(*on_map)
        direct = np.sqrt(np.maximum(_dot(self._sun, normal), 0)) * (1 - shade * face["shadowed"])
        ambient = 0.85 + 0.15 * _dot(self._world_from_camera[2], normal)
        return (self._light.direct * direct + self._light.ambient * ambient) * (1 - 0.8 * contact)

    def _reflect(
        self,
        colours: list[np.ndarray],
        gloss: np.ndarray,
        camera: Pinhole,
        point: list[np.ndarray],
        normal: list[np.ndarray],
    ) -> None:
        """Mix in a ragged skyline, which slides over glossy surfaces as the camera moves."""
        glossy = np.flatnonzero(gloss > 0)
        if not len(glossy):
            return
        position = np.array([component.take(glossy) for component in point])
        normals = np.array([component.take(glossy) for component in normal])
        rays = position - np.array([[camera.offset], [0], [0]], np.float32)
        rays /= np.sqrt(np.square(rays).sum(axis=0))
        cosine = (rays * normals).sum(axis=0)
        rotation = self._world_from_camera[:3]
        mirrored = rotation[:, :3] @ (rays - 2 * cosine * normals)
        x, y = rotation[:2, :3] @ position + rotation[:2, 3:]
        u, v = 50 * mirrored[1] + 9 * x, 70 * mirrored[2] + 30 * mirrored[0] + 9 * y
        ragged = _wrapped(self._clouds, u[None], v[None])[0] * np.float32(1 / 128)
        open_sky = np.clip(5 * mirrored[2] + 3.5 * ragged - 4.3, 0, 1)
        share = gloss.take(glossy) * (0.16 + 0.7 * np.clip(1 + cosine, 0, 1) ** 3)
        for colour, sky in zip(colours, self._light.haze, strict=True):
            seen = 60 * ragged * self._light.ambient + 230 * sky * open_sky
            flat = colour.reshape(-1)
            flat[glossy] += share * (seen - flat[glossy])

    def _sky(self, camera: Pinhole) -> np.ndarray:
        """Smooth enough to work out at a quarter of the size."""
        size = (len(camera.xs), len(camera.ys))
        xs = cv2.resize(camera.xs[None], (size[0] // 4 + 1, 1))
        ys = cv2.resize(camera.ys[:, None], (1, size[1] // 4 + 1))
        x, y, z = (a * xs + b * ys + c for a, b, c in self._world_from_camera[:3, :3])
        up = np.abs(z) / np.sqrt(x * x + y * y + z * z)
        scale = 25 / (np.abs(z) + 0.2)
        clouds = _wrapped(self._clouds, x * scale, y * scale) / np.float32(128)
        clear = np.clip(up * 5, 0, 1) * np.clip(2.6 - 1.8 * clouds, 0, 1)
        haze, sky = np.array(self._light.haze), np.array(self._light.sky)
        colours = np.clip(255 * (haze + clear[..., None] * (sky - haze)), 0, 255)
        return cv2.resize(colours.astype(np.uint8), size)


def _face_properties(layout: Layout, faces: np.ndarray) -> dict[str, np.ndarray]:
    """One number a face under each name."""
    table = dict(zip(Material._fields, layout.materials(faces).T, strict=True))
    solids, planes = layout.solid_of_face[faces], layout.planes[faces]
    maps, extents = layout.surface_axes(solids, layout.slots[faces])
    grain_period = table.pop("grain_period")
    for index, axis in enumerate("uv"):
        period = table.pop(f"period_{axis}")
        period = np.where(period > 0, period, extents[:, index])
        table |= {f"{axis}_{a}": maps[:, index, i] / period for i, a in enumerate("xyz1")}
        table[f"grain_{axis}"] = period / grain_period
    distance = np.where(np.abs(planes[:, 3]) < 1e-3, 1e-3, planes[:, 3])
    table["slant_x"], table["slant_y"] = planes[:, 0] / distance, planes[:, 1] / distance

    is_sphere = layout.is_sphere[solids]
    table["curvature"] = np.where(is_sphere, 1.0, table["curvature"])
    centers = layout.camera_from_cube[solids, :3, 3]
    normals = planes[:, :3] * ~is_sphere[:, None] - table["curvature"][:, None] * centers
    return table | {f"normal_{a}": normals[:, i] for i, a in enumerate("xyz")}


def _textures(
    face: dict[str, np.ndarray], point: list[np.ndarray], pixel_angle: float, grains: Atlas
) -> tuple[np.ndarray, np.ndarray]:
    """Pattern (H, W, 4) and grain (H, W), each averaged over the pixel's footprint."""
    positions, footprints = [], []
    pixel = point[2] * pixel_angle
    for axis in "uv":
        x, y, z = (face[f"{axis}_{a}"] for a in "xyz")
        position = _dot([x, y, z], point)
        across, down = x + position * face["slant_x"], y + position * face["slant_y"]
        footprints.append(np.maximum(np.abs(across), 0.7 * np.abs(down)) * pixel)
        positions.append(position + face[f"{axis}_1"])
    (u, v), (du, dv), su, sv = positions, footprints, face["grain_u"], face["grain_v"]
    pattern = pattern_atlas().sample(face["pattern"], u, v, du, dv)
    return pattern, grains.sample(face["grain"], u * su, v * sv, du * su, dv * sv)


def _dot(a: list | np.ndarray, b: list[np.ndarray]) -> np.ndarray:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _pixel_angle(camera: Pinhole) -> float:
    return float(camera.xs[-1] - camera.xs[0]) / max(len(camera.xs) - 1, 1)


def _wrapped(tile: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return cv2.remap(tile, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


@cache
def _dot_pattern() -> np.ndarray:
    spots = (np.random.default_rng(4).random((512, 512)) < 0.012).astype(np.float32)
    return np.minimum(cv2.GaussianBlur(spots, (0, 0), 1.0) * 7, 1)


def projected_dots(point: list[np.ndarray], camera: Pinhole) -> np.ndarray:
    """The light of a projector between the cameras, at x, y and z; up to 1 at a metre."""
    scale = 1 / (point[2] * _pixel_angle(camera))
    return _wrapped(_dot_pattern(), point[0] * scale, point[1] * scale) / (0.5 + 0.5 * point[2])
