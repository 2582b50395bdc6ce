"""The losses of disparity, of confidence, and of what each pixel shows."""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import weighted_mean
from stereo3d_models.data.sample import BACKGROUND
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt2.batches.augmentation import Crops
from stereo3d_models.plume_rt2.matcher import StereoMaps


def matching_losses(
    match: StereoMaps, batch: Crops, large: Tensor, small: Tensor
) -> dict[str, Tensor]:
    """`large` and `small` are (B, h, w) bool: the pixels of each group's objects."""
    truth, last = batch.disparity, match.logits.shape[-1] - 1
    weight = batch.weight * (1 + 1.5 * (large | small))
    is_too_near = truth > last * STRIDE
    reachable = weight * ~is_too_near * torch.where(batch.spoiled, 0.1, 1.0)
    position = (last - truth / STRIDE).clamp(0, last - 1e-3)
    below = position.floor()
    nearest = match.logits.log_softmax(-1).gather(-1, torch.stack([below, below + 1], -1).long())
    bins = -torch.lerp(nearest[..., 0], nearest[..., 1], position - below)

    error = (match.disparity[:, 0] - truth).abs()
    # A lucky guess behind a smear must not count: it would clear what the smear hides.
    is_right = (error < 0.6 + 0.025 * truth) & (truth > 1) & ~batch.spoiled & ~is_too_near
    trust = is_right * (0.6 + 0.4 * batch.purity)
    doubt = F.binary_cross_entropy_with_logits(match.confidence[:, 0], trust, reduction="none")

    kinds = torch.stack([large, small, is_too_near, batch.spoiled], 1).float()
    mistaken = F.binary_cross_entropy_with_logits(match.kinds, kinds, reduction="none")
    objects, faults = (mistaken * (1 + kinds)).chunk(2, 1)
    is_classified = (batch.instances == BACKGROUND) | large | small
    # A pixel of error costs more metres far away, and the logarithm keeps outliers from ruling.
    metric = reachable * (30 / (truth + 10)).clamp(0.6, 1.5)
    return {
        "bins": 0.8 * weighted_mean(bins, reachable),
        "coarse": 0.3 * weighted_mean((match.coarse[:, 0] - truth).abs().log1p(), metric),
        "refined": 2 * weighted_mean((error * 3).log1p(), metric),
        "confidence": 2 * weighted_mean(doubt, weight),
        "objectness": weighted_mean(objects.sum(1), is_classified.float()),
        "faults": 0.3 * weighted_mean(faults.sum(1), batch.weight),
    }
