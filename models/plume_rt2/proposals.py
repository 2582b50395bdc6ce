"""First-stage proposals: large objects from the volume, and small ones from the image."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_export.sampling import Shape
from stereo3d_models.common.layers import Level, Residual, conv_block
from stereo3d_models.plume_rt.box_head import CELL_VOXELS
from stereo3d_models.plume_rt.volume import fill_volume, volume_channels
from stereo3d_models.plume_rt2.camera import Cameras, cell_indices, sample_at
from stereo3d_ros.geometry import VoxelGrid

HEAT_STRIDE = 8
_PERSON_LOG_SIZE = (-0.4, -0.5, 0.5)


class Proposals(NamedTuple):
    """K boxes a frame, in the ground frame."""

    centres: Tensor  # (B, K, 3) metres
    log_sizes: Tensor  # (B, K, 3) length, width, height
    turns: Tensor  # (B, K, 4) cos and sin of twice the yaw, then of the yaw; shorter if unsure
    scores: Tensor  # (B, K)

    def scaled(self, factor: float) -> "Proposals":
        """In a world that is `factor` times as large."""
        log_sizes = self.log_sizes + math.log(factor)
        return self._replace(centres=self.centres * factor, log_sizes=log_sizes)


class BevHead(nn.Module):
    """Reasons on the volume from above, in cells of 2x2 voxels."""

    def __init__(self, shape: Shape, channels: tuple[int, int]) -> None:
        super().__init__()
        near, far = channels
        self.shape = shape
        self.body = nn.Sequential(
            conv_block(_padded(volume_channels(shape)), near, 4, CELL_VOXELS),
            Level(near, far, Residual(far), Level(far, far, Residual(far))),
            Residual(near),
            Residual(near),
        )
        self.output = nn.Conv2d(near, 11, 1)
        self.output.weight.data *= 0.1
        assert self.output.bias is not None
        self.output.bias.data[:7] = torch.tensor([-4.5, 0, 0, 0.8, 1.4, 0.5, 0.4])

    def forward(self, surface: Tensor, projections: Tensor) -> Tensor:
        """(B, 3, h, w) disparity and two logits -> (B, 11, nx/2, ny/2).

        A centre's logit; its offset in cells and its z in metres; log sizes; and turns.
        """
        with torch.autocast(surface.device.type, enabled=False):
            volume = fill_volume(surface, projections, self.shape)
            spare = _padded(volume.shape[1]) - volume.shape[1]
            volume = torch.cat([volume, torch.ones_like(volume[:, :spare])], 1)
        return self.output(self.body(volume)).float()


def _padded(channels: int) -> int:
    """ONNX Runtime's quick convolution takes channels in fours."""
    return channels + -channels % 4


def _peaks(heat: Tensor, values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """(B, 1, h, w) scores -> the best local maxima (B, K), and `values` (B, C, K) there."""
    scores, cells = (heat * (heat >= F.max_pool2d(heat, 3, 1, 1)).float()).flatten(1).topk(count)
    return scores, values.flatten(2).gather(2, cells[:, None].expand(-1, values.shape[1], -1))


def from_bev(maps: Tensor, grid: VoxelGrid, count: int) -> Proposals:
    """From `BevHead`'s maps."""
    scores, values = _peaks(maps[:, :1].sigmoid(), torch.cat([cell_indices(maps), maps], 1), count)
    cell, _, offset, z, log_sizes, turns = values.transpose(1, 2).split([2, 1, 2, 1, 3, 4], 2)
    x, y = ((cell + offset + 0.5) * (grid.voxel * CELL_VOXELS)).split(1, 2)
    centres = torch.cat([x + grid.origin[0], y + grid.origin[1], z], 2)
    return Proposals(centres, log_sizes.clamp(-3, 3), turns, scores)


def from_image(heat: Tensor, surface: Tensor, cameras: Cameras, count: int) -> Proposals:
    """Peaks of (B, 1, h/2, w/2) scores, each at the range that most of its pixels agree on.

    `surface` (B, 2, h, w) is disparity, and how much each pixel's vote counts.
    """
    scores, cells = _peaks(heat, cell_indices(heat), count)
    v, u = (cells * HEAT_STRIDE + (HEAT_STRIDE - 1) / 2).unbind(1)
    steps = torch.arange(4, device=heat.device).float() * 4 - 6
    around = sample_at(surface, u[..., None, None] + steps, v[..., None, None] + steps[:, None], 4)
    disparities, votes = around.flatten(3).unbind(1)
    votes = votes * (1 - (steps * steps + (steps * steps)[:, None]).flatten() / 100) + 1e-6
    ours, theirs = disparities[..., None], disparities[:, :, None]
    agreement = (1 - (ours - theirs).abs() / (0.6 + 0.04 * ours.abs())).clamp(min=0)
    agreement = agreement * votes[:, :, None]
    support = agreement.sum(3)
    means = (agreement * theirs).sum(3) / support
    # A steep soft maximum, since ties would make a hard one differ among runtimes.
    chosen = (support * votes / (support * votes).amax(2, keepdim=True)) ** 8
    disparity = ((chosen * means).sum(2) / chosen.sum(2)).clamp(min=1)
    centres = cameras.unproject(u, v, cameras.focal_baseline / disparity)
    zero = torch.zeros_like(scores)
    log_sizes = torch.stack([zero + size for size in _PERSON_LOG_SIZE], 2)
    return Proposals(centres, log_sizes, torch.stack([zero] * 4, 2), scores)
