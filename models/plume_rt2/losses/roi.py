"""The RoI heads' losses."""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import weighted_mean
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.losses.heat import judged_at
from stereo3d_models.plume_rt2.losses.truth import GroupTruth
from stereo3d_models.plume_rt2.proposals import Proposals
from stereo3d_models.plume_rt2.roi_head import Refined

_REACH = {"large": 2.0, "small": 1.0, "added": 2.0}  # m from a proposal to its box
_FRONT_WEIGHT = {"large": 1.0, "small": 0.15, "added": 0.0}  # a lifted box has no front


def roi_losses(
    group: str, first: Proposals, refined: Refined, truth: GroupTruth, cameras: Cameras
) -> dict[str, Tensor]:
    """Each proposal answers for the true box nearest to it."""
    depth = cameras.project(first.centres)[2]
    leeway = 1 + 0.5 * (depth * depth / cameras.focal_baseline).clamp(max=3)
    gaps = _distance(first.centres[:, :, None], truth.centres[:, None], leeway[..., None])
    gap, owner = torch.where(truth.wanted[:, None], gaps, torch.inf).min(2)
    is_matched = gap < _REACH[group]
    is_excused = torch.where(truth.neutral[:, None], gaps, torch.inf).amin(2) < _REACH[group]
    is_judged = is_matched | (judged_at(first.centres, truth, cameras) & ~is_excused)

    centres, log_sizes, turns = (
        values.gather(1, owner[..., None].expand(-1, -1, values.shape[2])) for values in truth[:3]
    )
    found = refined.boxes
    turn_errors = (found.turns - turns).abs()
    errors = (found.centres - centres).abs().sum(2) / leeway * 2
    errors = errors + 2 * (found.log_sizes - log_sizes).abs().sum(2)
    if group != "small":
        overlap = _overlap(found, centres, log_sizes, turns)
        errors = errors + turn_errors[..., :2].sum(2) + 2 * (1 - overlap)
        quality = 0.4 * (overlap * 5 - 1).clamp(0, 1) + 0.6 * (overlap * 2.5 - 1).clamp(0, 1)
        if group == "added":  # its truth is itself only near the object
            quality = (overlap * 4 - 0.4).clamp(0, 1)
    else:
        errors = errors + 0.2 * turn_errors[..., :2].sum(2)
        quality = ((0.85 - _distance(found.centres, centres, leeway)) / 0.45).clamp(0, 1)
    # Front or back is a choice of two, which a logistic loss keeps learning where L1 gives up.
    forwards = (found.turns[..., 2:] * turns[..., 2:]).sum(2)
    errors = errors + _FRONT_WEIGHT[group] * (
        F.softplus(-4 * forwards) + 0.2 * turn_errors[..., 2:].sum(2)
    )
    wrong = F.binary_cross_entropy_with_logits(
        found.scores, quality.detach() * is_matched, reduction="none"
    )
    classes = truth.classes.gather(1, owner)
    misnamed = F.cross_entropy(refined.classes.transpose(1, 2), classes, reduction="none")
    # What the first stage believes in matters most.
    attention = first.scores + 0.15
    return {
        f"{group} boxes": 0.5 * weighted_mean(errors + misnamed, is_matched * attention),
        f"{group} scores": 1.5 * weighted_mean(wrong, is_judged * attention),
    }


def _distance(points: Tensor, targets: Tensor, leeway: Tensor) -> Tensor:
    """Metres from above, with the part along the line of sight divided by `leeway`."""
    x, y, z = (targets - points).unbind(-1)
    cos, sin = F.normalize(points[..., :2], dim=-1).unbind(-1)
    flat = torch.hypot((x * cos + y * sin) / leeway, y * cos - x * sin)
    return flat + (z.abs() - 1.2).clamp(min=0)


def _overlap(found: Proposals, centres: Tensor, log_sizes: Tensor, turns: Tensor) -> Tensor:
    """(B, K) IoU from above as if aligned, less a share for the yaw's error."""
    dx, dy, _ = (found.centres - centres).unbind(2)
    cos, sin = turns[..., 2], turns[..., 3]
    offset = torch.stack([dx * cos + dy * sin, dy * cos - dx * sin], 2).abs()
    ours, theirs = found.log_sizes[..., :2].clamp(-3, 3).exp(), log_sizes[..., :2].exp()
    shared = torch.minimum((ours + theirs) / 2 - offset, torch.minimum(ours, theirs)).clamp(min=0)
    # `prod` would wait for the device to tell whether any factor is 0.
    both, our, their = (sides[..., 0] * sides[..., 1] for sides in (shared, ours, theirs))
    turn = (F.normalize(found.turns[..., :2], dim=2) - turns[..., :2]).norm(dim=2).clamp(max=1)
    return both / (our + their - both) * (1 - 0.4 * turn.detach())
