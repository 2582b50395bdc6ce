"""Sampling with aligned corners, as the authors of the DSGN family do it: `sampling: corners`.

A sweep's entry i is read at pixel 4i, yet a map's first and last entries are then taken to lie on
the image's first and last pixels, and its planes on the ends of the range. Their weights have
learnt those offsets. The shapes are those of frustum.py.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_export.sampling import Shape, sample_frustum, sample_volume
from stereo3d_models.papers.frustum import Planes
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_models.plume_rt.occupancy_head import pixel_centres
from stereo3d_ros.geometry import VoxelGrid


def swept(features: Tensor, stride: int, disparities: Tensor) -> Tensor:
    """As `frustum.swept`, from pixel 4i, and with a hard edge where the right image ends."""
    step = STRIDE // stride
    rows = features[:, :, ::step].float()
    width, height = _size(rows)
    columns = torch.arange(features.shape[3] // step, device=features.device).float() * step
    x = columns - disparities / stride
    y = torch.arange(rows.shape[2], device=features.device).float()[:, None]
    x = torch.where(x < 0, -2.0, x)
    grid = torch.stack([x * (2 / (width - 1)) + y * 0, y * (2 / (height - 1)) + x * 0], -1) - 1
    samples = F.grid_sample(rows, grid.flatten(1, 2), align_corners=True)
    return samples.unflatten(2, (disparities.shape[1], -1)).to(features.dtype)


def to_voxels(
    frustum: Tensor, stride: int, planes: Planes, projections: Tensor, grid: VoxelGrid
) -> Tensor:
    """(B, C, D, H / stride, W / stride) over `planes`' range -> (B, C, nz, nx, ny)."""
    left, span = projections[:, 0], planes.step * planes.count
    per_metre = (frustum.shape[2] - 1) / span
    spacing = projections.new_tensor([[-planes.near * per_metre, per_metre, 0]])
    matrix = _to_map(left, frustum, stride)
    volume = sample_frustum(frustum, matrix, spacing.expand(len(left), 3), grid.shape)
    depth, one = left[:, 2], left.new_tensor([0, 0, 0, 1])
    ends = [depth - planes.near * one, (planes.near + span) * one - depth]
    return volume * _inside([*_view(left, frustum, stride), *ends], grid.shape).to(volume.dtype)


def map_to_voxels(features: Tensor, stride: int, projection: Tensor, shape: Shape) -> Tensor:
    """(B, C, H / stride, W / stride) -> (B, C, nz, nx, ny), fading out past the last entries."""
    return sample_volume(features, _to_map(projection, features, stride), shape)


def with_border(features: Tensor, stride: int, projection: Tensor) -> tuple[Tensor, Tensor]:
    """The map with its edges repeated once, and the (B, 3, 4) projection to that map's entries."""
    matrix = _to_map(projection, features, stride)
    shifted = torch.cat([matrix[:, :2] + matrix[:, 2:], matrix[:, 2:]], 1)
    return F.pad(features, (1, 1, 1, 1), mode="replicate"), shifted


def seen(features: Tensor, stride: int, projections: Tensor, side: int, shape: Shape) -> Tensor:
    """(B, 1, nz, nx, ny): 1 where a voxel is in the left image, and within `side`'s border."""
    u, v, z = _to_map(projections[:, side], features, stride).unbind(1)
    width, height = _size(features)
    border = [u + z, v + z, width * z - u, height * z - v]
    return _inside([*_view(projections[:, 0], features, stride), *border], shape)


def finer(logits: Tensor, times: int) -> Tensor:
    """(B, D, h, w) -> (B, `times` D, h, w), linearly."""
    count = logits.shape[1]
    places = torch.arange(count * times, device=logits.device).float()
    places = places * ((count - 1) / (count * times - 1))
    below = places.floor().clamp(max=count - 2)
    nearer, further = (logits.index_select(1, below.long() + n) for n in range(2))
    return nearer + (places - below)[:, None, None] * (further - nearer)


def enlarged(logits: Tensor) -> Tensor:
    """(B, D, H / 4, W / 4) -> (B, D, H, W)."""
    return F.interpolate(logits, scale_factor=float(STRIDE), mode="bilinear", align_corners=True)


def at_pixels(logits: Tensor, pixels: Tensor) -> Tensor:
    """`enlarged` logits at (rows, columns, 2) pixels u, v alone -> (B, D, rows, columns)."""
    grid = pixels * (2 / (torch.stack(_size(logits)) * STRIDE - 1)) - 1
    grid = grid.expand(len(logits), -1, -1, -1)
    return F.grid_sample(logits, grid, padding_mode="border", align_corners=True)


def at_centres(logits: Tensor) -> Tensor:
    """The same map, with each entry moved to the middle of its 4 x 4 pixels."""
    u, v = pixel_centres(logits.shape[2], logits.shape[3], logits.device)
    return at_pixels(logits, torch.stack([u + v * 0, v + u * 0], -1))


def _size(features: Tensor) -> tuple[Tensor, Tensor]:
    """Width and height as tensors, which keep the exported graph free of the example's size."""
    rows, columns = (torch.arange(n, device=features.device).float() for n in features.shape[-2:])
    return columns[-1] + 1, rows[-1] + 1


def _to_map(projection: Tensor, features: Tensor, stride: int) -> Tensor:
    size = torch.stack(_size(features))[:, None]
    return torch.cat([projection[:, :2] * ((size - 1) / (size * stride - 1)), projection[:, 2:]], 1)


def _view(projection: Tensor, features: Tensor, stride: int) -> list[Tensor]:
    """The image's left, top and right sides. The authors' lower one lies below their crop."""
    u, v, z = projection.unbind(1)
    return [u, v, _size(features)[0] * stride * z - u]


def _inside(sides: list[Tensor], shape: Shape) -> Tensor:
    """(B, 1, nz, nx, ny): 1 where (i, j, k, 1) is on the positive side of each (B, 4) plane."""
    per_i, per_j, per_k, offset = torch.stack(sides, 1)[:, :, None, None, None].unbind(-1)
    i, j, k = (torch.arange(n, device=offset.device).float() for n in shape)
    distances = (per_i * i[:, None] + per_j * j) + (per_k * k[:, None, None] + offset)
    return (distances.amin(1, keepdim=True) >= 0).float()
