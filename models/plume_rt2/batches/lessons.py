"""What added heads train on: the finished network's maps of a crop, with each class's truth."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.plume_rt2.added_head import TrunkMaps
from stereo3d_models.plume_rt2.batches.augmentation import Crops
from stereo3d_models.plume_rt2.batches.frames import NO_BOX
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.losses.heat import image_heat_targets
from stereo3d_models.plume_rt2.losses.truth import GroupTruth, box_truth, group_truth


class Lessons(NamedTuple):
    """B crops, for C classes. The fields are those of `TrunkMaps`, of `Cameras`, and the truth."""

    image: Tensor
    surface: Tensor
    points: Tensor
    features: Tensor
    projection: Tensor
    focal: Tensor
    focal_baseline: Tensor
    boxes: Tensor  # (B, N, 7) x y z l w h yaw
    wanted: Tensor  # (B, C, N) as in `GroupTruth`
    neutral: Tensor
    unjudged: Tensor  # (B, C, 1, H/4, W/4)
    targets: Tensor  # (B, C, 3, H/8, W/8) the heat, its weight, and the objects' share of a cell

    @classmethod
    def of(
        cls, crops: Crops, maps: TrunkMaps, cameras: Cameras, classes: Sequence[int]
    ) -> "Lessons":
        """Lifted boxes come without masks, so a box gets the pixels whose surface lies in it."""
        owners = _owners(maps.points, crops.boxes)
        crops = crops._replace(instances=torch.where(owners >= 0, owners, crops.instances))
        parts = []
        for truth in (group_truth(crops, [index]) for index in classes):
            masks = F.avg_pool2d(truth.masks.float(), 2)
            heat, weight, _ = image_heat_targets(masks, F.max_pool2d(truth.unjudged, 2))
            targets = torch.cat([heat, weight, masks.sum(1, keepdim=True)], 1)
            parts.append((truth.wanted, truth.neutral, truth.unjudged, targets))
        by_class = (torch.stack(part, 1) for part in zip(*parts, strict=True))
        return cls._make([*maps, *cameras, crops.boxes[..., :7], *by_class])

    @property
    def maps(self) -> TrunkMaps:
        return TrunkMaps(self.image, self.surface, self.points, self.features)

    @property
    def cameras(self) -> Cameras:
        return Cameras(self.projection, self.focal, self.focal_baseline)

    def truth(self, index: int, scale: float) -> GroupTruth:
        """Of one class, in a world that is `scale` times as large. It has no masks."""
        centres, sizes, yaws = self.boxes.split([3, 3, 1], 2)
        wanted = self.wanted[:, index]
        return GroupTruth(
            *box_truth(centres * scale, sizes * scale, yaws),
            classes=torch.zeros_like(wanted, dtype=torch.long),
            wanted=wanted,
            neutral=self.neutral[:, index],
            masks=wanted[..., None, None],
            unjudged=self.unjudged[:, index],
        )

    def mirrored(self) -> "Lessons":
        """With left and right changed, which spares the network a second pass."""
        u, v, depth = self.projection.unbind(1)
        projection = torch.stack([(2 * self.image.shape[3] - 1) * depth - u, v, depth], 1)
        signs = self.boxes.new_tensor([1, -1, 1, 1, 1, 1, -1])
        return self._replace(
            image=self.image.flip(-1),
            surface=self.surface.flip(-1),
            points=self.points.flip(-1) * signs[:3, None, None],
            features=self.features.flip(-1),
            projection=projection * signs[:4],
            boxes=self.boxes * signs,
            unjudged=self.unjudged.flip(-1),
            targets=self.targets.flip(-1),
        )


def _owners(points: Tensor, boxes: Tensor) -> Tensor:
    """(B, 3, h, w) points -> (B, h, w) the index of the box that each is deepest in, or -1."""
    count = max(int((boxes[..., 7] != NO_BOX).sum(1).max()), 1)
    x, y, z, length, width, height, yaw, label = boxes[:, :count, :, None, None].unbind(2)
    dx, dy, dz = (points[:, None, axis] - centre for axis, centre in enumerate((x, y, z)))
    margin = 0.1 * width + 0.02 * torch.hypot(x, y)
    along = (dx * yaw.cos() + dy * yaw.sin()).abs() / (length / 2 + margin)
    across = (dy * yaw.cos() - dx * yaw.sin()).abs() / (width / 2 + margin)
    floor = (0.3 * height).clamp(max=0.1) - height / 2
    is_level = (dz > floor) & (dz < 0.55 * height) & (label != NO_BOX)
    reach, owner = torch.where(is_level, along.maximum(across), torch.inf).min(1)
    return torch.where(reach < 1, owner, -1)
