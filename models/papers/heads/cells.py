"""The BEV grid that heads predict on, and peak picking."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_ros.geometry import VoxelGrid

MAX_BOXES = 128


class Cells(nn.Module):
    """Squares of `stride` voxels. A slot is one of a cell's guesses, numbered guess by guess.

    With `spread`, their centres reach from one edge of the grid to the other, as OpenPCDet's do.
    """

    _origin: Tensor
    _steps: Tensor

    def __init__(self, grid: VoxelGrid, stride: int = 1, spread: bool = False) -> None:
        super().__init__()
        self.size = grid.voxel * stride
        self.rows, self.columns = grid.shape[0] // stride, grid.shape[1] // stride
        self.count = self.rows * self.columns
        self.register_buffer("_origin", torch.tensor(grid.origin[:2]), persistent=False)
        steps = [self.size * (n / (n - 1) if spread else 1) for n in (self.rows, self.columns)]
        self.register_buffer("_steps", torch.tensor(steps), persistent=False)
        self._first = 0.0 if spread else 0.5

    def centres(self) -> Tensor:
        """(cells, 2) x and y in metres."""
        return self.locate(torch.arange(self.count, device=self._origin.device))[1]

    def locate(self, slots: Tensor) -> tuple[Tensor, Tensor]:
        """(N,) slots -> (N,) which guess of its cell each is, and (N, 2) that cell's centre."""
        guess = slots // self.count
        row = (slots - guess * self.count) // self.columns
        column = slots - guess * self.count - row * self.columns
        places = torch.stack([row, column], 1).float() + self._first
        return guess, places * self._steps + self._origin

    def best(self, scores: Tensor, classes: int) -> tuple[Tensor, Tensor]:
        """One frame's (slots,) scores -> the scores and the slots of the best local peaks.

        A class's guesses follow each other, and compete within a cell and its 8 neighbours.
        """
        scores = scores.reshape(classes, -1, self.rows, self.columns)
        rivals = F.max_pool2d(scores.amax(1, keepdim=True), 3, 1, 1)
        peaks = (scores * (scores >= rivals).float()).reshape(-1)
        best, slots = peaks.topk(min(MAX_BOXES, len(peaks)))
        return best, slots


def by_slot(maps: Tensor, values: int) -> Tensor:
    """(B, guesses x values, rows, columns) -> (B, slots, values) in float32."""
    return maps.float().flatten(2).unflatten(1, (-1, values)).transpose(2, 3).flatten(1, 2)


def within(points: Tensor, boxes: Tensor, scale: float = 1.0) -> Tensor:
    """(N, M): whether each of (N, 2) points is in the footprint of each of (M, 7) scaled boxes."""
    dx, dy = (points[:, None] - boxes[:, :2]).unbind(2)
    cos, sin = boxes[:, 6].cos(), boxes[:, 6].sin()
    along, across = (dx * cos + dy * sin).abs(), (dy * cos - dx * sin).abs()
    return (along <= boxes[:, 3] * scale / 2) & (across <= boxes[:, 4] * scale / 2)
