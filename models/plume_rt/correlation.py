"""The correlation cost volume, along image rows."""

import torch
import torch.nn.functional as F
from torch import Tensor

# A whole row as one product would compute six times more pairs than are kept.
_BLOCKS = 8


def correlate_rows(left: Tensor, right: Tensor, shifts: int) -> Tensor:
    """(B, C, h, w) features, w a multiple of 8 -> (B, h, w, shifts) dot products.

    Entry `s` pairs left column x with right column x - (shifts - 1 - s), so the largest
    disparity comes first. Columns off the right image's edge give 0.
    """
    batch, channels, height, width = left.shape
    block = width // _BLOCKS
    window = block + shifts - 1
    # Not as -1, from which TensorRT would bound the products' memory at twice their size.
    count = batch * height * _BLOCKS
    padded = F.pad(right.permute(0, 2, 3, 1), (0, 0, shifts - 1, 0))
    pieces = [padded[:, :, index * block : index * block + window] for index in range(_BLOCKS)]
    windows = torch.cat(pieces, 2).reshape(count, window, channels)
    products = left.permute(0, 2, 3, 1).reshape(count, block, channels) @ windows.transpose(1, 2)
    # Reading the rows back one entry longer lines the diagonals up as columns.
    skewed = F.pad(products.flatten(1), (0, block)).reshape(count, block, window + 1)
    return skewed[..., :shifts].reshape(batch, height, width, shifts)


def peak_disparity(logits: Tensor) -> tuple[Tensor, Tensor]:
    """(B, h, w, shifts) in `correlate_rows`' order -> the shift and its probability, (B, 1, h, w).

    The mean is taken around the peak alone: over all shifts it would hang between two surfaces.
    """
    shifts = logits.shape[-1]
    peak = logits.argmax(-1, keepdim=True).clamp(1, shifts - 2)
    around = torch.cat([peak - 1, peak, peak + 1], -1)
    before, at, after = logits.softmax(-1).gather(-1, around).permute(0, 3, 1, 2).split(1, 1)
    mass = before + at + after
    position = peak.permute(0, 3, 1, 2).float() + (after - before) / (mass + 1e-6)
    return shifts - 1 - position, mass
