"""Draw the README's picture: what the default weights make of one generated stereo pair.

The scene is laid out here, and is none that training draws. All that is drawn over it comes from
the Detector, which is given the two noisy images and the camera's calibration and mounting.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from stereo3d_ros import Detector, Mounting, Occupancy, Scene, StereoRig
from stereo3d_ros.drawing import camera_view, style
from stereo3d_ros.geometry import project, transform_points
from stereo3d_ros.synthetic import materials, props
from stereo3d_ros.synthetic.people import pedestrian
from stereo3d_ros.synthetic.render import render
from stereo3d_ros.synthetic.seeds import FIRST_TEST_SEED
from stereo3d_ros.synthetic.warehouse import pallet
from stereo3d_ros.synthetic.world import CUBE, Thing, World, pose, standing

RIG = StereoRig(500, 500, 479.5, 269.5, 0.12, 960, 540, mounting=Mounting(1.1, pitch=0.2))
VOXEL, REACH = 0.1, 8.0  # m
DOCK_HEIGHT = 1.1  # m
FREE, OBSTACLE, DROP = (110, 190, 70), style.OCCUPIED, (0, 150, 255)
TEXT = 24  # px


def loading_dock(seed: int) -> World:
    """A dock with people on it. On the right it ends above a yard."""
    rng = np.random.default_rng(FIRST_TEST_SEED + seed)
    concrete = materials.textured(rng, (0.6, 0.62, 0.63), "mottled", 5, 0.25)
    slabs = [
        ((40, 20, DOCK_HEIGHT), concrete, (10, 9.6, -DOCK_HEIGHT)),
        ((8, 20, DOCK_HEIGHT), concrete, (-0.6, -10.4, -DOCK_HEIGHT)),
        ((90, 90, 1), materials.asphalt(rng), (20, 0, -DOCK_HEIGHT - 1)),
    ]
    things = [Thing([standing(CUBE, *slab)], is_ground=True) for slab in slabs]
    placed = [
        (pedestrian(rng, 0.35), pose(3.7, 1.35, 0, -1.2)),
        (pedestrian(rng, 0.35), pose(5.2, 0.5, 0, 2.4)),
        (pedestrian(rng, 0.3), pose(6.3, 1.5, 0, 1.6)),
        (pallet(rng), pose(4.6, 3.2)),
        (props.building(rng, 30, 8), pose(12, 9)),
        (props.building(rng, 24, 8), pose(22, 2, -DOCK_HEIGHT, math.pi / 2)),
        (props.building(rng, 20, 8), pose(26, -21, -DOCK_HEIGHT, math.pi / 2)),
        (props.tree(rng), pose(16, -10, -DOCK_HEIGHT)),
    ]
    things += [replace(thing, pose=where) for thing, where in placed]
    light = materials.daylight(rng)._replace(sun=(-0.48, -0.36, 0.8), direct=0.65, ambient=0.6)
    return World(things, light)


def cell_colours(scene: Scene) -> np.ndarray:
    """(nx, ny, 3) BGR of the BEV's cells."""
    cells = scene.occupancy.from_above()
    colours = np.full((*cells.shape, 3), style.UNKNOWN, np.uint8)
    colours[cells == Occupancy.FREE] = FREE
    colours[cells == Occupancy.OCCUPIED] = OBSTACLE
    i, j, _ = scene.occupancy.grid.indices(scene.occupancy.drops()).T
    colours[i, j] = DROP
    return colours


