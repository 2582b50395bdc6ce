"""Stereo matching: from a pair to its disparity, and to what each part of the image shows.

The layers are arranged so that large maps stay between convolutions. A CPU runtime spends longer
on changing their layout than on the arithmetic. A map that leaves them is flattened at once:
OpenVINO would else carry their layout on, and change it for each reader.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.layers import Level, Residual, conv_block
from stereo3d_models.plume_rt.correlation import correlate_rows
from stereo3d_models.plume_rt2.refiner import SubpixelRefiner

NORMALISATION = "(grey + 8) ** 0.25 - 3"
_FEATURES, _EARLY = 16, 32
_SHARPNESS = 6.0


class StereoMaps(NamedTuple):
    """Maps at a quarter of the images' size, but for the heat. Disparities are in image pixels."""

    logits: Tensor  # (B, h, w, shifts), largest disparity first
    coarse: Tensor  # (B, 1, h, w) disparity before refinement
    disparity: Tensor  # (B, 1, h, w)
    confidence: Tensor  # (B, 1, h, w) logit that the disparity is right
    kinds: Tensor  # (B, 4, h, w) logits: large object, small object, too near, spoiled lens
    image_heat: Tensor  # (B, 1, h/2, w/2) logit of a small object's middle, from the left image
    stereo_heat: Tensor  # the same, from the pair
    features: tuple[Tensor, Tensor]  # (B, C, h/2, w/2) what those two are read from


def normalised(image: Tensor) -> Tensor:
    """(B, H, W, 1) grey levels -> (B, 1, H, W). Two roots tame exposure as a slower log would."""
    return (image.float().squeeze(3).unsqueeze(1) + 8).sqrt().sqrt() - 3


class _AlongRows(nn.Module):
    """Carries depth along a fence or a bar, from its ends to where it repeats."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        conv = nn.Conv2d(channels, channels, (1, 7), padding=(0, 9), dilation=(1, 3), bias=False)
        self.body = nn.Sequential(conv, nn.BatchNorm2d(channels))

    def forward(self, features: Tensor) -> Tensor:
        return F.relu(features + self.body(features))


class StereoNetwork(nn.Module):
    """Shared features, correlation along rows, 2D aggregation and sub-pixel refinement."""

    def __init__(self, max_disparity: int, channels: tuple[int, int], image: int) -> None:
        super().__init__()
        self.shifts = shifts = max_disparity // 4
        near, far = channels
        stem = conv_block(1, 16, 4, 2)
        for weight in stem[0].parameters():  # zero-mean filters start out blind to exposure
            weight.data -= weight.data.mean((2, 3), keepdim=True)
        self.early = nn.Sequential(stem, conv_block(16, _EARLY, stride=2))
        self.features = conv_block(_EARLY, _FEATURES)
        self.descriptor = nn.Conv2d(_FEATURES, _FEATURES, 3, padding=1)
        self.image_tower = nn.Sequential(
            conv_block(_EARLY, image, stride=2),
            Level(image, near, Residual(near), Level(near, far, Residual(far), Residual(far))),
            Residual(image),
        )
        self.evidence = nn.Conv2d(shifts, shifts, 3, padding=1, groups=shifts, bias=False)
        self.evidence.weight.data.fill_(_SHARPNESS / 9)[:, :, 1, 1] += _SHARPNESS / 4
        self.from_evidence = conv_block(shifts, near, 2, 2)[:2]
        self.from_image = conv_block(image, near, 1)[:2]
        self.aggregate = nn.Sequential(
            Level(
                near,
                far,
                Residual(far),
                Level(far, far, Residual(far), _AlongRows(far), Residual(far)),
            ),
            Residual(near),
        )
        self.prior = nn.Conv2d(near, shifts, 1)
        self.context = nn.Conv2d(near, _FEATURES, 1)
        self.kinds = nn.Conv2d(_FEATURES, 4, 1)
        self.image_heat = _heat_layer(image)
        self.stereo_heat = nn.Sequential(conv_block(near, 16), _heat_layer(16))
        self.refiner = SubpixelRefiner(_FEATURES)

    def forward(self, left: Tensor, right: Tensor, photos: Tensor | None = None) -> StereoMaps:
        """Match `normalised` images whose sides are multiples of 32.

        `photos` are more left images, with no right ones. They lengthen `image_heat` alone.
        """
        count = left.shape[0]
        if self.training:  # one batch, so that batch norm treats all alike
            early = self.early(torch.cat([right, left] + ([] if photos is None else [photos])))
            features = self.features(early[: 2 * count])
            theirs, ours = self._describe(features).chunk(2)
            early, features = early[count:], features[count:]
        else:
            early = self.early(left)
            features = self.features(early)
            ours = self._describe(features)
            theirs = self._describe(self.features(self.early(right)))
        seen = self.image_tower(early)
        evidence = self.evidence(correlate_rows(ours, theirs, self.shifts).permute(0, 3, 1, 2))
        paired = seen if photos is None else seen[:count]
        hidden = self.aggregate(F.relu(self.from_evidence(evidence) + self.from_image(paired)))
        logits = (evidence + _doubled(self.prior(hidden))).permute(0, 2, 3, 1).float()
        coarse, mass = _peak(logits)
        context = _doubled(self.context(hidden)) + features
        disparity, confidence = self.refiner(left, right, coarse.detach(), mass.detach(), context)
        heads = self.kinds(context), self.image_heat(seen), self.stereo_heat(hidden)
        kinds, image_heat, stereo_heat = (head.float() for head in heads)
        return StereoMaps(
            logits, coarse, disparity, confidence, kinds, image_heat, stereo_heat, (paired, hidden)
        )

    def _describe(self, features: Tensor) -> Tensor:
        """(B, C, h, w) vectors of about unit length."""
        maps = self.descriptor(features).permute(0, 2, 3, 1)
        vectors = maps.flatten(0, 2)
        # A product gives each channel the sum; broadcasting over a short last axis is slow.
        lengths = ((vectors * vectors) @ vectors.new_ones(_FEATURES, _FEATURES) + 1e-3).sqrt()
        return (vectors / lengths).reshape_as(maps).permute(0, 3, 1, 2)


def _heat_layer(channels: int) -> nn.Conv2d:
    layer = nn.Conv2d(channels, 1, 1)
    assert layer.bias is not None
    layer.bias.data.fill_(-4.0)
    return layer


def _peak(logits: Tensor) -> tuple[Tensor, Tensor]:
    """(B, h, w, shifts) -> the disparity around the peak and its probability, (B, 1, h, w).

    A mean over all shifts would hang between two surfaces.
    """
    batch, height, width, shifts = logits.shape
    logits = logits.flatten(0, 2)
    peak = logits.argmax(1).clamp(1, shifts - 2)
    index = torch.arange(peak.numel(), device=peak.device) * shifts + peak
    around = torch.cat([index - 1, index, index + 1])
    chances = logits.softmax(-1).flatten().index_select(0, around)
    before, at, after = chances.reshape(3, batch, 1, height, width).unbind(0)
    mass = before + at + after
    whole = shifts - 1 - peak.float().reshape_as(mass)
    return (whole - (after - before) / (mass + 1e-6)) * 4, mass


def _doubled(features: Tensor) -> Tensor:
    return F.interpolate(features, scale_factor=2.0)
