"""RetinaNet's focal loss."""

import torch
import torch.nn.functional as F
from torch import Tensor

_ALPHA, _GAMMA = 0.25, 2


def focal_loss(logits: Tensor, is_positive: Tensor) -> Tensor:
    """Entry by entry; the two have one shape."""
    towards_truth = torch.where(is_positive, logits, -logits)
    weight = torch.where(is_positive, _ALPHA, 1 - _ALPHA) * (-towards_truth).sigmoid() ** _GAMMA
    return -weight * F.logsigmoid(towards_truth)
