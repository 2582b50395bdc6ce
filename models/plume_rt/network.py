"""`plume-rt`: PLUMENet's metric volume, filled with a matching result instead of raw features."""

import torch
from torch import Tensor, nn

from stereo3d_export.sampling import Shape
from stereo3d_models.common.layers import Level, Residual, conv_block
from stereo3d_models.common.network import Network
from stereo3d_models.plume_rt.box_head import CELL_VOXELS, MAX_BOXES, BoxHead, BoxMaps, pick_boxes
from stereo3d_models.plume_rt.config import PlumeRTConfig
from stereo3d_models.plume_rt.matcher import NORMALISATION, STRIDE, Matcher
from stereo3d_models.plume_rt.occupancy_head import OccupancyHead, occupied_voxels, thickened
from stereo3d_models.plume_rt.roi_head import CANDIDATES, RoiHead, cut_patches
from stereo3d_models.plume_rt.volume import fill_volume, volume_channels
from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.model.spec import ModelSpec


class VolumeNetwork(nn.Module):
    """The BEV network: 2D convolutions over the volume, and its heads."""

    def __init__(self, config: PlumeRTConfig) -> None:
        super().__init__()
        near, far = config.bev_channels
        self.body = nn.Sequential(
            conv_block(volume_channels(config.volume_shape), near, 4, CELL_VOXELS),
            Residual(near),
            Level(near, far, Residual(far), Level(far, far, Residual(far))),
            Residual(near),
        )
        self.box_branch = Residual(near)
        self.box_head = BoxHead(near, len(config.classes))
        self.occupancy_head = OccupancyHead(near, config.volume_shape[2])

    def forward(self, surface: Tensor, projections: Tensor, shape: Shape) -> tuple[BoxMaps, Tensor]:
        """A matcher's surface -> box maps, and each pixel's occupancy logit (B, 1, h, w)."""
        with torch.autocast(surface.device.type, enabled=False):
            volume = fill_volume(surface, projections, shape)
        features = self.body(volume)
        maps = self.box_head(self.box_branch(features))
        return maps, self.occupancy_head(features, surface, projections)


class PlumeRT(Network):
    """The whole network, with the exported graph's inputs and outputs."""

    config: PlumeRTConfig

    def __init__(self, config: PlumeRTConfig) -> None:
        super().__init__()
        self.config = config
        self.grid = VoxelGrid(config.volume_origin, config.volume_voxel, config.volume_shape)
        self.matcher = Matcher(config.max_disparity, config.matcher_channels)
        self.volume_network = VolumeNetwork(config)
        self._small = [config.classes.index(name) for name in config.small_classes]
        # The attribute is a key of checkpoints.
        self.close_up = RoiHead(len(self._small)) if self._small else None

    def forward(
        self,
        left: Tensor,
        right: Tensor,
        projections: Tensor,
        pixel_to_voxel: Tensor,
        grid_shape: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """One pair -> boxes, disparity, confidence, voxels: docs/development/architecture.md."""
        surface = self.matcher(left, right).surface
        maps, occupied = self.volume_network(surface, projections[None], self.config.volume_shape)
        kept = occupied.sigmoid() > self.config.min_occupancy
        disparity = thickened(surface[:, :1], projections[0, 0, 3] - projections[1, 0, 3])
        voxels = occupied_voxels(disparity, kept, pixel_to_voxel, grid_shape)
        boxes = self._boxes(maps, left, surface, projections)
        return boxes, surface[0, 0], surface[0, 1].sigmoid(), voxels

    def candidates(self, maps: BoxMaps) -> Tensor:
        """One frame's maps -> (24, 9) boxes that may be of any small class."""
        heat = torch.stack([maps.heat[:, index].sigmoid() for index in self._small], 1)
        belief = heat.sum(1, keepdim=True).clamp(1e-6, 0.999)
        return pick_boxes(maps._replace(heat=(belief / (1 - belief)).log()), self.grid, CANDIDATES)

    def class_layers(self) -> dict[str, tuple[str, ...]]:
        layers = {"volume_network.box_head.output": self.config.classes}
        if self.close_up is not None:
            layers[f"close_up.body.{len(self.close_up.body) - 1}"] = self.config.small_classes
        return layers

    def _boxes(self, maps: BoxMaps, left: Tensor, surface: Tensor, projections: Tensor) -> Tensor:
        if self.close_up is None:
            return pick_boxes(maps, self.grid)
        masked = [-30.0 * (index in self._small) for index in range(len(self.config.classes))]
        heat = maps.heat + maps.heat.new_tensor(masked)[:, None, None]
        large = pick_boxes(maps._replace(heat=heat), self.grid, MAX_BOXES - CANDIDATES)
        small = self.candidates(maps)
        # The patches are cut in metres from the first voxel's centre.
        first = small.new_tensor(self.grid.origin) + self.grid.voxel / 2
        metric = torch.cat([projections[..., :3] / self.grid.voxel, projections[..., 3:]], 2)
        patches = cut_patches(left, surface, metric, small[:, :3] - first)
        return torch.cat([large, self.close_up.revise(small, patches, self._small)])

    def spec(self, name: str, licence: str) -> ModelSpec:
        config = self.config
        return ModelSpec(
            name=name,
            classes=config.classes,
            channels=1,
            input_size=config.input_size,
            size_multiple=32,
            max_disparity=config.max_disparity,
            normalisation=NORMALISATION,
            volume=self.grid,
            disparity_stride=STRIDE,
            min_confidence=config.min_confidence,
            score_threshold=config.score_threshold,
            licence=licence,
        )
