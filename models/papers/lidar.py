"""LiDAR points as a volume, with dense convolutions where SECOND has sparse ones."""

from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_export.sampling import Shape
from stereo3d_models.papers.layer_factory import LayerFactory

HEIGHT_STRIDE = 4


def voxelised(clouds: list[Tensor], shape: Shape) -> Tensor:
    """(N, 3) grid coordinates for each frame -> (B, 4, nz, nx, ny).

    The channels are 1 where a voxel holds a point, and its points' mean offset from its centre.
    """
    nx, ny, nz = shape
    frames = []
    for points in clouds:
        points = points[((points >= 0) & (points < points.new_tensor(shape))).all(1)]
        i, j, k = points.long().unbind(1)
        values = F.pad(points.frac() - 0.5, (1, 0), value=1.0)
        sums = values.new_zeros(nz * nx * ny, 4).index_add_(0, (k * nx + i) * ny + j, values)
        frames.append((sums / sums[:, :1].clamp(min=1)).T.reshape(4, nz, nx, ny))
    return torch.stack(frames)


class LidarEncoder(nn.Module):
    """Points -> (B, `channels`, nz / 4, nx, ny), which is 0 away from them as a sparse one is."""

    def __init__(self, factory: LayerFactory, channels: int) -> None:
        super().__init__()
        factory = replace(factory, norm="batch")
        self._shape = factory.grid.shape
        narrow, middle, wide = map(factory.scaled, (16, 32, 64))
        self.body = nn.Sequential(
            factory.conv(4, narrow, axes=3),
            factory.conv(narrow, middle, axes=3),
            factory.convs(middle, wide, 3, (2, 1, 1), axes=3),
            factory.convs(wide, wide, 3, (2, 1, 1), axes=3),
            nn.Conv3d(wide, channels, 1, bias=False),
        )

    def forward(self, clouds: list[Tensor]) -> Tensor:
        voxels = voxelised(clouds, self._shape)
        near = F.max_pool3d(voxels[:, :1], (HEIGHT_STRIDE, 3, 3), (HEIGHT_STRIDE, 1, 1), (0, 1, 1))
        features = self.body(voxels)
        return features * near.to(features.dtype)
