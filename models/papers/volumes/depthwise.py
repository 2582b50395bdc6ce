"""DSGN++'s depth-wise sweeping: each depth reads its own window of wide image features."""

from collections.abc import Callable
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from stereo3d_models.papers.frustum import Planes


def window_starts(planes: Planes, spare: int, alpha: float) -> list[int]:
    """Each plane's first channel: disparity to the power `alpha`, spread from 0 to `spare`."""
    depths = planes.near + (np.arange(planes.count) + 0.5) * planes.step
    shifts = depths**-alpha
    return np.rint(spare * (shifts - shifts[-1]) / (shifts[0] - shifts[-1])).astype(int).tolist()


def tabled_window_starts(planes: Planes, spare: int, alpha: float) -> list[int]:
    """As the authors' code has them: through a table with an entry for each possible start.

    The nearest plane reads the first window, and the farthest the last.
    """
    count, entries = planes.count, spare + 1
    if not spare:
        return [0] * count
    disparities = 1 / (planes.near + (np.arange(count) + 0.5) * planes.step)
    places = (np.arange(entries) + 0.5) * count / entries - 0.5
    shifts = np.interp(places, np.arange(count), disparities) ** alpha
    table = spare - (entries * (shifts - shifts[-1]) / (shifts[0] - shifts[-1])).astype(int)
    # Just under `entries`, so that the last plane has the last entry.
    return table.clip(min=0)[np.linspace(0, entries - 1e-9, count).astype(int)].tolist()


def cyclic_slices(
    lift: Callable[[Tensor, slice], Tensor],
    features: Tensor,
    starts: list[int],
    window: int,
    axis: int,
) -> Tensor:
    """(B, C, h, w) -> a volume of `window` channels, with one entry of `starts` along its `axis`.

    `lift` makes the volume of some channels over some planes. A channel keeps its place, its
    number modulo `window`, for as long as it is in the window, so that neighbouring planes agree.
    """
    parts, first = [], 0
    for block, run in groupby(starts, lambda start: start // window):
        offsets = [start - block * window for start in run]
        moved = max(offsets)
        channels = features[:, block * window : (block + 1) * window + moved]
        lifted = lift(channels, slice(first, first + len(offsets)))
        if moved:
            old, rest, new = lifted.split([moved, window - moved, moved], 1)
            shape = [1, moved, 1, 1, 1]
            shape[axis] = len(offsets)
            has_left = [[place < offset for offset in offsets] for place in range(moved)]
            mask = torch.tensor(has_left, device=features.device).reshape(shape)
            lifted = torch.cat([torch.where(mask, new, old), rest], 1)
        parts.append(lifted)
        first += len(offsets)
    return torch.cat(parts, axis)
