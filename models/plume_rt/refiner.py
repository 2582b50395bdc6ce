"""Sub-pixel disparity: one Gauss-Newton step on half-size features, then edge-aware smoothing."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.layers import Residual, conv_block

_FILTERS = 4
_NEIGHBOURS = 9
_CUES = 16


def neighbours(image: Tensor) -> Tensor:
    """(B, 1, h, w) -> (B, 9, h, w): each pixel's 3x3 neighbourhood, with edges repeated."""
    padded = F.pad(image, (1, 1, 1, 1), mode="replicate")
    spans = (slice(0, -2), slice(1, -1), slice(2, None))
    return torch.cat([padded[:, :, rows, columns] for rows in spans for columns in spans], 1)


def _band_pass_filters() -> Tensor:
    """(4, 1, 6, 6) smooth zero-mean filters, so that the first step already points downhill."""
    smooth = torch.tensor([1.0, 5, 10, 10, 5, 1]) / 32
    slope = torch.tensor([-1.0, -3, -2, 2, 3, 1]) / 6
    curve = torch.tensor([1.0, 1, -2, -2, 1, 1]) / 4
    pairs = ((smooth, slope), (slope, smooth), (smooth, curve), (slope, slope))
    return torch.stack([torch.outer(*pair) for pair in pairs])[:, None]


def _warp(right: Tensor, shift: Tensor) -> Tensor:
    """Sample (B, C, h, w) features `shift` (B, 1, h, w) columns to the left."""
    # Two gathers along the row take a quarter of GridSample's time on a CPU.
    source = (torch.arange(right.shape[3], device=right.device).float() - shift).clamp(min=0)
    column = source.floor()
    index = column.long().expand_as(right)
    before = right.gather(3, index)
    after = F.pad(right[..., 1:], (0, 1)).gather(3, index)
    return before + (after - before) * (source - column)


class Refiner(nn.Module):
    """Corrects a quarter-size disparity map and says how far to trust it."""

    def __init__(self, context: int) -> None:
        super().__init__()
        self.filters = nn.Conv2d(1, _FILTERS, 6, 2, 2, bias=False)
        self.filters.weight.data.copy_(_band_pass_filters())
        self.body = nn.Sequential(
            conv_block(context + _CUES, 16), Residual(16, dilation=2), Residual(16)
        )
        self.head = nn.Conv2d(16, _NEIGHBOURS + 4, 1)

    def forward(
        self, pair: Tensor, coarse: Tensor, mass: Tensor, context: Tensor
    ) -> tuple[Tensor, Tensor]:
        """(2B, 1, H, W) left then right images, and quarter-size maps -> disparity and its logit.

        Disparities are (B, 1, H/4, W/4), in pixels of the images.
        """
        with torch.autocast(pair.device.type, enabled=False):
            steps, cues = self._alignment(pair, coarse)
            relief = ((neighbours(coarse) - coarse) * 0.5).clamp(-2, 2)
            cues = torch.cat([steps, cues, relief, mass, coarse * 0.02], 1)
        hidden = self.body(torch.cat([context, cues.to(context.dtype)], 1))
        weights, gates, offset, logit = self.head(hidden).float().split([_NEIGHBOURS, 2, 1, 1], 1)
        stepped = coarse + (steps * gates.sigmoid()).sum(1, keepdim=True) * 1.5
        weights = weights.clamp(-15, 15).exp()
        blended = (neighbours(stepped) * weights).sum(1, keepdim=True)
        return blended / weights.sum(1, keepdim=True) + offset * 0.25, logit

    def _alignment(self, pair: Tensor, coarse: Tensor) -> tuple[Tensor, Tensor]:
        """The step that aligns a small and a large window, and the texture and misfit in them."""
        left, right = self.filters(pair).contiguous().split(coarse.shape[0])
        misfit = _warp(right, F.interpolate(coarse.clamp(min=0) * 0.5, scale_factor=2.0)) - left
        slope = F.pad(left[..., 2:] - left[..., :-2], (1, 1)) * 0.25
        products = (misfit * slope, slope * slope, misfit * misfit)
        small = F.avg_pool2d(torch.cat([p.sum(1, keepdim=True) for p in products], 1), 2)
        large = F.avg_pool2d(small, 3, 1, 1)
        pull = torch.cat([small[:, :1], large[:, :1]], 1)
        texture = torch.cat([small[:, 1:2], large[:, 1:2]], 1) + 3e-5
        cues = torch.cat([texture, small[:, 2:] + 1e-4], 1).log() * 0.3 + 2
        return (pull / texture).clamp(-2, 2), cues
