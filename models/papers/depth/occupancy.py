"""PLUMENet's occupancy header."""

from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_export.sampling import sample_volume
from stereo3d_models.common.parallel import weighted_mean
from stereo3d_models.papers.depth.base import DepthConfig, DepthHead, confidence, mean_at_peak
from stereo3d_models.papers.frustum import Planes, to_frustum
from stereo3d_models.papers.layer_factory import LayerFactory, predictor
from stereo3d_models.papers.lidar import voxelised
from stereo3d_models.papers.tensors import Batch, Encoded


class OccupancyConfig(DepthConfig):
    """For each voxel, whether it would hold a LiDAR point."""

    kind: Literal["occupancy"] = "occupancy"

    def build(self, factory: LayerFactory, volume: int, bev: int) -> DepthHead:
        return OccupancyHeader(factory, bev)


class OccupancyHeader(DepthHead):
    def __init__(self, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        self._grid = factory.grid
        self.body = nn.Sequential(
            factory.conv(inputs, inputs // 2),
            predictor(inputs // 2, factory.grid.shape[2], prior=0.02),
        )

    def losses(self, encoded: Encoded, batch: Batch) -> dict[str, Tensor]:
        shape = self._grid.shape
        truth = voxelised(batch.points, shape)[:, 0]
        image = torch.ones_like(batch.depth[:, None])
        in_view = sample_volume(image, batch.projections[:, 0], shape)[:, 0] > 0.5
        logits = self.body(encoded.bev).float()
        wrong = F.binary_cross_entropy_with_logits(logits, truth, reduction="none")
        return {"occupancy": weighted_mean(wrong, in_view)}

    def surface(self, encoded: Encoded, projections: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
        """Each ray ends in the first voxel that is occupied."""
        planes = Planes.over(self._grid)
        occupied = self.body(encoded.bev).float().sigmoid()[:, None]
        stops = to_frustum(occupied, planes, projections, left)[:, 0].clamp(0.0, 0.999)
        passes = (1 - stops).log()
        odds = stops * (passes.cumsum(1) - passes).exp()
        depth = mean_at_peak(odds, planes)
        return depth, confidence(odds, planes, depth)
