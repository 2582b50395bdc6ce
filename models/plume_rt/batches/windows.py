"""Randomly placed windows of the volume, with their truth, to train the volume's heads on."""

from typing import NamedTuple

import cv2
import numpy as np

from stereo3d_models.data.sample import IGNORED, Array
from stereo3d_models.plume_rt.batches.matcher_outputs import MatcherOutput
from stereo3d_models.plume_rt.box_head import BOX_CHANNELS, CELL_VOXELS
from stereo3d_models.plume_rt.config import PlumeRTConfig
from stereo3d_ros.geometry import Boxes, Mounting, project, rigid, transform_points


class VolumeWindow(NamedTuple):
    """One entry of a batch. Cells are 2x2 voxels, and all is float32."""

    surface: Array  # (3, h, w)
    disparity: Array  # (h, w)
    projections: Array  # (2, 3, 4) voxel index -> left and right pixel
    heat: Array  # (classes, cells, cells): 1 at a centre, falling off around it
    judged: Array  # (cells, cells): 0 where a detection is neither right nor wrong
    boxes: Array  # (BOX_CHANNELS - 1, cells, cells)
    box_weight: Array  # (cells, cells)

    def padded(self, height: int, width: int) -> "VolumeWindow":
        """With maps of that size, in which nothing is seen past the image's edge."""
        margins = (0, height - self.disparity.shape[0]), (0, width - self.disparity.shape[1])
        surface = np.pad(self.surface, ((0, 0), *margins), constant_values=-20)
        surface[0] = surface[0].clip(min=0)
        return self._replace(surface=surface, disparity=np.pad(self.disparity, margins))


def random_window(
    matched: MatcherOutput, network: PlumeRTConfig, side: int, rng: np.random.Generator
) -> VolumeWindow:
    """Turn, shift, scale and mirror a grid of `side` voxels, and mount the camera a little off."""
    rig, boxes = matched.rig, matched.boxes
    assert rig.mounting is not None
    scale, mirror, turn = rng.uniform(0.94, 1.06), rng.choice([-1, 1]), rng.normal(0, 0.15)
    error = Mounting(0, rng.normal(0, 0.012), rng.normal(0, 0.022))
    tilt = error.ground_from_optical @ Mounting(0).optical_from_ground
    cos, sin = np.cos(turn), np.sin(turn)
    linear = np.diag([1, mirror, 1]) @ [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]] @ tilt[:3, :3]
    extent = side * network.volume_voxel
    reach = min(network.volume_shape[0] * network.volume_voxel, rig.trusted_range * 2.5)
    start = rng.uniform(-0.4 * extent, max(reach - 0.7 * extent, 0)) if reach > extent else 0
    shift = (
        rng.uniform(0, 1) - max(start, 0),
        extent * (0.5 + rng.normal(0, 0.12)),
        rng.normal(0, 0.12) - network.volume_origin[2],
    )
    window_from_ground = rigid(linear * scale, shift)
    from_index = rigid(np.eye(3) * network.volume_voxel, np.full(3, network.volume_voxel / 2))
    optical = rig.mounting.optical_from_ground @ np.linalg.inv(window_from_ground) @ from_index
    projections = np.stack([rig.left_projection @ optical, rig.right_projection @ optical])

    moved = Boxes(
        transform_points(window_from_ground, boxes.centers),
        boxes.sizes * scale,
        (boxes.yaws + turn) * mirror,
        boxes.scores,
        boxes.labels,
    )
    cells = side // CELL_VOXELS
    heat, judged, values, weight = _targets(moved, network, cells)
    judged *= _labelled_cells(matched.unlabelled_areas, projections[0], network, cells)
    arrays = (_doubted(matched.surface, rng), matched.disparity, projections)
    return VolumeWindow(
        *(np.asarray(a, np.float32) for a in (*arrays, heat, judged, values, weight))
    )


def _doubted(surface: Array, rng: np.random.Generator) -> Array:
    """Disturb a matching as an unseen street would; the matcher knows its training frames well."""
    surface = surface.astype(np.float32)
    height, width = surface.shape[1:]
    strengths = rng.uniform(0, 1, 3) * (0.12, 0.8, 3.0)
    for channel, strength in zip(surface, strengths, strict=True):
        blotches = rng.normal(0, strength, (height // 12 + 2, width // 16 + 2)).astype(np.float32)
        channel += cv2.resize(blotches, (width, height))
    if rng.random() < 0.25:
        surface[2] = rng.uniform(-4, 0)
    return surface


def _targets(boxes: Boxes, network: PlumeRTConfig, cells: int) -> tuple[Array, Array, Array, Array]:
    cell = network.volume_voxel * CELL_VOXELS
    heat = np.zeros((len(network.classes), cells, cells), np.float32)
    judged = np.ones((cells, cells), np.float32)
    values = np.zeros((BOX_CHANNELS - 1, cells, cells), np.float32)
    weight = np.zeros((cells, cells), np.float32)
    for (x, y, z, *size, yaw), label in zip(boxes.to_array(), boxes.labels, strict=True):
        row, column = int(x // cell), int(y // cell)
        rows, columns = (np.arange(max(n - 2, 0), min(n + 3, cells)) for n in (row, column))
        near = np.ix_(rows, columns)
        if label == IGNORED or not (0 <= row < cells and 0 <= column < cells):
            judged[near] = 0
            continue
        dx, dy = np.meshgrid(x / cell - rows - 0.5, y / cell - columns - 0.5, indexing="ij")
        spread = np.clip(np.sqrt(size[0] * size[1]) / 3.2, 0.5, 0.9)
        bump = np.exp((dx**2 + dy**2) / (-2 * spread**2))
        plane = heat[network.classes.index(label)]
        plane[near] = np.maximum(plane[near], np.minimum(bump, 0.99))
        plane[row, column] = 1
        share = np.where(bump > 0.15, bump, 0)
        share /= share.sum()
        turns = np.cos(2 * yaw), np.sin(2 * yaw), np.cos(yaw), np.sin(yaw)
        ours = np.broadcast_arrays(dx, dy, z, *np.log(np.maximum(size, 0.05)), *turns)
        values[:, near[0], near[1]] = np.where(
            share > weight[near], ours, values[:, near[0], near[1]]
        )
        weight[near] = np.maximum(weight[near], share)
    return heat, judged, values, weight


def _labelled_cells(areas: Array, projection: Array, network: PlumeRTConfig, cells: int) -> Array:
    """False where an object standing in the cell would show in an area that has no labels."""
    i, j = (np.indices((cells, cells)) + 0.5) * CELL_VOXELS - 0.5
    k = np.full_like(i, (0.8 - network.volume_origin[2]) / network.volume_voxel)
    index = np.stack([i, j, k], -1)
    u, v = np.moveaxis(project(index, projection), -1, 0)[..., None]
    metre = np.linalg.norm(projection[1, 2]) / network.volume_voxel
    metre = metre / np.maximum(index @ projection[2, :3] + projection[2, 3], 0.1)[..., None]
    left, top, right, bottom = areas.T
    inside = (u > left) & (u < right) & (v > top - metre) & (v < bottom + metre)
    return np.asarray(~(inside & (metre < 1.5 * (bottom - top))).any(-1))
