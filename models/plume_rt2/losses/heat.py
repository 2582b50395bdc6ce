"""The losses of the first stage: heat maps in the image and from above, and the BEV boxes."""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import divisor
from stereo3d_models.plume_rt.box_head import CELL_VOXELS
from stereo3d_models.plume_rt2.camera import Cameras, sample_at
from stereo3d_models.plume_rt2.losses.truth import GroupTruth
from stereo3d_models.plume_rt2.proposals import HEAT_STRIDE
from stereo3d_ros.geometry import VoxelGrid

_BEV_SPREAD = 0.75  # cells
_OBJECT_HEIGHT = 0.8  # m


def _quality_focal(logits: Tensor, target: Tensor, weight: Tensor, objects: Tensor) -> Tensor:
    """Generalized Focal Loss's, for soft targets, over the count of (B, N) `objects`."""
    wrong = F.binary_cross_entropy_with_logits(logits, target, reduction="none")
    # Not the count alone, which would make a batch's few objects weigh too much.
    count = divisor(objects.sum() + len(logits))
    return (wrong * (logits.sigmoid() - target) ** 2 * weight).sum() / count


def image_heat_targets(masks: Tensor, unjudged: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(B, N, h, w) shares of cells -> a target and a weight (B, 1, h, w), and (B, N) who is there.

    Each object's heat peaks on the object itself, near the middle of what shows of it.
    """
    area = masks.sum((2, 3))
    bumps = masks.sqrt()
    for axis, spread in ((3, 0.35), (2, 0.55)):
        profile = masks.sum(axis) / (area[..., None] + 1e-6)
        index = torch.arange(profile.shape[2], device=masks.device)
        offsets = (index - (profile * index).sum(2, keepdim=True)) ** 2
        variance = ((profile * offsets).sum(2, keepdim=True) * spread**2).clamp(min=0.5)
        bumps = bumps * (offsets / (-2 * variance)).clamp(min=-15).exp().unsqueeze(axis)
    bumps = bumps / (bumps.amax((2, 3), keepdim=True) + 1e-20)
    # Each object weighs about the same, whatever its size.
    relief = 1 - (4 / (bumps.sum((2, 3), keepdim=True) + 1e-6)).clamp(max=1)
    target, weight = bumps.amax(1, keepdim=True), 1 - (masks * relief).amax(1, keepdim=True)
    return target, weight * torch.maximum(1 - unjudged, (target > 0.3).float()), area > 0


def scene_heat_losses(image: Tensor, stereo: Tensor, truth: GroupTruth) -> dict[str, Tensor]:
    """Each head is right by itself, so that where one is fooled the other need not be."""
    masks, unjudged = F.avg_pool2d(truth.masks.float(), 2), F.max_pool2d(truth.unjudged, 2)
    targets = image_heat_targets(masks, unjudged)
    return {
        "image heat": 0.5 * _quality_focal(image, *targets),
        "stereo heat": 0.5 * _quality_focal(stereo, *targets),
    }


def added_heat_losses(logits: Tensor, targets: Tensor, truth: GroupTruth) -> dict[str, Tensor]:
    """`logits` are an `AddedHead`'s, and `targets` (B, 3, h, w) one class's of `Lessons`."""
    heat, weight, mask = targets.split(1, 1)
    return {
        "heat": _quality_focal(logits[:, :1], heat, weight, truth.wanted),
        "mask": 0.3 * _quality_focal(logits[:, 1:], mask, weight, truth.wanted),
    }


def photo_heat_loss(logits: Tensor, boxes: Tensor) -> Tensor:
    """`boxes` are those of `Mosaics`."""
    left, top, right, bottom = (boxes[..., :4, None] / HEAT_STRIDE).unbind(2)
    rows, columns = (torch.arange(size, device=logits.device) for size in logits.shape[2:])
    down, across = (
        (high.minimum(index + 1) - low.maximum(index)).clamp(min=0)
        for index, low, high in ((rows, top, bottom), (columns, left, right))
    )
    masks, is_person = down[..., None] * across[:, :, None], boxes[..., 4, None, None]
    unjudged = ((masks * (1 - is_person)).amax(1, keepdim=True) > 0).float()
    return 0.5 * _quality_focal(logits, *image_heat_targets(masks * is_person, unjudged))


def bev_losses(
    maps: Tensor, truth: GroupTruth, cameras: Cameras, grid: VoxelGrid
) -> dict[str, Tensor]:
    """`maps` are `BevHead`'s."""
    cell = grid.voxel * CELL_VOXELS
    rows, columns = (torch.arange(size, device=maps.device) + 0.5 for size in maps.shape[2:])
    x, y = ((truth.centres[..., k, None] - grid.origin[k]) / cell for k in (0, 1))
    # Lowered by the nearest cell's distance, so that each object's peak is 1.
    along, across = (
        ((((at % 1) - 0.5) ** 2 - (at - index) ** 2) / (2 * _BEV_SPREAD**2)).exp()
        for at, index in ((x, rows), (y, columns))
    )
    bumps = along[..., None] * across[:, :, None]
    target, owner = (bumps * truth.wanted[..., None, None]).max(1)
    is_near_neutral = (bumps * truth.neutral[..., None, None]).amax(1) > 0.02
    ground = torch.cartesian_prod(rows * cell + grid.origin[0], columns * cell + grid.origin[1])
    points = F.pad(ground, (0, 1), value=_OBJECT_HEIGHT).expand(len(maps), -1, -1)
    is_judged = judged_at(points, truth, cameras).reshape_as(target) & ~is_near_neutral
    weight = (is_judged | (target > 0.1)).float()

    values = torch.cat([x, y, truth.centres[..., 2:], truth.log_sizes, truth.turns], 2)
    values = values.gather(1, owner.flatten(1)[..., None].expand(-1, -1, 10)).unflatten(
        1, owner.shape[1:]
    )
    found = maps[:, 1:].permute(0, 2, 3, 1)
    cells = torch.cartesian_prod(rows, columns).reshape(len(rows), len(columns), 2)
    place, size, axis, heading = (
        (found + F.pad(cells, (0, 8)) - values).abs().split([3, 3, 2, 2], 3)
    )
    errors = place.sum(3) + size.sum(3) + 0.5 * axis.sum(3) + 0.25 * heading.sum(3)
    share = target * (target > 0.2)
    return {
        "bev heat": _quality_focal(maps[:, 0], target, weight, truth.wanted),
        "bev boxes": 0.7 * (errors * share).sum() / divisor(share.sum() + len(maps)),
    }


def judged_at(points: Tensor, truth: GroupTruth, cameras: Cameras) -> Tensor:
    """(B, K) whether an object at each of (B, K, 3) points would have a box."""
    u, v, _ = cameras.project(points)
    is_open = sample_at(1 - truth.unjudged, u[..., None, None], v[..., None, None], 4)
    is_inside = sample_at(
        torch.ones_like(truth.unjudged), u[..., None, None], v[..., None, None], 4
    )
    has_labels = truth.unjudged.amin((1, 2, 3))[:, None] == 0
    return ((is_inside - is_open).flatten(1) < 0.5) & has_labels
