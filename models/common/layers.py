"""Building blocks that several stages share."""

import torch.nn.functional as F
from torch import Tensor, nn


def conv_block(
    inputs: int, outputs: int, kernel: int = 3, stride: int = 1, dilation: int = 1
) -> nn.Sequential:
    """Convolution, batch norm and ReLU; the output is the input's size over `stride`."""
    padding = dilation * (kernel - 1) // 2
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, kernel, stride, padding, dilation, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


class Residual(nn.Module):
    """One 3x3 convolution added to its input."""

    def __init__(self, channels: int, dilation: int = 1) -> None:
        super().__init__()
        self.body = conv_block(channels, channels, dilation=dilation)[:2]

    def forward(self, features: Tensor) -> Tensor:
        return F.relu(features + self.body(features))


class Level(nn.Module):
    """One level of an hourglass: halve, run `inner`, and add the result back at full size."""

    def __init__(self, outer: int, channels: int, *inner: nn.Module) -> None:
        super().__init__()
        self.body = nn.Sequential(
            conv_block(outer, channels, stride=2), *inner, conv_block(channels, outer, 1)[:2]
        )

    def forward(self, features: Tensor) -> Tensor:
        return F.relu(features + F.interpolate(self.body(features), scale_factor=2.0))
