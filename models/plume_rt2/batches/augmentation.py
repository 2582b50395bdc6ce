"""What real cameras do to a pair, for a whole batch on the device. Draws use torch's generator."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.data.sample import SKY_DISPARITY
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt2.batches.frames import DISPARITY_STEPS, Frames

_SPOILED_SHARE = 0.12
_NEAR_SHARE = 0.35
"""A cell's truth is the nearest surface that fills this much of it, so that thin things count."""


class Crops(NamedTuple):
    """Crops with their truth. The maps are (B, H/4, W/4)."""

    images: Tensor  # (B, 2, H, W) grey levels
    disparity: Tensor  # pixels; 0 for the sky
    weight: Tensor  # 0 where the disparity is unknown
    purity: Tensor  # the share of the cell that has this disparity
    spoiled: Tensor  # bool: one of the cameras cannot see this
    instances: Tensor
    projections: Tensor
    boxes: Tensor


class _Dice:
    """Random numbers of shape (B, n, 1, 1), cut from a few large draws."""

    def __init__(self, like: Tensor) -> None:
        shape = len(like), 48, 1, 1
        self._uniform = list(torch.rand(shape, device=like.device).split(1, 1))
        self._normal = torch.randn(shape, device=like.device)

    def uniform(self, low: float = 0.0, high: float = 1.0) -> Tensor:
        return self._uniform.pop() * (high - low) + low

    def chance(self, share: float) -> Tensor:
        return self._uniform.pop() < share

    def normal(self, count: int = 1) -> Tensor:
        drawn, self._normal = self._normal[:, :count], self._normal[:, count:]
        return drawn


class _Blot(NamedTuple):
    """An ellipse on one lens. Each is (B, 1, 1, 1), in pixels."""

    x: Tensor
    y: Tensor
    x_radius: Tensor
    y_radius: Tensor
    softness: Tensor

    def cover(self, x: Tensor, y: Tensor) -> Tensor:
        reach = (((x - self.x) / self.x_radius) ** 2 + ((y - self.y) / self.y_radius) ** 2).sqrt()
        return ((1 - reach) / self.softness + 0.5).clamp(0, 1)


def augmented(frames: Frames, size: tuple[int, int]) -> Crops:
    """Crop to `size` at a random scale, misalign the rows, spoil some lenses, and degrade."""
    (width, height), (rows, columns) = size, frames.images.shape[2:]
    dice, device = _Dice(frames.images), frames.images.device
    scale = dice.uniform(max(width / columns, height / rows), 1.15)
    left, top = dice.uniform() * (columns - width / scale), dice.uniform() * (rows - height / scale)
    x = torch.arange(width, device=device).float()
    y = torch.arange(height, device=device).float()[:, None]

    def cut(maps: Tensor, x: Tensor, y: Tensor, mode: str) -> Tensor:
        u, v = ((x + 0.5) / scale + left) * (2 / columns), ((y + 0.5) / scale + top) * (2 / rows)
        grid = torch.stack(torch.broadcast_tensors(u - 1, v - 1), 4)[:, 0]
        return F.grid_sample(maps.float(), grid, mode, "border", align_corners=False)

    is_spoiled, is_right = dice.chance(_SPOILED_SHARE), dice.chance(0.5)
    radius = (dice.uniform(3.3, 5.9)).exp()
    centre = dice.uniform(0, width), dice.uniform(0, height)
    blot = _Blot(*centre, radius, radius * (0.4 * dice.normal()).exp(), dice.uniform(0.08, 0.5))
    cover, kind = blot.cover(x, y) * is_spoiled, dice.uniform()
    covers = torch.cat([cover * ~is_right, cover * is_right], 1)
    swell = dice.uniform(0.06, 0.4) * (kind < 0.3)  # a drop is a lens
    slip = (dice.normal() + dice.normal() * (x / width - 0.5)) * 0.4 * dice.chance(0.5)
    images = []
    for index, image in enumerate(frames.images.split(1, 1)):
        bent = covers[:, index : index + 1] * swell
        u, v = x - (x - blot.x) * bent, y - (y - blot.y) * bent + slip * index
        images.append(cut(image, u, v, "bilinear"))
    pair = _spoiled(torch.cat(images, 1), covers, kind, dice)

    truth = torch.stack([frames.disparity, frames.instances.short()], 1)
    steps, instances = cut(truth, x, y, "nearest").unbind(1)
    disparity, weight, purity, instances = _by_cell(steps, instances)
    disparity = disparity * scale[:, 0]
    u, v = x[1::STRIDE] - disparity[:, None] * is_right, y[1::STRIDE]
    spoiled = ((blot.cover(u, v) > 0.6) & is_spoiled)[:, 0]

    # Pixel centres are on integers.
    shifts = torch.cat([(0.5 - left) * scale - 0.5, (0.5 - top) * scale - 0.5], 2)
    pixels, depth = frames.projections.split([2, 1], 2)
    projections = torch.cat([pixels * scale + shifts * depth, depth], 2)
    return Crops(
        degraded(pair), disparity, weight, purity, spoiled, instances, projections, frames.boxes
    )


