"""Turn a world into a stereo pair with its exact depth and boxes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Boxes, Mounting, StereoRig

from .layout import Layout
from .raycast import Hits, Pinhole, cast, ray_bounds
from .reliefs import paste_reliefs
from .shading import Shader
from .world import Thing, World, pose


@dataclass(frozen=True, eq=False)
class GeneratedScene:
    """A rectified pair and its truth. Masks belong to the left view."""

    left: np.ndarray  # (H, W, 3) uint8 BGR
    right: np.ndarray
    depth: np.ndarray  # (H, W) float32 metres along the optical axis; inf for the sky
    right_depth: np.ndarray
    rig: StereoRig  # with its mounting
    boxes: Boxes  # ground frame; every labelled object that shows in the left view
    visibility: np.ndarray  # (N,) the share of each object that is in the image and not hidden
    instances: np.ndarray  # (H, W) int16 index into boxes, or -1
    ground: np.ndarray  # (H, W) bool: road, pavement, grass or floor
    track_ids: np.ndarray  # (N,) an object keeps its id through a drive; -1 in single scenes
    world_from_optical: np.ndarray  # (4, 4) the left camera's pose
    time: float = 0.0  # seconds into a drive


def mounting_of(rig: StereoRig) -> Mounting:
    if rig.mounting is None:
        raise Stereo3DError(
            "A scene needs a rig with a mounting: pass rig.with_mounting(Mounting(height))."
        )
    return rig.mounting


class _Picture(NamedTuple):
    """What one camera sees."""

    image: np.ndarray  # (H, W, 3) uint8 BGR
    hits: Hits
    things: np.ndarray  # (H, W) index into the world's things; one past the last for the sky


def render(world: World, rig: StereoRig, time: float = 0.0) -> GeneratedScene:
    labelled = frozenset(index for index, thing in enumerate(world.things) if thing.label)
    layout, left, right = _pictures(world, rig, labelled)
    is_ground = np.array([thing.is_ground for thing in world.things] + [False])
    if world.floor_shine:
        _mirror_in_floor(
            world, rig, [(view.image, is_ground[view.things]) for view in (left, right)]
        )

    pixels = np.bincount(left.things.ravel(), minlength=len(world.things))
    shown = [index for index in sorted(labelled) if pixels[index]]
    box_of_thing = np.full(len(world.things) + 1, -1, np.int16)
    box_of_thing[shown] = np.arange(len(shown))
    visibility = [
        pixels[index]
        / np.count_nonzero(left.hits.silhouettes[index])
        * _in_view(layout, index, _pinhole(rig, -1, rig.cx))
        for index in shown
    ]
    return GeneratedScene(
        left=left.image,
        right=right.image,
        depth=_depth(left.hits),
        right_depth=_depth(right.hits),
        rig=rig,
        boxes=_boxes([world.things[i] for i in shown], np.linalg.inv(world.world_from_ground)),
        visibility=np.array(visibility, np.float32),
        instances=box_of_thing[left.things],
        ground=is_ground[left.things],
        track_ids=np.array([world.things[index].track_id for index in shown], int),
        world_from_optical=world.world_from_ground @ mounting_of(rig).ground_from_optical,
        time=time,
    )


def _pictures(
    world: World, rig: StereoRig, outlined: frozenset[int]
) -> tuple[Layout, _Picture, _Picture]:
    """The left picture has the silhouettes of the outlined things."""
    world_from_optical = world.world_from_ground @ mounting_of(rig).ground_from_optical
    camera_from_world = np.linalg.inv(world_from_optical @ pose(rig.baseline / 2, 0))
    layout = Layout(world, camera_from_world)
    cameras = (
        _pinhole(rig, -1, rig.cx),
        _pinhole(rig, 1, rig.cx if rig.right_cx is None else rig.right_cx),
    )
    layers = []
    for camera, wanted in zip(cameras, (outlined, frozenset[int]()), strict=True):
        fine, behind = (
            cast(layout, camera.doubled(), layout.is_drawn & ~layout.is_glazed, wanted),
            None,
        )
        if layout.is_glazed.any():
            behind = fine.halved()
            fine = cast(layout, camera.doubled(), layout.is_glazed, wanted).over(fine)
        layers.append((fine.faces, fine.halved(), behind))
    shader = Shader(world, layout, [hits for _, *both in layers for hits in both if hits])

    thing_of_face = np.append(layout.thing_of_solid[layout.solid_of_face], len(world.things))
    pictures = []
    for camera, (fine_faces, hits, behind) in zip(cameras, layers, strict=True):
        image = _soften_edges(shader.image(camera, hits, behind), fine_faces)
        pictures.append(_Picture(image, hits, thing_of_face[hits.faces]))
        paste_reliefs(world, camera_from_world, camera, *pictures[-1])
    return layout, pictures[0], pictures[1]


def _mirror_in_floor(
    world: World, rig: StereoRig, images_and_floors: list[tuple[np.ndarray, np.ndarray]]
) -> None:
    """Mix in the view from under the floor. It has the disparity of what it shows."""
    from_below = replace(
        world,
        things=[thing for thing in world.things if not thing.is_ground],
        world_from_ground=np.diag([1.0, 1, -1, 1]) @ world.world_from_ground,
    )
    _, *mirrored = _pictures(from_below, rig, frozenset())
    for (image, floor), seen in zip(images_and_floors, mirrored, strict=True):
        blurred = cv2.GaussianBlur(seen.image, (0, 0), 0.25 / world.floor_shine)
        mixed = cv2.addWeighted(image, 1 - world.floor_shine, blurred, world.floor_shine, 0)
        cv2.copyTo(mixed, floor.view(np.uint8), image)


def _pinhole(rig: StereoRig, side: int, cx: float) -> Pinhole:
    xs, ys = (np.arange(rig.width) - cx) / rig.fx, (np.arange(rig.height) - rig.cy) / rig.fy
    return Pinhole(side * float(rig.baseline) / 2, xs.astype(np.float32), ys.astype(np.float32))


def _soften_edges(image: np.ndarray, doubled_faces: np.ndarray) -> np.ndarray:
    """Mix the pixels that an outline crosses, so that its position has sub-pixel disparity."""
    before, between, after = doubled_faces[:, :-2:2], doubled_faces[:, 1::2], doubled_faces[:, 2::2]
    softened = image.copy()
    for crossed, own, other in ((between == after, 0, 1), (between == before, 1, 0)):
        rows, columns = np.nonzero(crossed & (before != after))
        step = image[rows, columns + other].astype(np.int16) - softened[rows, columns + own]
        softened[rows, columns + own] = softened[rows, columns + own] + (step + 2) // 4
    return softened


def _depth(hits: Hits) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / hits.inverse_depth


def _in_view(layout: Layout, thing: int, camera: Pinhole) -> float:
    """The share of a thing's image rectangle that lies inside the image."""
    lows, highs = ray_bounds(layout.corners[layout.thing_of_solid == thing] - (camera.offset, 0, 0))
    low, high = lows.min(axis=0), highs.max(axis=0)
    inside = np.minimum(high, (camera.xs[-1], camera.ys[-1])) - np.maximum(
        low, (camera.xs[0], camera.ys[0])
    )
    return float(np.prod(np.maximum(inside, 0) / (high - low)))


def _boxes(things: list[Thing], ground_from_world: np.ndarray) -> Boxes:
    if not things:
        return Boxes.empty()
    centers, sizes, yaws = [], [], []
    for thing in things:
        (low, high), matrix = thing.bounds(), ground_from_world @ thing.pose
        centers.append(matrix[:3] @ (*(low + high) / 2, 1))
        sizes.append(high - low)
        yaws.append(math.atan2(matrix[1, 0], matrix[0, 0]))
    labels = np.array([thing.label for thing in things])
    return Boxes(np.array(centers), np.array(sizes), np.array(yaws), np.ones(len(things)), labels)
