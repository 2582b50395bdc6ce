"""Sub-pixel disparity: one Gauss-Newton step on band-pass filters, then edge-aware smoothing."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.layers import Residual, conv_block
from stereo3d_models.plume_rt.refiner import neighbours

_FILTERS = 16
_CUES = 16
_PADDING = (1, 2)  # centres a 6x8 filter on a 4x4 cell


def _band_pass_filters() -> Tensor:
    """(16, 1, 6, 8), zero-mean, and smooth along the row, so that a step points downhill."""
    x, y = (torch.arange(8) - 3.5) / 1.4, (torch.arange(6) + 0.5) / 6
    bell = (-x * x / 2).exp()
    curve = (x * x - (x * x * bell).sum() / bell.sum()) * bell
    taper = (torch.pi * y).sin().sqrt()
    columns = [taper * (torch.pi * order * y).cos() for order in range(6)]
    pairs = [(c, x * bell) for c in columns] + [(c, curve) for c in columns[:5]]
    pairs += [(c - c.mean(), bell) for c in columns[1:]]
    filters = torch.stack([torch.outer(*pair) for pair in pairs])
    return (filters / filters.norm(dim=(1, 2), keepdim=True))[:, None]


class SubpixelRefiner(nn.Module):
    """Corrects a quarter-size disparity map and says how far to trust it."""

    def __init__(self, context: int) -> None:
        super().__init__()
        self.filters = nn.Parameter(_band_pass_filters())
        self.body = nn.Sequential(
            conv_block(context + _CUES, 16), Residual(16, dilation=2), Residual(16)
        )
        self.head = nn.Conv2d(16, 13, 1)

    def forward(
        self, left: Tensor, right: Tensor, coarse: Tensor, mass: Tensor, context: Tensor
    ) -> tuple[Tensor, Tensor]:
        """(B, 1, H, W) images and quarter-size maps -> disparity in image pixels, and its logit."""
        with torch.autocast(left.device.type, enabled=False):
            steps, cues = self._alignment(left, right, coarse)
            relief = ((neighbours(coarse) - coarse) * 0.5).clamp(-2, 2)
            cues = torch.cat([steps, cues, relief, mass, coarse * 0.02], 1)
        hidden = self.body(torch.cat([context, cues.to(context.dtype)], 1))
        parts = self.head(hidden).float().flatten(2).split([9, 2, 1, 1], 1)
        weights, gates, offset, logit = (part.unflatten(2, coarse.shape[2:]) for part in parts)
        small, large = (steps * gates.sigmoid()).split(1, 1)
        weights = weights.clamp(-15, 15).exp()
        blended = (neighbours(coarse + (small + large) * 1.5) * weights).sum(1, keepdim=True)
        return blended / weights.sum(1, keepdim=True) + offset * 0.25, logit

    def _alignment(self, left: Tensor, right: Tensor, coarse: Tensor) -> tuple[Tensor, Tensor]:
        """The step that aligns a small and a large window, and the texture and misfit in them."""
        # The right image is filtered at every other column, and looked up between two of those.
        ours = F.conv2d(left, self.filters, None, 4, _PADDING).permute(0, 2, 3, 1)
        theirs = F.conv2d(right, self.filters, None, (4, 2), _PADDING).permute(0, 2, 3, 1)
        batch, height, width, _ = theirs.shape
        columns = torch.arange(coarse.shape[3], device=left.device).float() * 2
        source = (columns - coarse.clamp(min=0) * 0.5).clamp(min=0)
        column = source.floor().minimum(columns[-1] - 1)
        starts = torch.arange(batch * height, device=left.device) * width
        index = (column.long() + starts.reshape(batch, 1, height, 1)).flatten()
        before, after = (theirs.flatten(0, 2).index_select(0, at) for at in (index, index + 1))
        slope, rest = after - before, ours.flatten(0, 2) - before
        pull, texture, error = (
            (a * b).sum(1).reshape_as(coarse)
            for a, b in ((rest, slope), (slope, slope), (rest, rest))
        )
        share = source - column
        excess = share * texture - pull
        small = torch.cat([2 * excess, texture], 1)
        large = F.avg_pool2d(small, 3, 1, 1)
        textures = torch.cat([texture, large[:, 1:]], 1) + 3e-4
        misfit = (error + share * (excess - pull)).clamp(min=0) + 3e-4
        steps = torch.cat([small[:, :1], large[:, :1]], 1) / textures
        return steps.clamp(-2, 2), torch.cat([textures, misfit], 1).log() * 0.3 + 1