def _spoiled(pair: Tensor, covers: Tensor, kind: Tensor, dice: _Dice) -> Tensor:
    """Behind a drop the view is soft, behind a smear a blur, and behind a cover blank."""
    soft, blur = (
        F.interpolate(_blurred(F.avg_pool2d(pair, n)), scale_factor=n, mode="bilinear")
        for n in (2, 8)
    )
    blank = dice.uniform() ** 2.5 * 255 + blur * dice.uniform(-0.1, 0.2).clamp(min=0)
    seen = torch.where(kind < 0.25, soft, torch.where(kind < 0.65, blur, blank))
    return torch.lerp(pair, seen, covers)


def _blurred(images: Tensor) -> Tensor:
    """By a 3x3 binomial filter."""
    return F.avg_pool2d(F.avg_pool2d(F.pad(images, (1, 1, 1, 1), "replicate"), 2, 1), 2, 1)


def degraded(images: Tensor) -> Tensor:
    """(B, C, H, W) grey levels, with exposure, haze, blur and noise that differ a little by C."""
    dice, count = _Dice(images), images.shape[1]
    mismatch = torch.where(dice.chance(0.25), 0.15, 0.04)
    gamma = (0.15 + 0.28 * dice.normal() + 0.5 * mismatch * dice.normal(count)).exp()
    dim = torch.where(dice.chance(0.12), dice.uniform(-3.0, -0.5), 0.1 + 0.3 * dice.normal())
    # A camera's exposure control keeps most of the picture short of white.
    dim = dim.minimum((190 / (images.mean((1, 2, 3), keepdim=True) + 1)).log())
    uneven = torch.randn(len(images), count + 1, 3, 5, device=images.device)
    uneven = uneven[:, :1] * dice.uniform(0, 0.3) + uneven[:, 1:] * mismatch * 0.5
    gain = (uneven + dim + mismatch * dice.normal(count)).exp()
    gain = F.interpolate(gain, images.shape[2:], mode="bilinear", align_corners=True)
    light = (images / 255).clamp(min=0) ** gamma
    haze = dice.uniform(0, 0.85) * dice.chance(0.1) + dice.uniform(0, 0.03)
    light = torch.lerp(light, dice.uniform(0.3, 0.8), haze) * gain * 255
    # Below 0 it sharpens, as many cameras do.
    softness = (dice.uniform(-0.7, 1.0) + 1.5 * mismatch * dice.normal(count)).clamp(-1, 1)
    light = torch.lerp(light, _blurred(light), softness)
    grain = torch.randn_like(light)
    grain = torch.lerp(grain, _blurred(grain) * 2.5, dice.uniform())
    noise = (0.1 + 0.75 * dice.normal()).exp().clamp(max=7)
    return (light + grain * noise * (0.6 + light.clamp(0, 255).sqrt() / 20)).round().clamp(0, 255)


def _by_cell(steps: Tensor, instances: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """(B, H, W) truth -> `Crops`'s disparity, weight, purity and instances."""
    steps, instances = (
        F.pixel_unshuffle(maps[:, None], STRIDE).permute(0, 2, 3, 1) for maps in (steps, instances)
    )
    cells = steps.abs() / DISPARITY_STEPS
    known = (cells > 0).sum(3, keepdim=True)
    chosen = cells.argsort(dim=3, descending=True).gather(3, (known * _NEAR_SHARE).long())
    nearest = cells.gather(3, chosen)
    is_same = (cells > 0) & ((cells - nearest).abs() < 1 + 0.02 * nearest)
    owner = instances.gather(3, chosen)
    is_same &= instances == owner  # far away, a pixel of disparity is many metres
    same = is_same.sum(3)
    mean = (cells * is_same).sum(3) / same.clamp(min=1)
    step = steps.gather(3, chosen)[..., 0]
    weight = torch.where(step > 0, 1.0, 0.25) * (step != 0)
    is_sky = mean < SKY_DISPARITY
    purity = same / known[..., 0].clamp(min=1)
    return mean * ~is_sky, weight * torch.where(is_sky, 0.2, 1.0), purity, owner[..., 0].long()
