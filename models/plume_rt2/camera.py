"""The graph's camera matrices, in metres."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_ros.geometry import VoxelGrid


class Cameras(NamedTuple):
    """A batch of left cameras. No product here is a MatMul, which a GPU may round to TF32."""

    projection: Tensor  # (B, 3, 4) from the ground frame to (u z, v z, z)
    focal: Tensor  # (B, 1) pixels
    focal_baseline: Tensor  # (B, 1) pixels x metres

    @classmethod
    def of(cls, projections: Tensor, grid: VoxelGrid) -> "Cameras":
        """From the graph's (B, 2, 3, 4), which start at the volume's voxel index."""
        left, right = projections.unbind(1)
        x, y, z, offset = left.unbind(2)
        first = [origin / grid.voxel + 0.5 for origin in grid.origin]
        offset = offset - x * first[0] - y * first[1] - z * first[2]
        turn = left[..., :3] / grid.voxel
        rows, forward = turn[:, 1], turn[:, 2]
        centre = (rows * forward).sum(1, keepdim=True)
        focal = ((rows * rows).sum(1, keepdim=True) - centre * centre).sqrt()
        return cls(torch.cat([turn, offset[..., None]], 2), focal, (left - right)[:, 0, 3:])

    def scaled(self, factor: float) -> "Cameras":
        """Those that take the same pictures of a world that is `factor` times as large."""
        turn, offset = self.projection.split([3, 1], 2)
        projection = torch.cat([turn, offset * factor], 2)
        return Cameras(projection, self.focal, self.focal_baseline * factor)

    def project(self, points: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(B, N, 3) in the ground frame -> (B, N) each: u, v, and a depth of at least 0.3 m."""
        matrix = self.projection[:, None]
        u, v, depth = ((matrix[..., :3] * points[:, :, None]).sum(3) + matrix[..., 3]).unbind(2)
        depth = depth.clamp(min=0.3)
        return u / depth, v / depth, depth

    def unproject(self, u: Tensor, v: Tensor, depth: Tensor) -> Tensor:
        """(B, N) each -> (B, N, 3) in the ground frame."""
        scaled = torch.stack([u * depth, v * depth, depth], 2) - self.projection[:, None, :, 3]
        # ONNX has no inverse. Less their part along the axis, the rows are at right angles.
        rows = self.projection[..., :3]
        forward = rows[:, 2:]
        centres = (rows[:, :2] * forward).sum(2, keepdim=True)
        axes = rows[:, :2] - centres * forward
        sideways = scaled[..., :2] - scaled[..., 2:] * centres.transpose(1, 2)
        axes = axes / (axes * axes).sum(2, keepdim=True)
        return (sideways[..., None] * axes[:, None]).sum(2) + scaled[..., 2:] * forward


def sample_at(maps: Tensor, u: Tensor, v: Tensor, stride: int) -> Tensor:
    """(B, C, h, w) maps at image columns (B, N, 1, X) and rows (B, N, Y, 1) -> (B, C, N, Y, X)."""
    # Lengths as tensors keep the exported graph free of the example's size.
    height, width = (
        (torch.arange(size, device=maps.device).float()[-1] + 1) * stride for size in maps.shape[2:]
    )
    x, y = (2 * u + 1) / width - 1, (2 * v + 1) / height - 1
    grid = torch.stack(torch.broadcast_tensors(x, y), 4)
    return F.grid_sample(maps, grid.flatten(1, 2), align_corners=False).unflatten(
        2, grid.shape[1:3]
    )


def cell_indices(like: Tensor) -> Tensor:
    """(B, C, h, w) -> (B, 2, h, w): each entry's row and column."""
    rows, columns = (torch.arange(n, device=like.device).float() for n in like.shape[2:])
    zero = torch.zeros_like(like[:, :1])
    return torch.cat([zero + rows[:, None], zero + columns], 1)
