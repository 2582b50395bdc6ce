"""The layer factory: the network's grid, classes, width and layers."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_ros.geometry import VoxelGrid

Norm = Literal["batch", "group"]
# Whether a stage follows its paper's text, or its authors' code where the two differ.
Form = Literal["paper", "code"]
_FEWEST_CHANNELS = 8
_GROUPS = 32


class Pointwise(nn.Conv2d):
    """1x1, without bias. With its own stride, torch 2.13's CPU code corrupts memory."""

    def __init__(self, inputs: int, outputs: int, stride: int) -> None:
        super().__init__(inputs, outputs, 1, bias=False)
        self._step = stride

    def forward(self, features: Tensor) -> Tensor:
        if self._step > 1:
            features = features[..., :: self._step, :: self._step]
        return super().forward(features)


@dataclass(frozen=True)
class LayerFactory:
    """Makes layers over 2 or 3 `axes`. Stages pass their config's channels through `scaled`."""

    grid: VoxelGrid
    classes: tuple[str, ...]
    width: float = 1.0
    norm: Norm = "batch"
    # Maps are sampled with aligned corners; see corners.py.
    aligned: bool = False

    def scaled(self, channels: int) -> int:
        """A printed number of channels at the network's width."""
        if self.width == 1:
            return channels
        return max(round(channels * self.width / 4) * 4, _FEWEST_CHANNELS)

    def normalisation(self, channels: int, axes: int = 2) -> nn.Module:
        """Batch or group norm."""
        if self.norm == "group":
            return nn.GroupNorm(math.gcd(channels, _GROUPS if channels >= _GROUPS else 2), channels)
        return (nn.BatchNorm2d if axes == 2 else nn.BatchNorm3d)(channels)

    def conv(
        self,
        inputs: int,
        outputs: int,
        kernel: int = 3,
        stride: Any = 1,
        *,
        axes: int = 2,
        relu: bool = True,
    ) -> nn.Sequential:
        """Convolution, normalisation and ReLU; the output is the input's size over `stride`."""
        layer: nn.Module
        if (kernel, axes) == (1, 2):
            layer = Pointwise(inputs, outputs, stride)
        else:
            kind = nn.Conv2d if axes == 2 else nn.Conv3d
            layer = kind(inputs, outputs, kernel, stride, kernel // 2, bias=False)
        last = [nn.ReLU(inplace=True)] * relu
        return nn.Sequential(layer, self.normalisation(outputs, axes), *last)

    def convs(
        self, inputs: int, outputs: int, count: int, stride: Any = 1, *, axes: int = 2
    ) -> nn.Sequential:
        """`count` 3x3 `conv`s, of which the first has the stride."""
        return nn.Sequential(
            *(
                self.conv(outputs if n else inputs, outputs, 3, 1 if n else stride, axes=axes)
                for n in range(count)
            )
        )

    def deconv(self, inputs: int, outputs: int, stride: Any = 2, *, axes: int = 2) -> nn.Sequential:
        """A 3x3 transposed convolution that enlarges by `stride`, and normalisation."""
        kind = nn.ConvTranspose2d if axes == 2 else nn.ConvTranspose3d
        extra: Any = stride - 1 if isinstance(stride, int) else tuple(n - 1 for n in stride)
        return nn.Sequential(
            kind(inputs, outputs, 3, stride, 1, extra, bias=False),
            self.normalisation(outputs, axes),
        )


class Hourglass(nn.Module):
    """PSMNet's: twice down at double the channels, and twice up with one skip.

    With `refine`, a convolution comes before each transposed one. Without `skip`, 1 is added on the
    way down and on the way up: DSGN++'s code passes True where PSMNet's takes the skips' tensors.
    """

    def __init__(
        self,
        factory: LayerFactory,
        channels: int,
        *,
        axes: int = 2,
        stride: Any = 2,
        refine: bool = False,
        skip: bool = True,
    ) -> None:
        super().__init__()
        wide = 2 * channels
        self._skip = skip
        self.half_size = nn.Sequential(
            factory.conv(channels, wide, 3, stride, axes=axes),
            factory.conv(wide, wide, axes=axes, relu=skip),
        )
        self.quarter_size = nn.Sequential(
            factory.convs(wide, wide, 2, stride, axes=axes),
            factory.convs(wide, wide, refine, axes=axes),
            factory.deconv(wide, wide, stride, axes=axes),
        )
        self.full_size = nn.Sequential(
            factory.convs(wide, wide, refine, axes=axes),
            factory.deconv(wide, channels, stride, axes=axes),
        )

    def forward(self, features: Tensor) -> Tensor:
        half = self.half_size(features)
        if not self._skip:
            return self.full_size(F.relu(self.quarter_size(F.relu(half + 1)) + 1))
        return self.full_size(F.relu(half + self.quarter_size(half)))


def doubled(features: Tensor) -> Tensor:
    """(B, C, h, w) -> (B, C, 2h, 2w), bilinearly."""
    return F.interpolate(features, scale_factor=2.0, mode="bilinear")


def predictor(inputs: int, outputs: int, kernel: int = 3, prior: float = 0.5) -> nn.Conv2d:
    """A last convolution, whose logits start out at the probability `prior`."""
    layer = nn.Conv2d(inputs, outputs, kernel, padding=kernel // 2)
    assert layer.bias is not None
    nn.init.normal_(layer.weight, std=0.01)
    nn.init.constant_(layer.bias, math.log(prior / (1 - prior)))
    return layer
