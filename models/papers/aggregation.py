"""Volume aggregation: 3D convolutions, then 2D ones in BEV with heights as channels."""

from typing import Annotated, Literal

import torch.nn.functional as F
from pydantic import Field
from torch import Tensor, nn

from stereo3d_models.common.base_config import BaseConfig, Channels, Layers
from stereo3d_models.papers.layer_factory import Hourglass, LayerFactory


class AggregationConfig(BaseConfig):
    """The defaults are LIGA-Stereo's."""

    channels_3d: Channels = 32
    convs_3d: Annotated[int, Field(ge=0, le=64)] = 1
    first_kernel: Literal[1, 3] = 3
    hourglass_3d: bool = False
    # Its input is added to its result, before a ReLU or with none; or it has no skips at all.
    skips_3d: Literal["rectified", "linear", "none"] = "rectified"
    # This many heights are averaged into one.
    pool: Layers = 4
    channels_2d: Channels = 64
    convs_2d: Layers = 1
    hourglass_2d: bool = True
    # PLUMENet's additions: a residual pair before the 2D hourglass, and two layers in each step up.
    deep: bool = False


class VolumeAggregation(nn.Module):
    """A volume -> one with `channels`, and the same pooled to `heights`."""

    def __init__(self, config: AggregationConfig, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        nz = factory.grid.shape[2]
        self.channels = factory.scaled(config.channels_3d) if config.convs_3d else inputs
        self._pool, self.heights = config.pool, nz // config.pool
        self.body = nn.Sequential()
        if config.convs_3d:
            self.body.append(factory.conv(inputs, self.channels, config.first_kernel, axes=3))
            self.body.extend(
                factory.convs(self.channels, self.channels, config.convs_3d - 1, axes=3)
            )
        self.hourglass, self._skips = None, config.skips_3d
        if config.hourglass_3d:
            stride = (1 if nz % 4 else 2, 2, 2)
            skip = config.skips_3d != "none"
            self.hourglass = Hourglass(factory, self.channels, axes=3, stride=stride, skip=skip)

    def forward(self, volume: Tensor) -> tuple[Tensor, Tensor]:
        volume = self.body(volume)
        if self.hourglass is not None:
            result = self.hourglass(volume)
            volume = result if self._skips == "none" else volume + result
            if self._skips == "rectified":
                volume = F.relu(volume)
        if self._pool == 1:
            return volume, volume
        # In float32, as the CPU has no 3D pooling in half precision.
        return volume, F.avg_pool3d(volume.float(), (self._pool, 1, 1)).to(volume.dtype)


class BevNetwork(nn.Module):
    """(B, C, heights, nx, ny) -> (B, `channels`, nx, ny); `inputs` is C times heights."""

    def __init__(self, config: AggregationConfig, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        self.channels = channels = factory.scaled(config.channels_2d)
        self.entry = factory.convs(inputs, channels, config.convs_2d)
        self.residual = None
        if config.deep:
            pair = factory.conv(channels, channels), factory.conv(channels, channels, relu=False)
            self.residual = nn.Sequential(*pair)
        self.hourglass: nn.Module = nn.Identity()
        if config.hourglass_2d:
            self.hourglass = Hourglass(factory, channels, refine=config.deep)

    def forward(self, volume: Tensor) -> Tensor:
        features = self.entry(volume.flatten(1, 2))
        if self.residual is not None:
            features = F.relu(features + self.residual(features))
        return self.hourglass(features)
