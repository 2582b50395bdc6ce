"""The whole network, with the exported graph's inputs and outputs."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.network import Network
from stereo3d_models.plume_rt.box_head import decode_yaw
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt.occupancy_head import occupied_voxels, thickened
from stereo3d_models.plume_rt2.added_head import AddedHead, TrunkMaps
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.config import PlumeRT2Config, head_key
from stereo3d_models.plume_rt2.matcher import NORMALISATION, StereoMaps, StereoNetwork, normalised
from stereo3d_models.plume_rt2.proposals import BevHead, Proposals, from_bev, from_image
from stereo3d_models.plume_rt2.roi_head import UPRIGHT, WIDE, ProposalHead, Refined
from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.model.spec import ModelSpec

_PROPOSALS = {"large": 24, "small": 32, "added": 24}
_PATCHES = {"large": WIDE, "small": UPRIGHT}
# These stay FP32: what reads pixels, what regresses a value, and the heads of added classes,
# whose objects are in none of the scenes that INT8's ranges come from.
_EXACT = (
    *("matcher.early.0.0", "matcher.refiner.head", "matcher.kinds", "matcher.image_heat"),
    *("matcher.stereo_heat.1", "roi_heads.*.hints", "roi_heads.*.hidden", "*.output"),
    *(f"roi_heads.{group}.body.{layer}" for group in _PATCHES for layer in ("0.0", "4")),
    "added_heads.*",
)


class PlumeRT2(Network):
    """Each group of classes, large and small, has a first stage and an RoI head of its own.

    So has each added class.
    """

    config: PlumeRT2Config

    def __init__(self, config: PlumeRT2Config) -> None:
        super().__init__()
        self.config = config
        self.grid = VoxelGrid(config.volume_origin, config.volume_voxel, config.volume_shape)
        self.matcher = StereoNetwork(
            config.max_disparity, config.matcher_channels, config.image_channels
        )
        is_needed = "large" in config.groups
        self.bev_head = BevHead(config.volume_shape, config.bev_channels) if is_needed else None
        self.roi_heads = nn.ModuleDict(
            {
                group: ProposalHead(_PATCHES[group], len(names))
                for group, names in config.groups.items()
            }
        )
        features = config.image_channels + config.matcher_channels[0]
        self.added_heads = nn.ModuleDict(
            {
                head_key(name): AddedHead(size, features)
                for name, size in config.added_classes.items()
            }
        )

    def added_head(self, name: str) -> AddedHead:
        head = self.added_heads[head_key(name)]
        assert isinstance(head, AddedHead)
        return head

    def forward(
        self,
        left: Tensor,
        right: Tensor,
        projections: Tensor,
        pixel_to_voxel: Tensor,
        grid_shape: Tensor,
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """One pair -> boxes, disparity, confidence, voxels: docs/development/architecture.md."""
        left = normalised(left)
        match = self.matcher(left, normalised(right))
        _, stages = self.detect(left, match, projections[None])
        rows = [self._rows(self.config.groups[group], *both) for group, both in stages.items()]
        if self.config.added_classes:
            cameras = Cameras.of(projections[None], self.grid)
            maps = TrunkMaps.of(left, match, cameras)
            for name in self.config.added_classes:
                both = self.added_head(name)(maps, cameras, _PROPOSALS["added"])
                rows.append(self._rows((name,), *both))
        boxes = torch.cat(rows)
        confidence = match.confidence.sigmoid()
        # One rule for depth, occupancy and free space: the runtime applies the same threshold.
        kept = confidence >= self.config.min_confidence
        disparity = thickened(match.disparity, projections[0, 0, 3] - projections[1, 0, 3])
        voxels = occupied_voxels(disparity, kept, pixel_to_voxel, grid_shape)
        return boxes, match.disparity[0, 0], confidence[0, 0], voxels

    def detect(
        self, left: Tensor, match: StereoMaps, projections: Tensor
    ) -> tuple[Tensor | None, dict[str, tuple[Proposals, Refined]]]:
        """The BEV head's maps, and each group's two stages. `projections` is (B, 2, 3, 4)."""
        cameras = Cameras.of(projections, self.grid)
        confidence, maps, proposals = match.confidence.sigmoid(), None, {}
        if self.bev_head is not None:
            surface = torch.cat([match.disparity, match.confidence, match.kinds[:, :1]], 1)
            maps = self.bev_head(surface, projections)
            proposals["large"] = from_bev(maps.detach(), self.grid, _PROPOSALS["large"])
        if "small" in self.roi_heads:
            share = self.config.image_share
            heat = (match.image_heat * share + match.stereo_heat * (1 - share)).sigmoid()
            votes = (confidence + 0.1) * (match.kinds[:, 1:2].sigmoid() + 0.02)
            voters = torch.cat([match.disparity, votes], 1)
            proposals["small"] = from_image(heat, voters, cameras, _PROPOSALS["small"])
        image, surface = F.avg_pool2d(left, 2), torch.cat([match.disparity, confidence], 1)
        return maps, {
            group: (first, self.roi_heads[group](image, surface, cameras, first))
            for group, first in proposals.items()
        }

    def _rows(self, names: Sequence[str], first: Proposals, refined: Refined) -> Tensor:
        """One frame -> (K, 9): x y z l w h yaw score class."""
        centres, log_sizes, turns, quality = (part[0] for part in refined.boxes)
        share = self.config.roi_share
        score = first.scores[0] ** (1 - share) * quality.sigmoid() ** share
        choice = refined.classes[0].argmax(1)
        # No table from the host, which a CUDA graph could not capture.
        label = torch.zeros_like(score)
        for index, name in enumerate(names):
            label = label + (choice == index).float() * self.config.classes.index(name)
        rest = torch.stack([decode_yaw(turns.T), score, label], 1)
        return torch.cat([centres, log_sizes.clamp(-3, 3).exp(), rest], 1)

    def class_layers(self) -> dict[str, tuple[str, ...]]:
        """The layers whose first outputs are one for each of some classes."""
        return {f"roi_heads.{group}.output": names for group, names in self.config.groups.items()}

    def int8_weights(self) -> list[str]:
        """Those of the convolutions that a CPU may run in INT8."""
        return [
            f"{name}.weight"
            for name, layer in self.named_modules()
            if isinstance(layer, nn.Conv2d) and not any(fnmatchcase(name, each) for each in _EXACT)
        ]

    def start_layers(self, fresh: Sequence[str]) -> list[str]:
        """A new class's RoI head starts as that of the large classes."""
        for name in self.config.added_classes:
            if "large" in self.roi_heads and f"added_heads.{head_key(name)}.output.bias" in fresh:
                weights, head = self.roi_heads["large"].state_dict(), self.added_head(name).roi_head
                for key in ("output.weight", "output.bias"):  # one class's row, and those shared
                    weights[key] = weights[key][-head.output.out_channels :]
                head.load_state_dict(weights)
        return [key for key in fresh if not key.startswith("added_heads.")]

    def spec(self, name: str, licence: str) -> ModelSpec:
        """What an exported file says about itself."""
        config = self.config
        return ModelSpec(
            name=name,
            classes=config.classes,
            input_size=config.input_size,
            max_disparity=config.max_disparity,
            normalisation=NORMALISATION,
            volume=self.grid,
            disparity_stride=STRIDE,
            min_confidence=config.min_confidence,
            score_threshold=config.score_threshold,
            licence=licence,
        )
