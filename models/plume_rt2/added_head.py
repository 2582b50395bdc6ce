"""The head of an added class. It reads the finished network's maps, and changes none of them."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.layers import Level, Residual, conv_block
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt2.camera import Cameras, cell_indices
from stereo3d_models.plume_rt2.matcher import StereoMaps
from stereo3d_models.plume_rt2.proposals import Proposals, from_image
from stereo3d_models.plume_rt2.roi_head import WIDE, ProposalHead, Refined

_CHANNELS = 32
_FILLS_PATCH = 4.0, 2.0  # m: the footprint's diagonal and the height that suit a WIDE patch


class TrunkMaps(NamedTuple):
    """All that added heads read of B pairs."""

    image: Tensor  # (B, 1, H/2, W/2) the normalised left image
    surface: Tensor  # (B, 2, H/4, W/4) disparity and confidence
    points: Tensor  # (B, 3, H/4, W/4) that surface, in metres in the ground frame
    features: Tensor  # (B, C, H/8, W/8)

    @classmethod
    def of(cls, left: Tensor, match: StereoMaps, cameras: Cameras) -> "TrunkMaps":
        """`left` is (B, 1, H, W), normalised."""
        v, u = (cell_indices(match.disparity).flatten(2) * STRIDE + (STRIDE - 1) / 2).unbind(1)
        depth = cameras.focal_baseline / match.disparity.flatten(1).clamp(min=0.5)
        points = (
            cameras.unproject(u, v, depth).transpose(1, 2).unflatten(2, match.disparity.shape[2:])
        )
        return cls(
            F.avg_pool2d(left, 2),
            torch.cat([match.disparity, match.confidence.sigmoid()], 1),
            points,
            torch.cat(match.features, 1),
        )


class AddedHead(nn.Module):
    """Heat in the image, then an RoI head.

    The RoI head works in a world that is scaled by 1 / `scale`, where the class is as large as a
    car. So a cone and a forklift both fill its patch, and it can start from the cars' weights.
    """

    def __init__(self, size: tuple[float, float, float], features: int) -> None:
        super().__init__()
        self.size = length, width, height = size
        self.scale = max(math.hypot(length, width) / _FILLS_PATCH[0], height / _FILLS_PATCH[1])
        self.from_features = conv_block(features, _CHANNELS, 1)[:2]
        self.from_shape = conv_block(4, _CHANNELS, 4, 2)[:2]
        inner = Level(48, 48, Residual(48), Residual(48))
        self.body = nn.Sequential(Level(_CHANNELS, 48, Residual(48), inner), Residual(_CHANNELS))
        self.output = nn.Conv2d(_CHANNELS, 2, 1)
        assert self.output.bias is not None
        self.output.bias.data.fill_(-4.0)
        self.roi_head = ProposalHead(WIDE, 1)

    def forward(self, maps: TrunkMaps, cameras: Cameras, count: int) -> tuple[Proposals, Refined]:
        """Both stages' `count` boxes a frame, in metres."""
        heat, mask = self.heat(maps, cameras).sigmoid().split(1, 1)
        first = self.propose(heat, mask, maps, cameras, count)
        refined = self.roi_head(maps.image, maps.surface, cameras.scaled(1 / self.scale), first)
        # Lifted boxes do not say which end is the front, so each box points away from the robot.
        axis = refined.boxes.turns[..., :2]
        boxes = refined.boxes._replace(turns=torch.cat([axis, torch.zeros_like(axis)], 2))
        return first.scaled(self.scale), refined._replace(boxes=boxes.scaled(self.scale))

    def heat(self, maps: TrunkMaps, cameras: Cameras) -> Tensor:
        """(B, 2, H/8, W/8) logits: of an object's middle, and of any part of it."""
        disparity, confidence = maps.surface.split(1, 1)
        depth = cameras.focal_baseline[..., None, None] / disparity.clamp(min=0.5)
        height = (maps.points[:, 2:] * (1 / self.size[2])).clamp(-0.5, 2.5)
        apparent = (cameras.focal[..., None, None] * (self.scale / 32) / depth).log().clamp(-2, 2)
        relief = ((depth - F.avg_pool2d(depth, 3, 1, 1)) * (2 / self.scale)).clamp(-1, 1)
        shape = torch.cat([height, apparent, relief, confidence], 1)
        hidden = F.relu(self.from_features(maps.features) + self.from_shape(shape))
        return self.output(self.body(hidden)).float()

    def propose(
        self, heat: Tensor, mask: Tensor, maps: TrunkMaps, cameras: Cameras, count: int
    ) -> Proposals:
        """The peaks of `heat`, in the scaled world. `mask` says whose disparity counts."""
        disparity, confidence = maps.surface.split(1, 1)
        votes = (confidence + 0.1) * (F.interpolate(mask, scale_factor=2.0) + 0.02)
        found = from_image(heat, torch.cat([disparity, votes], 1), cameras, count)
        x, y, z = found.centres.unbind(2)
        # The middle lies behind the side that is seen.
        stretch = 1 + 0.4 * min(self.size[:2]) / (x * x + y * y).sqrt().clamp(min=0.1)
        zero = torch.zeros_like(x)
        return found._replace(
            centres=torch.stack([x * stretch, y * stretch, z], 2),
            log_sizes=torch.stack([zero + math.log(side) for side in self.size], 2),
        ).scaled(1 / self.scale)
