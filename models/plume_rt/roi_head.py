"""The RoI head: it classifies and refines small objects in the image. Configs say `close_up`.

The volume's 0.4 m finds a person, but is too coarse to tell a walker from a rider or a post. Each
candidate gets a patch of fixed metric size, so it looks the same from any range and any rig.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.layers import Residual, conv_block
from stereo3d_models.plume_rt.box_head import decode_yaw

CANDIDATES = 24
PATCH_PIXELS = 32
PATCH_METRES = 2.4
# In the frame of the line of sight: offset along and across it (m), log length and width, and
# cos and sin of twice the yaw and of the yaw.
SHAPE_VALUES = 8
_PROPOSAL_WEIGHT = 0.4


def cut_patches(left: Tensor, surface: Tensor, projections: Tensor, centres: Tensor) -> Tensor:
    """One frame -> (N, 4, 32, 32): brightness, depth about the centre, nearness to it, objectness.

    `left` is (1, H, W, 1) uint8 and `surface` (1, 3, H/4, W/4). `projections` (2, 3, 4) start in
    the frame of `centres` (N, 3), whose unit is the metre.
    """
    matrix = projections[0]
    u, v, depth = ((matrix[:, :3] * centres[:, None]).sum(2) + matrix[:, 3])[
        ..., None, None
    ].unbind(1)
    depth = depth.clamp(min=0.5)
    focal = (matrix[1, :3].square().sum() - (matrix[1, :3] * matrix[2, :3]).sum().square()).sqrt()
    steps = torch.arange(PATCH_PIXELS, device=left.device).float() - (PATCH_PIXELS - 1) / 2
    steps = steps * (PATCH_METRES / PATCH_PIXELS) * focal
    # Lengths as tensors keep the exported graph free of the example's size.
    height, width = (torch.arange(n, device=left.device).float()[-1] + 1 for n in left.shape[1:3])
    x = ((u + steps) / depth * 2 + 1) / width - 1
    y = ((v + steps[:, None]) / depth * 2 + 1) / height - 1
    grid = torch.stack([x + y * 0, y + x * 0], -1).reshape(1, -1, PATCH_PIXELS, 2)

    def sampled(maps: Tensor) -> Tensor:
        patches = F.grid_sample(maps, grid, align_corners=False)
        return patches.reshape(maps.shape[1], -1, PATCH_PIXELS, PATCH_PIXELS)

    grey = (sampled(F.avg_pool2d(left.float().squeeze(3).unsqueeze(1), 2))[0] + 10).log()
    disparity, _, objectness = sampled(surface).unbind(0)
    focal_baseline = matrix[0, 3] - projections[1, 0, 3]
    side = ((focal_baseline / disparity.clamp(min=0.1) - depth) / 2).clamp(-1, 1)
    brightness = grey - grey.mean((1, 2), keepdim=True)
    return torch.stack([brightness, side, 1 - side.abs(), objectness.sigmoid()], 1)


class RoiHead(nn.Module):
    """Gives each patch a logit for each class, then `SHAPE_VALUES`."""

    def __init__(self, classes: int) -> None:
        super().__init__()
        self.classes = classes
        self.body = nn.Sequential(
            conv_block(4, 16, 4, 2),
            conv_block(16, 32, stride=2),
            Residual(32),
            conv_block(32, 48, stride=2),
            nn.Conv2d(48, 96, 4),
            nn.ReLU(),
            nn.Conv2d(96, classes + SHAPE_VALUES, 1),
        )

    def forward(self, patches: Tensor) -> Tensor:
        return self.body(patches).float().flatten(1)

    def revise(self, boxes: Tensor, patches: Tensor, labels: list[int]) -> Tensor:
        """(N, 9) candidates in the ground frame -> the same, with a class out of `labels`."""
        logits, values = self(patches).split([self.classes, SHAPE_VALUES], 1)
        x, y, z, _, _, height, _, proposal_score, _ = boxes.unbind(1)
        along, across, length, width, cos2, sin2, cos, sin = values.unbind(1)
        reach = (x * x + y * y).sqrt().clamp(min=0.1)
        c, s = x / reach, y / reach
        c2, s2 = c * c - s * s, 2 * c * s
        turned = [
            cos2 * c2 - sin2 * s2,
            cos2 * s2 + sin2 * c2,
            cos * c - sin * s,
            cos * s + sin * c,
        ]
        belief = logits.amax(1).sigmoid()
        score = proposal_score**_PROPOSAL_WEIGHT * belief ** (1 - _PROPOSAL_WEIGHT)
        label = boxes.new_tensor(labels).index_select(0, logits.argmax(1))
        centre = x + along * c - across * s, y + along * s + across * c, z
        size = length.clamp(-3, 3).exp(), width.clamp(-3, 3).exp(), height
        return torch.stack([*centre, *size, decode_yaw(torch.stack(turned)), score, label], 1)
