"""Occupancy: the volume judges each seen point, and those that pass mark their voxel.

Marking voxels from pixels keeps poles and kerbs that fall between the volume's samples, and lets
the caller choose any voxel size.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.plume_rt.box_head import CELL_VOXELS
from stereo3d_models.plume_rt.matcher import STRIDE

_DISPARITY_ERROR = 0.2  # pixels
_MAX_SPREAD = 0.35  # metres


def pixel_centres(height: int, width: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Image columns (w,) and rows (h, 1) of the entries of a map of that size."""
    rows, columns = (
        torch.arange(size, device=device).float() * STRIDE + (STRIDE - 1) / 2
        for size in (height, width)
    )
    return columns, rows[:, None]


def locate(disparity: Tensor, pixel_to_voxel: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    """(B, 1, h, w) disparity -> each point's voxel (B, 3, h, w), and 1 where it is in the grid.

    `pixel_to_voxel` (B, 4, 4) takes (u, v, disparity, 1) to homogeneous grid coordinates.
    """
    u, v = pixel_centres(disparity.shape[2], disparity.shape[3], disparity.device)
    per_u, per_v, per_disparity, offset = pixel_to_voxel[..., None, None].unbind(2)
    points = per_u * u + (per_v * v + offset) + per_disparity * disparity.clamp(min=0.1)
    cells = (points[:, :3] / points[:, 3:]).floor()
    inside = torch.minimum(cells.clamp(min=0), shape.reshape(1, 3, 1, 1) - 1)
    return inside, ((inside - cells).abs().sum(1, keepdim=True) < 0.5).float()


def pixel_to_volume(projections: Tensor) -> Tensor:
    """Invert (B, 2, 3, 4) projections into `locate`'s matrix; ONNX has no matrix inverse."""
    left = projections[:, 0]
    a, b, c = left[:, :, :3].unbind(1)
    adjugate = torch.stack([_cross(b, c), _cross(c, a), _cross(a, b)], 2)
    inverse = adjugate / (a * adjugate[:, :, 0]).sum(1).reshape(-1, 1, 1)
    camera = 0.5 - (inverse * left[:, None, :, 3]).sum(2, keepdim=True)
    per_disparity = 1 / (left[:, :1, 3:] - projections[:, 1, :1, 3:])
    zero = per_disparity * 0
    top = torch.cat([inverse[:, :, :2], camera * per_disparity, inverse[:, :, 2:]], 2)
    return torch.cat([top, torch.cat([zero, zero, per_disparity, zero], 2)], 1)


def _cross(a: Tensor, b: Tensor) -> Tensor:
    (ax, ay, az), (bx, by, bz) = a.unbind(1), b.unbind(1)
    return torch.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx], 1)


class OccupancyHead(nn.Module):
    """For each voxel of the volume, the odds that a surface seen in it is really there."""

    def __init__(self, channels: int, heights: int) -> None:
        super().__init__()
        self.output = nn.Conv2d(channels, heights * CELL_VOXELS**2, 1)
        self.output.weight.data *= 0.1

    def forward(self, features: Tensor, surface: Tensor, projections: Tensor) -> Tensor:
        """(B, 1, h, w) logits that each pixel's point is occupied space.

        Outside the volume the matcher's confidence stands alone.
        """
        volume = F.pixel_shuffle(self.output(features).float(), CELL_VOXELS)
        nz, nx, ny = (int(size) for size in volume.shape[1:])
        shape = torch.tensor([nx, ny, nz], dtype=torch.float32, device=volume.device)
        cells, inside = locate(surface[:, :1], pixel_to_volume(projections), shape)
        index = (cells[:, 2] * nx + cells[:, 0]) * ny + cells[:, 1]
        verdict = volume.flatten(1).gather(1, index.flatten(1).long()).reshape_as(inside)
        return surface[:, 1:2] + verdict * inside


def thickened(disparity: Tensor, focal_baseline: Tensor) -> Tensor:
    """Move neighbouring entries of a (..., h, w) map nearer and further in turn.

    A surface may lie anywhere within its depth's error, so it should fill that much of the grid.
    """
    rows, columns = (
        1 - 2 * (torch.arange(size, device=disparity.device) % 2).float()
        for size in disparity.shape[-2:]
    )
    spread = (disparity * disparity * (_MAX_SPREAD / focal_baseline)).clamp(max=_DISPARITY_ERROR)
    return disparity + spread * (rows[:, None] * columns)


def occupied_voxels(
    disparity: Tensor, kept: Tensor, pixel_to_voxel: Tensor, shape: Tensor
) -> Tensor:
    """One frame's (1, 1, h, w) maps -> (h, w) flat indices into the caller's grid, or -1."""
    cells, inside = locate(disparity, pixel_to_voxel[None], shape)
    index = (cells[0, 0] * shape[1] + cells[0, 1]) * shape[2] + cells[0, 2]
    return ((index + 1) * (inside * kept.float())[0, 0] - 1).int()
