"""The RoI head: a second look at each proposal, in a patch of the image and of its depth.

A patch has a fixed size in metres, so an object looks the same from any range and any rig.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.layers import Residual, conv_block
from stereo3d_models.plume_rt2.camera import Cameras, sample_at
from stereo3d_models.plume_rt2.proposals import Proposals

_HINTS = 10


class PatchShape(NamedTuple):
    """What a head looks at."""

    rows: int
    columns: int
    pixel: float  # metres
    depth: float  # metres before and behind the proposal that are told apart


UPRIGHT, WIDE = PatchShape(48, 32, 0.058, 1.5), PatchShape(24, 48, 0.118, 4.0)


class Refined(NamedTuple):
    """The head's verdict on K proposals a frame."""

    boxes: Proposals  # their scores are logits, that the box is right
    classes: Tensor  # (B, K, classes) logits


class ProposalHead(nn.Module):
    """Moves, sizes, turns, classifies and scores proposals."""

    def __init__(self, patch: PatchShape, classes: int) -> None:
        super().__init__()
        self.patch, self.classes = patch, classes
        self.body = nn.Sequential(
            conv_block(4, 32, 4, 2),
            conv_block(32, 48, stride=2),
            Residual(48),
            conv_block(48, 48, stride=2),
            nn.Conv2d(48, 96, (patch.rows // 8, patch.columns // 8)),
        )
        self.hints = nn.Conv2d(_HINTS, 96, 1)
        self.hidden = nn.Conv2d(96, 96, 1)
        self.output = nn.Conv2d(96, classes + 11, 1)
        self.output.weight.data *= 0.1

    def forward(
        self, image: Tensor, surface: Tensor, cameras: Cameras, proposals: Proposals
    ) -> Refined:
        """`image` is (B, 1, H/2, W/2), and `surface` (B, 2, H/4, W/4) disparity and confidence."""
        with torch.autocast(image.device.type, enabled=False):
            u, v, depth = cameras.project(proposals.centres)
            patches = self._cut(image, surface, cameras, u, v, depth)
            x, y, z = proposals.centres.unbind(2)
            reach = (x * x + y * y).sqrt().clamp(min=0.1)
            cos, sin = x / reach, y / reach
            turns = _turned(proposals.turns, cos, -sin)
            blur = (depth * depth / cameras.focal_baseline).clamp(max=6) / 3
            where = torch.stack([z.clamp(-1, 3) - 1, blur, (2 / reach).clamp(max=2)], 2)
            hints = torch.cat([turns, proposals.log_sizes, where], 2).reshape(-1, _HINTS, 1, 1)
        hidden = F.relu(self.body(patches) + self.hints(hints))
        values = self.output(F.relu(self.hidden(hidden)) + hidden).float()
        values = values.reshape(*x.shape, -1).split([self.classes, 1, 3, 3, 4], 2)
        classes, quality, shift, growth, turn = values
        along, across, up = shift.unbind(2)
        centres = [x + along * cos - across * sin, y + along * sin + across * cos, z + up]
        sizes, turns = proposals.log_sizes + 0.5 * growth, _turned(turns + turn, cos, sin)
        return Refined(Proposals(torch.stack(centres, 2), sizes, turns, quality[..., 0]), classes)

    def _cut(
        self, image: Tensor, surface: Tensor, cameras: Cameras, u: Tensor, v: Tensor, depth: Tensor
    ) -> Tensor:
        """(B K, 4, rows, columns): brightness, before or behind, nearness, and confidence."""
        patch, depth = self.patch, depth[..., None, None]
        step = cameras.focal[..., None, None] * patch.pixel / depth
        rows, columns = (
            torch.arange(size, device=image.device).float() - (size - 1) / 2 for size in patch[:2]
        )
        u, v = u[..., None, None] + step * columns, v[..., None, None] + step * rows[:, None]
        grey = sample_at(image, u, v, 2)[:, 0]
        disparity, confidence = sample_at(surface, u, v, 4).unbind(1)
        seen = cameras.focal_baseline[..., None, None] / disparity.clamp(min=0.1)
        side = ((seen - depth) * (1 / patch.depth)).clamp(-1, 1)
        grey = grey - grey.mean((2, 3), keepdim=True)
        grey = grey / (grey.abs().mean((2, 3), keepdim=True) * 2 + 0.1)
        planes = [plane.flatten(2) for plane in (grey, side, 1 - side.abs(), confidence)]
        return torch.cat(planes, 2).reshape(-1, 4, patch.rows, patch.columns)


def _turned(turns: Tensor, cos: Tensor, sin: Tensor) -> Tensor:
    """(B, K, 4) turns, with the angle of (B, K) `cos` and `sin` added to the yaw."""
    twice_cos, twice_sin = cos * cos - sin * sin, 2 * cos * sin
    a, b, c, d = turns.unbind(2)
    axis = [a * twice_cos - b * twice_sin, a * twice_sin + b * twice_cos]
    return torch.stack([*axis, c * cos - d * sin, c * sin + d * cos], 2)
