"""One network for all four papers: the stages that its config names, in a row."""

from torch import Tensor, nn

from stereo3d_models.common.network import Network
from stereo3d_models.papers.aggregation import BevNetwork, VolumeAggregation
from stereo3d_models.papers.backbone import NORMALISATION, Backbone
from stereo3d_models.papers.backbone.imagenet import load_imagenet
from stereo3d_models.papers.config import PaperConfig
from stereo3d_models.papers.depth.sky import may_be_sky
from stereo3d_models.papers.frustum import focal_baseline
from stereo3d_models.papers.image_head import ImageHead
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.lidar import LidarEncoder
from stereo3d_models.papers.teacher import Imitation, Teacher
from stereo3d_models.papers.tensors import Encoded
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt.occupancy_head import occupied_voxels
from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.model.spec import ModelSpec

# Planes are spaced by depth, so no disparity is too large, and no camera's images need shrink.
_MAX_DISPARITY = 2048


class Trunk(nn.Module):
    """From the images to all that the heads read."""

    def __init__(self, config: PaperConfig, factory: LayerFactory) -> None:
        super().__init__()
        needs = config.volume.needs
        needs = needs._replace(semantic=max(needs.semantic, int(config.image_head)))
        self.backbone = Backbone(config.backbone, factory, needs)
        widths = self.backbone.stereo_channels, self.backbone.semantic_channels
        self.volume = config.volume.build(factory, *widths)
        self.aggregation = VolumeAggregation(config.aggregation, factory, self.volume.channels)
        channels = self.aggregation.channels
        self.lidar = LidarEncoder(factory, channels) if config.lidar_fusion else None
        self.bev = BevNetwork(config.aggregation, factory, channels * self.aggregation.heights)

    def forward(
        self, left: Tensor, right: Tensor, projections: Tensor, points: list[Tensor] | None = None
    ) -> Encoded:
        """The arguments are a `Batch`'s. Only LiDAR fusion reads `points`."""
        image = self.backbone(left, right)
        lifted = self.volume(image, projections)
        volume, pooled = self.aggregation(lifted.volume)
        if self.lidar is not None:
            pooled = pooled + self.lidar(points)
        return Encoded(image, lifted.planes, volume, pooled, self.bev(pooled))


class PaperNetwork(Network):
    """The whole network, with the exported graph's inputs and outputs."""

    config: PaperConfig

    def __init__(self, config: PaperConfig) -> None:
        super().__init__()
        self.config = config
        self.grid = VoxelGrid(config.volume_origin, config.volume_voxel, config.volume_shape)
        aligned = config.sampling == "corners"
        factory = LayerFactory(self.grid, config.classes, config.width, config.norm, aligned)
        self.trunk = Trunk(config, factory)
        volume, bev = self.trunk.aggregation.channels, self.trunk.bev.channels
        self.depth = config.depth.build(factory, volume, bev)
        self.head = config.head.build(factory, bev)
        semantic = self.trunk.backbone.semantic_channels
        self.image_head = ImageHead(factory, semantic) if config.image_head else None
        self.teacher = None
        self.imitation = nn.ModuleDict()
        if config.teacher:
            self.teacher = Teacher(config.aggregation, config.head, factory, volume)
            self.imitation.update(
                {"3d": Imitation(factory, volume), "bev": Imitation(factory, bev)}
            )

    def forward(
        self,
        left: Tensor,
        right: Tensor,
        projections: Tensor,
        pixel_to_voxel: Tensor,
        grid_shape: Tensor,
        points: Tensor | None = None,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """One pair -> boxes, disparity, confidence, voxels: docs/development/architecture.md."""
        projections = projections[None]
        encoded = self.trunk(left, right, projections, None if points is None else [points])
        depth, confidence = self.depth.surface(encoded, projections, left)
        disparity = focal_baseline(projections) / depth
        if self.config.check_sky:
            confidence = confidence * (~may_be_sky(left, right, disparity, projections)).float()
        kept = confidence >= self.config.min_confidence
        voxels = occupied_voxels(disparity, kept, pixel_to_voxel, grid_shape)
        return self.head.detect(encoded.bev), disparity[0, 0], confidence[0, 0], voxels

    def load_pretrained(self) -> None:
        if source := self.config.backbone.encoder.pretrained:
            load_imagenet(self.trunk.backbone.encoder, source)

    def spec(self, name: str, licence: str) -> ModelSpec:
        config = self.config
        return ModelSpec(
            name=name,
            classes=config.classes,
            channels=3,
            input_size=config.input_size,
            max_disparity=_MAX_DISPARITY,
            min_depth=self.grid.origin[0],
            normalisation=NORMALISATION,
            volume=self.grid,
            disparity_stride=STRIDE,
            min_confidence=config.min_confidence,
            score_threshold=config.score_threshold,
            licence=licence,
        )
