"""The sky check. LiDAR has no returns there, so a depth head may be sure of anything in it."""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt.occupancy_head import pixel_centres, pixel_to_volume

_MARGIN = 0.5  # grey levels by which a surface must fit better
_PER_CONTRAST = 2.0  # the most mismatch that a surface may have, as a multiple of its contrast


def may_be_sky(left: Tensor, right: Tensor, disparity: Tensor, projections: Tensor) -> Tensor:
    """(B, 1, H / 4, W / 4): whether a ray rises, and the pair does not bear out `disparity`.

    It does so where it fits better than infinity, and the left image has the contrast to show it.
    The images are (B, H, W, 3) uint8, and `disparity` is (B, 1, H / 4, W / 4) pixels.
    """
    ours, theirs = (image.float().mean(3)[:, None] for image in (left, right))
    # Beside a near object the right camera cannot see the sky, so infinity fits badly there too.
    contrast = _mean_gap(ours, F.avg_pool2d(ours, STRIDE))
    limit = torch.minimum(_mismatch(ours, theirs), _PER_CONTRAST * contrast) - _MARGIN
    is_doubtful = _mismatch(ours, _warped(theirs, disparity)) > limit
    u, v = pixel_centres(disparity.shape[2], disparity.shape[3], disparity.device)
    per_u, per_v, _, offset = pixel_to_volume(projections)[:, 2:3, :, None, None].unbind(2)
    return (per_u * u + (per_v * v + offset) > 0) & is_doubtful


def _warped(right: Tensor, disparity: Tensor) -> Tensor:
    """(B, 1, H, W) as the left camera would see it."""
    rows, columns = (torch.arange(n, device=right.device).float() for n in right.shape[2:])
    x = (columns - F.interpolate(disparity, scale_factor=float(STRIDE))[:, 0]) * (2 / columns[-1])
    grid = torch.stack([x, rows[:, None] * (2 / rows[-1]) + x * 0], -1) - 1
    return F.grid_sample(right, grid, padding_mode="border", align_corners=True)


def _mismatch(left: Tensor, right: Tensor) -> Tensor:
    """Mean absolute difference in each 4 x 4 pixels, without the cameras' gap in brightness."""
    difference = left - right
    around = F.pad(F.avg_pool2d(difference, STRIDE), (1, 1, 1, 1), "replicate")
    return _mean_gap(difference, F.avg_pool2d(around, 3, 1))


def _mean_gap(image: Tensor, levels: Tensor) -> Tensor:
    """How far each 4 x 4 pixels are from their entry of `levels`."""
    return F.avg_pool2d((image - F.interpolate(levels, scale_factor=float(STRIDE))).abs(), STRIDE)
