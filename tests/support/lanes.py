"""Reading a lane out of a scene, and pasting flat things across one."""

import cv2
import numpy as np


def cells(scene, near, far, half_width):
    """(along, across) states of the BEV between two ranges."""
    grid = scene.occupancy.grid
    x, y = (grid.origin[k] + (np.arange(grid.shape[k]) + 0.5) * grid.voxel for k in (0, 1))
    return scene.occupancy.from_above()[np.ix_((x > near) & (x < far), np.abs(y) < half_width)]


def grain(shape, seed=0):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), 2)
    return 128 + 45 * noise / noise.std()


def pasted(pair, ahead, half_width, heights, look):
    """A level camera's grey pair, with an upright card `ahead` metres off.

    `look(metres across)` gives its grey levels and its opacity.
    """
    *images, rig = pair
    v, u = np.mgrid[: rig.height, : 2 * rig.width]
    across = (u - rig.cx) * ahead / rig.fx
    up = rig.mounting.height - (v - rig.cy) * ahead / rig.fy
    grey, opacity = look(across)
    opacity = opacity * (np.abs(across) < half_width) * (up > heights[0]) * (up < heights[1])
    covered = []
    for image, shift in zip(images, (0, rig.fx * rig.baseline / ahead), strict=True):
        move = np.float32([[1, 0, -shift], [0, 1, 0]])
        card, alpha = (
            cv2.warpAffine(np.float32(layer + 0 * u), move, image.shape[::-1])
            for layer in (grey, opacity)
        )
        covered.append((image * (1 - alpha) + card * alpha).clip(0, 255).astype(np.uint8))
    return *covered, rig
