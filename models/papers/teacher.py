"""LIGA-Stereo's LiDAR detector, and the loss by which the stereo network imitates it."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from stereo3d_models.common.parallel import divisor, summed
from stereo3d_models.papers.aggregation import AggregationConfig, BevNetwork
from stereo3d_models.papers.heads.base import HeadConfig
from stereo3d_models.papers.heads.cells import Cells, within
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.lidar import HEIGHT_STRIDE, LidarEncoder

_MOMENTUM = 0.01
_FEWEST_CELLS = 10


class Teacher(nn.Module):
    """The stereo network's own BEV network and head, on a volume of LiDAR points."""

    def __init__(
        self, aggregation: AggregationConfig, head: HeadConfig, factory: LayerFactory, channels: int
    ) -> None:
        super().__init__()
        factory = replace(factory, norm="batch")
        self.encoder = LidarEncoder(factory, channels)
        self.bev = BevNetwork(
            aggregation, factory, channels * (factory.grid.shape[2] // HEIGHT_STRIDE)
        )
        self.head = head.build(factory, self.bev.channels)

    def forward(self, clouds: list[Tensor]) -> tuple[Tensor, Tensor]:
        """Points in grid coordinates -> the pooled volume, and the BEV features."""
        volume = self.encoder(clouds)
        return volume, self.bev(volume)


class Imitation(nn.Module):
    """Pulls one of the student's layers towards the teacher's, over the true boxes alone."""

    scale: Tensor

    def __init__(self, factory: LayerFactory, channels: int) -> None:
        super().__init__()
        self.cells = Cells(factory.grid)
        self.adapter = nn.Linear(channels, channels)  # a 1x1 convolution
        self.register_buffer("scale", torch.ones(channels))

    def forward(self, student: Tensor, teacher: Tensor, boxes: list[Tensor]) -> Tensor:
        """Both are (B, C, nx, ny) or (B, C, heights, nx, ny); `boxes` (M, 7) for each frame."""
        inside = torch.stack([within(self.cells.centres(), each).any(1) for each in boxes])
        inside = inside.view(len(boxes), *[1] * (teacher.ndim - 4), *teacher.shape[-2:])
        chosen = inside & (teacher != 0).any(1)
        target = teacher.movedim(1, -1)[chosen].float()
        count = chosen.sum()
        # Each channel counts alike: it is divided by its running mean magnitude.
        magnitude = summed(target.abs().sum(0)) / (total := summed(count)).clamp(min=1)
        self.scale.lerp_(magnitude.clamp(min=1e-3), _MOMENTUM * (total >= _FEWEST_CELLS))
        error = self.adapter(student.movedim(1, -1)[chosen]).float() - target / self.scale
        return 0.5 * error.square().mean(1).sum() / divisor(count, _FEWEST_CELLS)
