"""The residual encoder with spatial pyramid pooling that all four papers start from."""

from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import torch
import torch.nn.functional as F
from pydantic import Field
from torch import Tensor, nn

from stereo3d_models.common.base_config import BaseConfig, Channels, Layers
from stereo3d_models.papers.layer_factory import LayerFactory, Norm, Pointwise

Dilation = Annotated[int, Field(ge=1, le=8)]
_BRANCHES = 4  # pooled over 8, 16, 32 and 64 entries


class EncoderConfig(BaseConfig):
    """Four cascades of basic blocks: the first at half size, the others at a quarter."""

    # pooled: three 3x3 at full size, then max pooling. strided: three 3x3. resnet: one 7x7.
    stem: Literal["pooled", "strided", "resnet"] = "resnet"
    stem_channels: Channels = 64
    channels: tuple[Channels, Channels, Channels, Channels] = (64, 128, 128, 128)
    blocks: tuple[Layers, Layers, Layers, Layers] = (3, 4, 6, 3)
    dilations: tuple[Dilation, Dilation, Dilation, Dilation] = (1, 1, 2, 4)
    # Of a block's two convolutions. mmdetection's ResNet dilates only the first.
    dilated: Literal["both", "first"] = "both"
    final_relu: bool = False
    norm: Norm = "batch"
    # whole: only the windows that fit, coarsest first, and enlarged with aligned corners.
    windows: Literal["overhanging", "whole"] = "overhanging"
    branch_norm: Norm = "batch"
    branch_channels: Channels = 32
    branch_kernel: Literal[1, 3] = 1
    # The cascades that are concatenated with the pooled branches.
    joined: tuple[Literal[2, 3, 4], ...] = (2, 3, 4)
    # ImageNet weights in timm's layout: a name on the Hugging Face hub, or a safetensors file.
    pretrained: str | None = None


class Pyramid(NamedTuple):
    """(N, C, h, w) features of N images."""

    full: Tensor  # the stem's where it works at full size, else the image itself
    half: Tensor
    quarter: Tensor


class BasicBlock(nn.Module):
    """ResNet's, with the names that its published weights have."""

    def __init__(
        self,
        config: EncoderConfig,
        factory: LayerFactory,
        inputs: int,
        outputs: int,
        stride: int,
        dilation: int,
    ) -> None:
        super().__init__()
        second = dilation if config.dilated == "both" else 1
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, dilation, dilation, bias=False)
        self.bn1 = factory.normalisation(outputs)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, second, second, bias=False)
        self.bn2 = factory.normalisation(outputs)
        self.downsample: nn.Module = nn.Identity()
        if stride != 1 or inputs != outputs:
            projection = Pointwise(inputs, outputs, stride)
            self.downsample = nn.Sequential(projection, factory.normalisation(outputs))
        self._relu = config.final_relu

    def forward(self, features: Tensor) -> Tensor:
        change = self.bn2(self.conv2(F.relu(self.bn1(self.conv1(features)))))
        features = self.downsample(features) + change
        return F.relu(features) if self._relu else features


class Encoder(nn.Module):
    """Normalised (N, 3, H, W) images -> a `Pyramid` with `channels`."""

    def __init__(self, config: EncoderConfig, factory: LayerFactory) -> None:
        super().__init__()
        self._config, factory = config, replace(factory, norm=config.norm)
        stem = factory.scaled(config.stem_channels)
        if config.stem == "resnet":
            self.stem = factory.conv(3, stem, 7, 2)
        else:
            self.stem = factory.convs(3, stem, 3, 1 if config.stem == "pooled" else 2)
        widths = [stem, *map(factory.scaled, config.channels)]
        self.cascades = nn.ModuleList(
            nn.Sequential(
                *(
                    BasicBlock(
                        config,
                        factory,
                        widths[n + bool(block)],
                        widths[n + 1],
                        2 if (n, block) == (1, 0) else 1,
                        config.dilations[n],
                    )
                    for block in range(count)
                )
            )
            for n, count in enumerate(config.blocks)
        )
        branch = factory.scaled(config.branch_channels)
        factory = replace(factory, norm=config.branch_norm)
        self.branches = nn.ModuleList(
            factory.conv(widths[4], branch, config.branch_kernel) for _ in range(_BRANCHES)
        )
        joined = sum(widths[n] for n in config.joined) + _BRANCHES * branch
        self.channels = stem if config.stem == "pooled" else 3, widths[1], joined

    def forward(self, images: Tensor) -> Pyramid:
        full, levels = images, [self.stem(images)]
        if self._config.stem == "pooled":
            full, levels = levels[0], [F.max_pool2d(levels[0], 3, 2, 1)]
        for cascade in self.cascades:
            levels.append(cascade(levels[-1]))
        parts = [levels[n] for n in self._config.joined]
        return Pyramid(full, levels[1], torch.cat([*parts, *self._pooled(levels[-1])], 1))

    def _pooled(self, features: Tensor) -> list[Tensor]:
        """Each branch's result, at the features' size."""
        is_whole, size = self._config.windows == "whole", features.shape[2:]
        pooled, parts = F.avg_pool2d(features, 8), []
        for n, branch in enumerate(self.branches):
            if n:  # The margin lets a window overhang, so that any size of image has one.
                rows, columns = (torch.sym_max(side // 2, 1) for side in pooled.shape[2:])
                pooled = F.avg_pool2d(F.pad(pooled, (0, 1, 0, 1), mode="replicate"), 2)
                if is_whole:
                    pooled = pooled[:, :, :rows, :columns]
            parts.append(F.interpolate(branch(pooled), size, None, "bilinear", is_whole))
        return parts[::-1] if is_whole else parts
