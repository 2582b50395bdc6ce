"""A batch's boxes, sorted into those to find and those that do not count."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.plume_rt2.batches.augmentation import Crops
from stereo3d_models.plume_rt2.batches.frames import NO_BOX, UNLABELLED

_FEWEST_CELLS = 3


class GroupTruth(NamedTuple):
    """One group's view of the N boxes of each frame."""

    centres: Tensor  # (B, N, 3) metres in the ground frame
    log_sizes: Tensor  # (B, N, 3)
    turns: Tensor  # (B, N, 4) cos and sin of twice the yaw, then of the yaw
    classes: Tensor  # (B, N) index among the group's classes
    wanted: Tensor  # (B, N) bool
    neutral: Tensor  # (B, N) bool: hardly seen, so neither rewarded nor punished
    masks: Tensor  # (B, N, H/4, W/4) bool: the pixels of each wanted box
    unjudged: Tensor  # (B, 1, H/4, W/4) 1 where finding something is not wrong


def box_truth(centres: Tensor, sizes: Tensor, yaws: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(B, N, 3), (B, N, 3) and (B, N, 1) -> `GroupTruth`'s centres, log sizes and turns."""
    turns = torch.cat([(2 * yaws).cos(), (2 * yaws).sin(), yaws.cos(), yaws.sin()], 2)
    return centres, sizes.clamp(min=0.05).log(), turns


def group_truth(batch: Crops, members: list[int]) -> GroupTruth:
    """`members` are the group's classes, as indices among the network's."""
    centres, sizes, yaws, labels = batch.boxes.split([3, 3, 1, 1], 2)
    is_member = torch.cat([labels == member for member in members], 2)
    numbers = torch.arange(labels.shape[1], device=labels.device)[:, None, None]
    masks = (batch.instances[:, None] == numbers) & ~batch.spoiled[:, None]
    wanted = is_member.any(2) & (masks.sum((2, 3)) >= _FEWEST_CELLS)
    is_other = (labels[..., 0] >= 0) & ~is_member.any(2)
    neutral = ~wanted & ~is_other & (labels[..., 0] != NO_BOX)
    unjudged = (masks & neutral[..., None, None]).any(1) | (batch.instances == UNLABELLED)
    unjudged |= batch.spoiled & (batch.instances >= 0)
    return GroupTruth(
        *box_truth(centres, sizes, yaws),
        is_member.float().argmax(2),
        wanted,
        neutral,
        masks & wanted[..., None, None],
        F.max_pool2d(unjudged[:, None].float(), 3, 1, 1),
    )
