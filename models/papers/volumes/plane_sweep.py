"""DSGN's and LIGA-Stereo's volume: match in the frustum, then warp to metric space."""

from typing import Literal

import torch
from torch import Tensor, nn

from stereo3d_export.sampling import sample_volume
from stereo3d_models.common.base_config import Channels, Layers
from stereo3d_models.papers import corners
from stereo3d_models.papers.backbone import Needs
from stereo3d_models.papers.frustum import Planes, focal_baseline, swept, to_map, to_voxels
from stereo3d_models.papers.layer_factory import Hourglass, LayerFactory
from stereo3d_models.papers.tensors import ImageFeatures, Lifted, Maps
from stereo3d_models.papers.volumes.base import SWEEP_VOXELS, Volume, VolumeConfig
from stereo3d_models.plume_rt.matcher import STRIDE


class PlaneSweepConfig(VolumeConfig):
    """A plane-sweep volume, one 3D hourglass, and the warp to the 3D geometric volume."""

    kind: Literal["plane-sweep"] = "plane-sweep"
    channels: Channels = 32
    # Before the hourglass come this many convolutions, and as many again with a skip.
    convs: Layers = 1
    # Add the left image's semantic features, weighted by the odds of a surface in the voxel.
    semantics: bool = True
    # Add the matching cost as a channel.
    costs: bool = False

    @property
    def needs(self) -> Needs:
        return Needs(stereo=2, semantic=int(self.semantics))

    def build(self, factory: LayerFactory, stereo: int, semantic: int) -> Volume:
        return PlaneSweep(self, factory, stereo, semantic)


def plane_sweep(stereo: Maps, planes: Planes, projections: Tensor, aligned: bool = False) -> Tensor:
    """(B, 2C, D, H / 4, W / 4): the left features, beside the right ones as seen at each depth."""
    (left, right), sweep = stereo.cameras, corners.swept if aligned else swept
    disparities = focal_baseline(projections) / planes.depths(left.device)[:, None, None]
    theirs = sweep(right, stereo.stride, disparities)
    return torch.cat(
        [sweep(left, stereo.stride, disparities[:, :1] * 0).expand_as(theirs), theirs], 1
    )


def depth_predictor(factory: LayerFactory, channels: int) -> nn.Sequential:
    """(B, C, D, h, w) -> (B, 1, D, h, w) logits of each plane."""
    return nn.Sequential(
        factory.conv(channels, channels, axes=3), nn.Conv3d(channels, 1, 3, padding=1, bias=False)
    )


class PlaneSweep(Volume):
    def __init__(
        self, config: PlaneSweepConfig, factory: LayerFactory, stereo: int, semantic: int
    ) -> None:
        super().__init__()
        channels = factory.scaled(config.channels)
        self._grid, self._planes = factory.grid, Planes.over(factory.grid, SWEEP_VOXELS)
        self._config, self._is_aligned = config, factory.aligned
        self.entry = factory.convs(2 * stereo, channels, config.convs, axes=3)
        self.residual = nn.Sequential(
            factory.convs(channels, channels, config.convs - 1, axes=3),
            factory.conv(channels, channels, axes=3, relu=False),
        )
        self.hourglass = Hourglass(factory, channels, axes=3)
        self.predictor = depth_predictor(factory, channels)
        self.channels = channels + config.costs + semantic * config.semantics

    def forward(self, image: ImageFeatures, projections: Tensor) -> Lifted:
        assert image.stereo is not None
        frustum = self.entry(plane_sweep(image.stereo, self._planes, projections, self._is_aligned))
        frustum = frustum + self.residual(frustum)
        frustum = frustum + self.hourglass(frustum)
        logits = self.predictor(frustum).float()
        if self._config.costs:
            frustum = torch.cat([frustum, logits.detach().to(frustum.dtype)], 1)
        if self._is_aligned:
            volume = corners.to_voxels(frustum, STRIDE, self._planes, projections, self._grid)
        else:
            volume = to_voxels(frustum, self._planes, projections, self._grid)
        if self._config.semantics:
            assert image.semantic is not None
            semantics = self._semantics(image.semantic, logits.detach(), projections)
            volume = torch.cat([volume, semantics], 1)
        return Lifted(volume, logits[:, 0])

    def _semantics(self, maps: Maps, logits: Tensor, projections: Tensor) -> Tensor:
        """(B, C, nz, nx, ny), given the (B, 1, D, h, w) logits of the planes."""
        grid, features, left = self._grid, maps.cameras[0], projections[:, 0]
        if self._is_aligned:  # The authors take the odds at each pixel, and each voxel's depth.
            odds = corners.enlarged(corners.finer(logits[:, 0], SWEEP_VOXELS)).softmax(1)
            odds = corners.to_voxels(odds[:, None], 1, self._planes, projections, grid)
            lifted = corners.map_to_voxels(features, maps.stride, left, grid.shape)
        else:
            odds = to_voxels(logits.softmax(2), self._planes, projections, grid)
            lifted = sample_volume(features, to_map(left, maps.stride), grid.shape)
        return lifted * odds.to(lifted.dtype)
