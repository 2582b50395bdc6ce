"""Necks: the encoder's pyramid -> one map of features for matching."""

from dataclasses import replace
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.base_config import BaseConfig, Channels, Share
from stereo3d_models.papers.backbone.encoder import Pyramid
from stereo3d_models.papers.layer_factory import LayerFactory, Norm, doubled

Widths = tuple[int, int, int]


class Neck(nn.Module):
    """A `Pyramid` -> (N, `channels`, H / `stride`, W / `stride`)."""

    channels: int
    stride: int


class NeckConfig(BaseConfig):
    """One kind of neck."""

    def build(self, factory: LayerFactory, widths: Widths) -> Neck:
        """`widths` are the pyramid's channels."""
        raise NotImplementedError


class PlainNeckConfig(NeckConfig):
    """Two convolutions at a quarter of the size, as in PSMNet."""

    kind: Literal["plain"] = "plain"
    channels: tuple[Channels, Channels] = (128, 32)
    # The second is 1x1, with no normalisation or ReLU after it.
    linear: bool = False
    norm: Norm = "batch"

    def build(self, factory: LayerFactory, widths: Widths) -> Neck:
        return PlainNeck(self, factory, widths)


class PlainNeck(Neck):
    def __init__(self, config: PlainNeckConfig, factory: LayerFactory, widths: Widths) -> None:
        super().__init__()
        hidden, self.channels = map(factory.scaled, config.channels)
        self.stride, factory = 4, replace(factory, norm=config.norm)
        self.body = nn.Sequential(factory.conv(widths[2], hidden))
        if config.linear:
            self.body.append(nn.Conv2d(hidden, self.channels, 1, bias=False))
        else:
            self.body.append(factory.conv(hidden, self.channels))

    def forward(self, pyramid: Pyramid) -> Tensor:
        return self.body(pyramid.quarter)


class FpnConfig(NeckConfig):
    """PLUMENet's conv1 and feature decoder (its Table V)."""

    kind: Literal["fpn"] = "fpn"
    context_channels: Channels = 128
    pyramid_channels: Channels = 64
    channels: Channels = 32
    resolution: Literal["full", "half", "quarter"] = "full"
    dropout: Share = 0.2

    def build(self, factory: LayerFactory, widths: Widths) -> Neck:
        return Fpn(self, factory, widths)


class Fpn(Neck):
    def __init__(self, config: FpnConfig, factory: LayerFactory, widths: Widths) -> None:
        super().__init__()
        context, wide = (
            factory.scaled(config.context_channels),
            factory.scaled(config.pyramid_channels),
        )
        doublings = ("quarter", "half", "full").index(config.resolution)
        self.channels, self.stride = factory.scaled(config.channels), 4 >> doublings
        self.context = factory.conv(widths[2], context)
        # From the coarsest level to the finest that is used.
        self.laterals = nn.ModuleList(
            factory.conv(inputs, wide, 1)
            for inputs in (context, widths[1], widths[0])[: doublings + 1]
        )
        self.ups = nn.ModuleList()
        for steps in range(doublings, -1, -1):
            layers: list[nn.Module] = [] if steps else [factory.conv(wide, wide)]
            for _ in range(steps):
                layers += factory.conv(wide, wide), nn.Upsample(scale_factor=2.0, mode="bilinear")
            self.ups.append(nn.Sequential(*layers))
        self.output = nn.Sequential(nn.Dropout(config.dropout), factory.conv(wide, self.channels))

    def forward(self, pyramid: Pyramid) -> Tensor:
        level = self.laterals[0](self.context(pyramid.quarter))
        total = self.ups[0](level)
        for n, finer in enumerate((pyramid.half, pyramid.full)[: len(self.ups) - 1], 1):
            level = self.laterals[n](finer) + doubled(level)
            total = total + self.ups[n](level)
        return self.output(total)


class UNetConfig(NeckConfig):
    """LIGA-Stereo's way back to full size. DSGN++'s text concatenates where it adds."""

    kind: Literal["u-net"] = "u-net"
    level_channels: tuple[Channels, Channels] = (64, 32)
    channels: tuple[Channels, Channels] = (32, 32)
    join: Literal["add", "concatenate"] = "add"
    skip_kernel: Literal[1, 3] = 1
    last_kernel: Literal[1, 3] = 3
    output_norm: Norm = "batch"

    def build(self, factory: LayerFactory, widths: Widths) -> Neck:
        return UNet(self, factory, widths)


class UNet(Neck):
    def __init__(self, config: UNetConfig, factory: LayerFactory, widths: Widths) -> None:
        super().__init__()
        hidden, self.channels = map(factory.scaled, config.channels)
        self.stride, self._adds = 1, config.join == "add"
        self.skips, self.ups = nn.ModuleList(), nn.ModuleList()
        inputs = widths[2]
        for skip, level in zip(
            widths[1::-1], map(factory.scaled, config.level_channels), strict=True
        ):
            self.skips.append(factory.conv(skip, level, config.skip_kernel, relu=False))
            self.ups.append(factory.conv(inputs, level, relu=False))
            inputs = level if self._adds else 2 * level
        kernel = config.last_kernel
        self.output = nn.Sequential(
            replace(factory, norm=config.output_norm).conv(inputs, hidden),
            nn.Conv2d(hidden, self.channels, kernel, padding=kernel // 2, bias=False),
        )

    def forward(self, pyramid: Pyramid) -> Tensor:
        features = pyramid.quarter
        for skip, up, finer in zip(self.skips, self.ups, (pyramid.half, pyramid.full), strict=True):
            coarse, fine = doubled(up(features)), skip(finer)
            features = F.relu(coarse + fine if self._adds else torch.cat([coarse, fine], 1))
        return self.output(features)


class HypercolumnConfig(NeckConfig):
    """That of DSGN++'s code: each level is enlarged to full size, and all are concatenated."""

    kind: Literal["hypercolumn"] = "hypercolumn"
    # Of the quarter, the half and the full size.
    level_channels: tuple[Channels, Channels, Channels] = (128, 32, 32)
    channels: tuple[Channels, Channels] = (128, 96)

    def build(self, factory: LayerFactory, widths: Widths) -> Neck:
        return Hypercolumn(self, factory, widths)


class Hypercolumn(Neck):
    def __init__(self, config: HypercolumnConfig, factory: LayerFactory, widths: Widths) -> None:
        super().__init__()
        hidden, self.channels = map(factory.scaled, config.channels)
        self.stride, levels = 1, list(map(factory.scaled, config.level_channels))
        self.levels = nn.ModuleList(map(factory.conv, widths[::-1], levels))
        self.output = nn.Sequential(
            replace(factory, norm="group").conv(sum(levels), hidden),
            nn.Conv2d(hidden, self.channels, 1, bias=False),
        )

    def forward(self, pyramid: Pyramid) -> Tensor:
        *coarse, full = (conv(each) for conv, each in zip(self.levels, pyramid[::-1], strict=True))
        enlarged = [
            F.interpolate(each, scale_factor=scale, mode="bilinear", align_corners=True)
            for each, scale in zip(coarse, (4.0, 2.0), strict=True)
        ]
        return self.output(torch.cat([*enlarged, full], 1))


NECKS: dict[str, type[NeckConfig]] = {
    "plain": PlainNeckConfig,
    "fpn": FpnConfig,
    "u-net": UNetConfig,
    "hypercolumn": HypercolumnConfig,
}
