"""Box geometry that gradients pass through. 3D boxes are x y z length width height yaw."""

import torch
from torch import Tensor

from stereo3d_ros.geometry.boxes import FOOTPRINT_CORNERS

_CORNERS = [(*corner, z) for z in (-0.5, 0.5) for corner in FOOTPRINT_CORNERS.tolist()]


def corners(boxes: Tensor) -> Tensor:
    """(N, 7) -> (N, 8, 3) metres, in the order of `Boxes.corners`."""
    offsets = boxes[:, None, 3:6] * boxes.new_tensor(_CORNERS)
    turned = torch.cat([_turned(offsets[..., :2], boxes[:, 6:]), offsets[..., 2:]], 2)
    return turned + boxes[:, None, :3]


def paired_iou_3d(a: Tensor, b: Tensor) -> Tensor:
    """(N, 7) twice -> (N,), by the method of `stereo3d_ros.geometry.iou`."""
    outline = _turned(corners(a)[:, :4, :2] - b[:, None, :2], -b[:, 6:])
    limits = b[:, None, 3:5] / 2
    steps = outline.roll(-1, 1) - outline
    # An edge along an axis never crosses that axis's limits.
    safe_steps = torch.where(steps.abs() < 1e-6, 1e-6, steps)
    bends = [((side - outline) / safe_steps).clamp(0, 1) for side in (-limits, limits)]
    shares = torch.cat([torch.zeros_like(outline[..., :1]), *bends], 2).sort(2).values
    path = (outline[:, :, None] + shares[..., None] * steps[:, :, None]).flatten(1, 2)
    x, y = path.clamp(-limits, limits).unbind(2)
    area = ((x.roll(-1, 1) + x) * (y.roll(-1, 1) - y)).sum(1) / 2
    reach = (a[:, 5] + b[:, 5]) / 2 - (a[:, 2] - b[:, 2]).abs()
    shared = area.clamp(min=0) * reach.clamp(min=0).minimum(a[:, 5].minimum(b[:, 5]))
    return shared / (a[:, 3:6].prod(1) + b[:, 3:6].prod(1) - shared)


def aligned_iou(a: Tensor, b: Tensor) -> Tensor:
    """IoU of (..., 4) rectangles, lowest corner then highest, which broadcast."""
    shared, union = _areas(a, b)
    return shared / union


def generalised_iou(a: Tensor, b: Tensor) -> Tensor:
    """`aligned_iou`, less the share of the rectangle around both that neither covers."""
    shared, union = _areas(a, b)
    around = _area(a[..., :2].minimum(b[..., :2]), a[..., 2:].maximum(b[..., 2:]))
    return shared / union - (around - union) / around.clamp(min=1e-6)


def _areas(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    shared = _area(a[..., :2].maximum(b[..., :2]), a[..., 2:].minimum(b[..., 2:]))
    union = _area(a[..., :2], a[..., 2:]) + _area(b[..., :2], b[..., 2:]) - shared
    return shared, union.clamp(min=1e-6)


def _area(lowest: Tensor, highest: Tensor) -> Tensor:
    width, height = (highest - lowest).clamp(min=0).unbind(-1)
    return width * height


def _turned(points: Tensor, yaws: Tensor) -> Tensor:
    x, y = points.unbind(2)
    return torch.stack([x * yaws.cos() - y * yaws.sin(), x * yaws.sin() + y * yaws.cos()], 2)
