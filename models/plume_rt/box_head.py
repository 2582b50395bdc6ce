"""A centre-heatmap head for 3D boxes."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_ros.geometry import VoxelGrid

CELL_VOXELS = 2
MAX_BOXES = 64
# Offset x y (cells), z (m above the volume's floor), log l w h, cos and sin of twice the yaw and
# of the yaw, and the logit of the box's expected IoU.
BOX_CHANNELS = 11


class BoxMaps(NamedTuple):
    """The head's outputs over cells of 2x2 voxels."""

    heat: Tensor  # (B, classes, nx/2, ny/2) logits
    boxes: Tensor  # (B, BOX_CHANNELS, nx/2, ny/2)


class BoxHead(nn.Module):
    """Scores each cell as an object's centre, and describes the box that it would have."""

    def __init__(self, channels: int, classes: int) -> None:
        super().__init__()
        self.classes = classes
        self.output = nn.Conv2d(channels, classes + BOX_CHANNELS, 1)
        self.output.weight.data *= 0.1
        assert self.output.bias is not None
        self.output.bias.data[:classes] = -4.5
        self.output.bias.data[classes + 2 : classes + 6] = torch.tensor([2.0, 1.0, 0.3, 0.4])

    def forward(self, features: Tensor) -> BoxMaps:
        return BoxMaps(*self.output(features).float().split([self.classes, BOX_CHANNELS], 1))


def pick_boxes(maps: BoxMaps, grid: VoxelGrid, count: int = MAX_BOXES) -> Tensor:
    """One frame's maps -> (count, 9): x y z l w h yaw score class, ground frame, best first."""
    rows, columns = (size // CELL_VOXELS for size in grid.shape[:2])
    heat = maps.heat.sigmoid()
    peaks = heat * (heat >= F.max_pool2d(heat, 3, 1, 1)).float()
    scores, found = (peaks * maps.boxes[:, -1:].sigmoid()).sqrt().reshape(-1).topk(count)
    label = ((found.float() + 0.5) / (rows * columns)).floor()
    cell = found.float() - label * (rows * columns)
    row = ((cell + 0.5) / columns).floor()
    values = maps.boxes.reshape(BOX_CHANNELS, -1).index_select(1, cell.long())
    size = grid.voxel * CELL_VOXELS
    x = (row + 0.5 + values[0]) * size + grid.origin[0]
    y = (cell - row * columns + 0.5 + values[1]) * size + grid.origin[1]
    z = values[2] + grid.origin[2]
    extents = values[3:6].clamp(-3, 3).exp().unbind(0)
    return torch.stack([x, y, z, *extents, decode_yaw(values[6:10]), scores, label], 1)


def half_angle(cos: Tensor, sin: Tensor) -> Tensor:
    """Half of atan2, which ONNX lacks. The two need not be of unit length."""
    return (sin / ((cos * cos + sin * sin).sqrt() + cos + 1e-7)).atan()


def decode_yaw(values: Tensor) -> Tensor:
    """(4, N) cos and sin of twice the yaw, then of the yaw -> (N,) radians.

    The axis comes from the first two, which are sure even where front and back are not.
    """
    cos2, sin2, cos, sin = values.unbind(0)
    axis = half_angle(cos2, sin2)
    backwards = (axis.cos() * cos + axis.sin() * sin < 0).float()
    return axis + backwards * torch.pi * (1 - 2 * (axis > 0).float())
