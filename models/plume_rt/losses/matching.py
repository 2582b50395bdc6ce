"""The matcher's loss."""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import weighted_mean
from stereo3d_models.plume_rt.matcher import STRIDE, Match


def matching_losses(
    match: Match, truth: Tensor, weight: Tensor, objectness: Tensor
) -> dict[str, Tensor]:
    """Named terms to add up. The truth is a batch of `Crop`'s maps, (B, h, w)."""
    last = match.logits.shape[-1] - 1
    reachable = weight * (truth <= last * STRIDE)
    position = (last - truth / STRIDE).clamp(0, last - 1e-3)
    below = position.floor()
    nearest = match.logits.log_softmax(-1).gather(-1, torch.stack([below, below + 1], -1).long())
    bins = -torch.lerp(nearest[..., 0], nearest[..., 1], position - below)

    disparity, trust, is_object = match.surface.unbind(1)
    error = (disparity - truth).abs()
    right = (error < 0.6 + 0.025 * truth) & (truth > 1)
    doubt = F.binary_cross_entropy_with_logits(trust, right.float(), reduction="none")
    kind = F.binary_cross_entropy_with_logits(is_object, objectness.clamp(min=0), reduction="none")
    # A pixel of error costs more metres far away, and the logarithm keeps outliers from ruling.
    metric = reachable * (30 / (truth + 10)).clamp(0.5, 1.5)
    return {
        "bins": 0.5 * weighted_mean(bins, reachable),
        "coarse": 0.3 * weighted_mean((match.coarse[:, 0] - truth).abs().log1p(), metric),
        "refined": weighted_mean((error * 3).log1p(), metric),
        "confidence": 0.5 * weighted_mean(doubt, weight),
        "objectness": 0.7 * weighted_mean(kind, (objectness >= 0) * (1 + objectness)),
    }
