"""The metric volume: what the seen surface says about each voxel."""

import torch
from torch import Tensor

from stereo3d_export.sampling import Shape, sample_volume
from stereo3d_models.plume_rt.matcher import STRIDE


def volume_channels(shape: Shape) -> int:
    """How many channels `fill_volume` gives."""
    return 3 * shape[2] + 2


def fill_volume(surface: Tensor, projections: Tensor, shape: Shape) -> Tensor:
    """A matcher's (B, 3, h, w) surface -> (B, 3 nz + 2, nx, ny), with heights as channels.

    `projections` (B, 2, 3, 4) take a voxel's index to the left and the right image. Each voxel
    gets "on the surface", "in front or behind" and "on an object"; each column, how uncertain
    depth is there and how much of it was seen. None depends on the rig, so one set of weights
    serves every camera.
    """
    left = projections[:, 0]
    focal_baseline = (left[:, 0, 3] - projections[:, 1, 0, 3]).reshape(-1, 1, 1, 1)
    centre = (STRIDE - 1) / 2
    to_map = torch.cat([(left[:, :2] - centre * left[:, 2:]) / STRIDE, left[:, 2:]], 1)
    maps = torch.cat([surface[:, :1], surface[:, 1:].sigmoid()], 1)
    disparity, confidence, objectness = sample_volume(maps, to_map, shape).unbind(1)

    i, j, k = (torch.arange(size, device=surface.device).float() for size in shape)
    per_i, per_j, per_k, offset = left[:, 2].reshape(-1, 4, 1, 1, 1).unbind(1)
    floor_depth = per_i * i[:, None] + per_j * j + offset
    depth = floor_depth + per_k * k[:, None, None]
    # The surface is as thick as a voxel, plus what half a pixel of disparity is worth.
    blur = floor_depth * floor_depth * (0.5 / focal_baseline)
    clearance = focal_baseline / disparity.clamp(min=0.1) - depth
    side = (clearance / (blur + 0.7)).clamp(-1, 1)
    on_surface = (1 - side.abs()) * confidence
    columns = [(blur * 0.25).clamp(max=2), confidence.mean(1, keepdim=True)]
    return torch.cat([on_surface, side * confidence, on_surface * objectness, *columns], 1)
