"""The RoI head's loss."""

import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import weighted_mean

_TERM_WEIGHTS = (2.0, 2.0, 1.0, 1.0, 0.4, 0.4, 0.15, 0.15)


def roi_losses(outputs: Tensor, classes: Tensor, shape: Tensor) -> dict[str, Tensor]:
    """Named terms to add up. The truth is a batch of `Patch`'s."""
    logits, values = outputs.split([classes.shape[1], shape.shape[1]], 1)
    errors = ((values - shape).abs() * values.new_tensor(_TERM_WEIGHTS)).sum(1)
    return {
        "class": 4 * F.binary_cross_entropy_with_logits(logits, classes * 0.98 + 0.005),
        "shape": weighted_mean(errors, classes.sum(1)),
    }