def through_the_camera(left: np.ndarray, scene: Scene) -> np.ndarray:
    """The left image, with the free cells and the drops' edges laid on the ground."""
    grid, colours = scene.occupancy.grid, cell_colours(scene)
    optical_from_ground = scene.rig.mounting.optical_from_ground
    square = np.array([(-1, -1, 0), (-1, 1, 0), (1, 1, 0), (1, -1, 0)]) * grid.voxel / 2
    depth, view = scene.depth(), left
    for colour, opacity in ((FREE, 0.4), (DROP, 0.85)):
        painted, distance = view.copy(), np.zeros(depth.shape, np.float32)
        for i, j in np.argwhere((colours == colour).all(axis=2)):
            corners = grid.centers((i, j, 0)) * (1, 1, 0) + square
            corners = transform_points(optical_from_ground, corners)
            pixels = np.rint(project(corners, scene.rig.left_projection)).astype(np.int32)
            cv2.fillConvexPoly(painted, pixels, colour)
            cv2.fillConvexPoly(distance, pixels, float(corners[:, 2].min()))
        is_hidden = depth < 0.9 * distance
        painted[is_hidden] = view[is_hidden]
        view = cv2.addWeighted(painted, opacity, view, 1 - opacity, 0)
    return camera_view(view, scene)


def from_above(scene: Scene, side: int) -> np.ndarray:
    """The BEV, with the camera at the bottom and looking up."""
    scale, camera = side / REACH, np.array([side / 2, side - 10])

    def pixels(points: np.ndarray) -> np.ndarray:
        return camera - points[..., 1::-1] * scale

    grid = scene.occupancy.grid
    (u, v), step = pixels(grid.centers((0, 0, 0))), grid.voxel * scale
    to_view = np.array([[-step, 0, u], [0, -step, v]])
    view = cv2.warpAffine(
        cell_colours(scene),
        to_view,
        (side, side),
        flags=cv2.INTER_NEAREST,
        borderValue=style.UNKNOWN,
    )
    for radius in range(2, int(REACH), 2):
        cv2.circle(view, camera.astype(int), round(radius * scale), style.FAINT, 1, cv2.LINE_AA)
        corner = pixels(radius * np.array([math.cos(0.6), -math.sin(0.6)]))
        style.write(view, f"{radius} m", corner, TEXT * 3 // 4, plate=style.UNKNOWN)
    for corners, label in zip(scene.boxes.corners(), scene.boxes.labels, strict=True):
        style.lines(view, [pixels(corners[[0, 1, 2, 3, 0]])], style.colour_of(label), 2)
    style.fill(view, camera + np.array([(0, -14), (-8, 6), (8, 6)]), style.TEXT)
    return view


def legend(width: int) -> np.ndarray:
    strip, left = np.full((TEXT * 3 // 2, width, 3), style.UNKNOWN, np.uint8), TEXT // 2
    colours = {"person": style.colour_of("Pedestrian"), "drop": DROP, "free": FREE}
    for name, colour in (colours | {"obstacle": OBSTACLE, "unknown": style.UNKNOWN}).items():
        swatch = (left, TEXT // 2), (left + TEXT // 2, TEXT)
        cv2.rectangle(strip, *swatch, colour, cv2.FILLED)
        cv2.rectangle(strip, *swatch, style.FAINT)
        left += TEXT + style.write(strip, name, (left + TEXT // 2, TEXT // 4), TEXT)
    return strip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/dock.jpg")
    parser.add_argument("--seed", type=int, default=0, help="other people and textures")
    args = parser.parse_args()
    pair, noise = render(loading_dock(args.seed), RIG), np.random.default_rng(0)
    left, right = (
        np.clip(image + noise.normal(0, 2, (*image.shape[:2], 1)), 0, 255).astype(np.uint8)
        for image in (pair.left, pair.right)
    )
    with Detector(voxel=VOXEL) as detector:
        scene = detector(left, right, RIG)
    views = np.hstack([through_the_camera(left, scene), from_above(scene, RIG.height)])
    if not cv2.imwrite(str(args.out), np.vstack([views, legend(views.shape[1])])):
        raise SystemExit(f"Cannot write {args.out}. Give --out in a folder that exists.")
    print(f"Wrote {args.out}: {len(scene.boxes)} boxes, {len(scene.occupancy.drops())} drop cells")


if __name__ == "__main__":
    main()
