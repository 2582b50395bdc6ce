"""The left camera's frustum: planes of equal depth over maps of a quarter of the image's size.

Projections are (B, 2, 3, 4), from a voxel's index to the left and the right image.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_export.sampling import sample_frustum
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt.occupancy_head import pixel_centres, pixel_to_volume
from stereo3d_ros.geometry import VoxelGrid


class Planes(NamedTuple):
    """`count` planes, each in the middle of a slab `step` metres thick, from `near` on."""

    near: float
    step: float
    count: int  # type: ignore[assignment]

    @classmethod
    def over(cls, grid: VoxelGrid, voxels: int = 1) -> "Planes":
        """Through the grid's length, one for every `voxels` voxels."""
        return cls(grid.origin[0], grid.voxel * voxels, grid.shape[0] // voxels)

    def depths(self, device: torch.device | None = None) -> Tensor:
        """(count,) metres."""
        return (torch.arange(self.count, device=device).float() + 0.5) * self.step + self.near


def focal_baseline(projections: Tensor) -> Tensor:
    """(B, 1, 1, 1): depth times disparity."""
    return (projections[:, 0, 0, 3] - projections[:, 1, 0, 3]).reshape(-1, 1, 1, 1)


def to_map(projection: Tensor, stride: int) -> Tensor:
    """(B, 3, 4) to an image's pixels -> to the entries of a map with that stride."""
    centre = (stride - 1) / 2
    rows = (projection[:, :2] - centre * projection[:, 2:]) / stride
    return torch.cat([rows, projection[:, 2:]], 1)


def swept(features: Tensor, stride: int, disparities: Tensor) -> Tensor:
    """One camera's (B, C, H / stride, W / stride) -> (B, C, D, H / 4, W / 4).

    Each entry is read that plane's disparity to its left; `disparities` is (B, D, 1, 1) pixels.
    """
    rows, columns = (
        torch.arange(size * stride // STRIDE, device=features.device).float() + 0.5
        for size in features.shape[2:]
    )
    # Lengths as tensors keep the exported graph free of the example's size.
    x = (columns - disparities / STRIDE) * (2 / (columns[-1] + 0.5)) - 1
    y = rows[:, None] * (2 / (rows[-1] + 0.5)) - 1
    grid = torch.stack([x + y * 0, y + x * 0], -1)
    samples = F.grid_sample(features.float(), grid.flatten(1, 2), align_corners=False)
    return samples.unflatten(2, (disparities.shape[1], -1)).to(features.dtype)


def to_voxels(frustum: Tensor, planes: Planes, projections: Tensor, grid: VoxelGrid) -> Tensor:
    """(B, C, D, H / 4, W / 4) -> (B, C, nz, nx, ny), trilinearly."""
    spacing = projections.new_tensor([[-planes.near / planes.step - 0.5, 1 / planes.step, 0]])
    left = to_map(projections[:, 0], STRIDE)
    return sample_frustum(frustum, left, spacing.expand(len(left), 3), grid.shape)


def to_frustum(
    volume: Tensor, planes: Planes, projections: Tensor, image: Tensor, shift: float = 0.0
) -> Tensor:
    """(B, C, nz, nx, ny) -> (B, C, D, H / 4, W / 4) over a (B, H, W, ...) image; 0 outside.

    The rays pass `shift` pixels to the right of the entries' centres, and as far below.
    """
    u, v = pixel_centres(image.shape[1] // STRIDE, image.shape[2] // STRIDE, volume.device)
    matrix = pixel_to_volume(projections)[..., None, None, None]
    per_u, per_v, camera, offset = matrix[:, :3].unbind(2)
    rays = per_u * (u + shift) + (per_v * (v + shift) + offset)
    cells = rays * planes.depths(volume.device)[:, None, None] + camera / matrix[:, 3:, 2]
    i, j, k = cells.unbind(1)
    nz, nx, ny = volume.shape[2:]
    if torch.onnx.is_in_onnx_export():
        return _layer_by_layer(volume, i, 2 / ny * j - 1, k)
    grid = torch.stack([2 / ny * j, 2 / nx * i, 2 / nz * k], -1) - 1
    return F.grid_sample(volume.float(), grid, align_corners=False).to(volume.dtype)


def _layer_by_layer(volume: Tensor, i: Tensor, across: Tensor, k: Tensor) -> Tensor:
    """TensorRT samples only images, so lay the heights end to end with zeros between them."""
    nz, nx, _ = volume.shape[2:]
    tall = F.pad(volume, (0, 0, 1, 1, 1, 1)).flatten(2, 3)
    layer = (k + 0.5).clamp(0, nz + 1)
    below = layer.floor().clamp(max=nz)
    row = below * (nx + 2) + (i + 1).clamp(0.5, nx + 1.5)

    def sampled(rows: Tensor) -> Tensor:
        grid = torch.stack([across, 2 / tall.shape[2] * rows - 1], -1).flatten(1, 2)
        return F.grid_sample(tall, grid, align_corners=False).unflatten(2, (i.shape[1], -1))

    share = (layer - below)[:, None]
    return sampled(row) * (1 - share) + sampled(row + (nx + 2)) * share
