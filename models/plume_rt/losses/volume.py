"""The losses of the box head and the occupancy head."""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import divisor, weighted_mean
from stereo3d_models.plume_rt.box_head import BoxMaps

_TERM_WEIGHTS = (1.5, 1.5, 2.0, 2.0, 2.0, 2.0, 0.7, 0.7, 0.35, 0.35)


def box_losses(
    maps: BoxMaps, heat: Tensor, judged: Tensor, boxes: Tensor, weight: Tensor, cell: float
) -> dict[str, Tensor]:
    """Named terms to add up. The truth is a batch of `VolumeWindow`'s maps; `cell` is in metres."""
    centres = (heat == 1).float()
    # Not the batch's own count alone, which would make its few objects weigh too much.
    count = divisor(centres.sum() + len(heat))
    belief = maps.heat.sigmoid()
    missed = -F.logsigmoid(maps.heat) * (1 - belief) ** 2 * centres
    false = -F.logsigmoid(-maps.heat) * belief**2 * (1 - heat) ** 4 * judged[:, None]

    near = weight > 0
    found, truth = maps.boxes.permute(0, 2, 3, 1)[near], boxes.permute(0, 2, 3, 1)[near]
    errors = (found[:, :-1] - truth).abs() @ found.new_tensor(_TERM_WEIGHTS)
    overlap = _overlap(found[:, :-1], truth, cell)
    quality = (overlap.detach() * 2 - 0.6).clamp(0, 1)
    misjudged = F.binary_cross_entropy_with_logits(found[:, -1], quality, reduction="none")
    return {
        "centres": (missed + false).sum() / count,
        "boxes": ((0.5 * errors + 1 - overlap) * weight[near]).sum() / count,
        "quality": 0.5 * (misjudged * weight[near]).sum() / count,
    }


def _overlap(found: Tensor, truth: Tensor, cell: float) -> Tensor:
    """(N, 10) box values -> (N,) BEV IoU as if aligned, less a share for the yaw's error."""
    dx, dy = ((found[:, :2] - truth[:, :2]) * cell).unbind(1)
    cos, sin = truth[:, 8], truth[:, 9]
    offset = torch.stack([dx * cos + dy * sin, dy * cos - dx * sin], 1).abs()
    ours, theirs = found[:, 3:5].clamp(-3, 3).exp(), truth[:, 3:5].exp()
    shared = torch.minimum((ours + theirs) / 2 - offset, torch.minimum(ours, theirs))
    area = shared.clamp(min=0).prod(1)
    turn = (found[:, 6:8] - truth[:, 6:8]).norm(dim=1).clamp(max=1)
    return area / (ours.prod(1) + theirs.prod(1) - area) * (1 - 0.4 * turn.detach())


def occupancy_loss(logits: Tensor, found: Tensor, truth: Tensor, focal_baseline: Tensor) -> Tensor:
    """Whether each seen point is within a voxel or two of the measured surface.

    The maps are (B, h, w), the disparities in pixels with 0 unknown; `focal_baseline` is (B, 1, 1).
    """
    depth = focal_baseline / found.clamp(min=0.1)
    error = (depth - focal_baseline / truth.clamp(min=0.01)).abs()
    allowed = (0.08 * depth).clamp(max=0.45) + 0.15 * depth**2 / focal_baseline
    wrong = F.binary_cross_entropy_with_logits(logits, (error < allowed).float(), reduction="none")
    # Far pixels stand for more space each.
    return weighted_mean(wrong, (truth > 0) * (depth < 64) * (depth / 15).clamp(0.3, 2))
