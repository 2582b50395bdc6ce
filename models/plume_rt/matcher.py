"""The stereo matcher: a pair -> disparity, confidence and objectness."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.layers import Level, Residual, conv_block
from stereo3d_models.plume_rt.correlation import correlate_rows, peak_disparity
from stereo3d_models.plume_rt.refiner import Refiner

STRIDE = 4
NORMALISATION = "log((grey + 10) / 100)"
_FEATURES = 16


class Match(NamedTuple):
    """Maps at a quarter of the images' size; disparities are in pixels of the images."""

    logits: Tensor  # (B, h, w, shifts), largest disparity first
    coarse: Tensor  # (B, 1, h, w) disparity before refinement
    surface: Tensor  # (B, 3, h, w): disparity, confidence logit, "part of an object" logit


class Matcher(nn.Module):
    """Shared features, correlation along rows, 2D aggregation and sub-pixel refinement."""

    def __init__(self, max_disparity: int, channels: tuple[int, int]) -> None:
        super().__init__()
        self.shifts = shifts = max_disparity // STRIDE
        near, far = channels
        stem = conv_block(1, 16, 4, 2)
        # Zero-mean filters on a logarithm start out blind to exposure.
        for weight in stem[0].parameters():
            weight.data -= weight.data.mean((2, 3), keepdim=True)
        self.features = nn.Sequential(stem, conv_block(16, 32, stride=2), conv_block(32, _FEATURES))
        self.descriptor = nn.Conv2d(_FEATURES, _FEATURES, 3, padding=1)
        self.aggregate = nn.Sequential(
            conv_block(shifts + _FEATURES, near),
            Level(near, far, Residual(far), Level(far, far, Residual(far), Residual(far))),
            Residual(near),
        )
        self.prior = nn.Conv2d(near, shifts, 1)
        self.context = nn.Conv2d(near, _FEATURES, 1)
        self.objectness = nn.Conv2d(_FEATURES, 1, 1)
        self.sharpness = nn.Parameter(torch.tensor(1.0))
        self.refiner = Refiner(_FEATURES)

    def forward(self, left: Tensor, right: Tensor) -> Match:
        """Match (B, H, W, 1) uint8 images whose sides are multiples of 32."""
        batch = left.shape[0]
        pair = torch.cat([left.float(), right.float()]).squeeze(3).unsqueeze(1)
        pair = (pair * 0.01 + 0.1).log()
        features = self.features(pair)
        descriptors = self.descriptor(features)
        descriptors = descriptors * (descriptors.square().sum(1, keepdim=True) + 1e-3).rsqrt()
        ours, theirs = descriptors.to(features.dtype).split(batch)
        costs = correlate_rows(ours, theirs, self.shifts).permute(0, 3, 1, 2)
        appearance, _ = features.split(batch)
        hidden = self.aggregate(torch.cat([F.avg_pool2d(costs, 2), F.avg_pool2d(appearance, 2)], 1))
        evidence = F.avg_pool2d(costs, 3, 1, 1) + costs * 0.25
        logits = evidence * (self.sharpness * 6) + _doubled(self.prior(hidden))
        logits = logits.permute(0, 2, 3, 1).float()
        shift, mass = peak_disparity(logits)
        coarse = shift * STRIDE
        context = _doubled(self.context(hidden)) + appearance
        disparity, trust = self.refiner(pair, coarse.detach(), mass.detach(), context)
        surface = torch.cat([disparity, trust, self.objectness(context).float()], 1)
        return Match(logits, coarse, surface)


def _doubled(features: Tensor) -> Tensor:
    return F.interpolate(features, scale_factor=2.0, mode="bilinear")
