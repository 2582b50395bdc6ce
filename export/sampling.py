"""Fill a voxel volume from image-space features: plain torch to train, one custom op to export."""

import torch
from torch import Tensor
from torch.nn import functional

from stereo3d_export.sampler_op import DOMAIN
from stereo3d_ros.backends.tensorrt.kernel import BILINEAR, NEAREST_DEPTH, TRILINEAR

Shape = tuple[int, int, int]
_OUTSIDE = 3.0  # in grid_sample's coordinates, which span the image from -1 to 1


def sample_volume(features: Tensor, projection: Tensor, shape: Shape) -> Tensor:
    """Sample `features` bilinearly at each voxel's pixel; zero outside and behind the camera.

    features: (B, C, h, w).
    projection: (B, 3, 4), voxel index (i, j, k, 1) -> (u * z, v * z, z), with u and v in feature
        pixels, centres on integers, and z in metres.
    shape: (nx, ny, nz).
    Returns (B, C, nz, nx, ny).
    """
    if torch.onnx.is_in_onnx_export():
        return _custom_op(BILINEAR, (features, projection), shape)
    pixels, depth = _project(projection, shape)
    grid = _normalised(pixels, depth, features).flatten(1, 2)
    samples = functional.grid_sample(features.to(grid.dtype), grid, align_corners=False)
    return samples.unflatten(2, (shape[2], shape[0])).to(features.dtype)


def sample_frustum(features: Tensor, projection: Tensor, planes: Tensor, shape: Shape) -> Tensor:
    """Sample a plane-sweep volume trilinearly at each voxel, as the DSGN family does.

    features: (B, C, D, h, w).
    planes: (B, 3) holding a, b, c: depth z lies at plane a + b * z + c / z. Planes spaced by depth
        have c = 0, and planes spaced by disparity have b = 0.
    The other arguments and the result are those of `sample_volume`.
    """
    if torch.onnx.is_in_onnx_export():
        return _custom_op(TRILINEAR, (features, projection, planes), shape)
    pixels, depth = _project(projection, shape)
    a, b, c = planes[:, :, None, None, None, None].unbind(1)
    plane = a + b * depth + c / depth.clamp(min=NEAREST_DEPTH)
    grid = _normalised(torch.cat([pixels, plane], -1), depth, features)
    samples = functional.grid_sample(features.to(grid.dtype), grid, align_corners=False)
    return samples.to(features.dtype)


def _project(projection: Tensor, shape: Shape) -> tuple[Tensor, Tensor]:
    """Each voxel's pixel (B, nz, nx, ny, 2) and depth (B, nz, nx, ny, 1)."""
    i, j, k = (torch.arange(n, dtype=projection.dtype, device=projection.device) for n in shape)
    along_i, along_j, along_k, origin = projection[:, None, None, None].unbind(-1)
    points = along_i * i[:, None, None] + along_j * j[:, None]
    points = points + (along_k * k[:, None, None, None] + origin)
    depth = points[..., 2:]
    return points[..., :2] / depth.clamp(min=NEAREST_DEPTH), depth


def _normalised(coordinates: Tensor, depth: Tensor, features: Tensor) -> Tensor:
    # Not from a host tensor, whose copy a CUDA graph could not capture.
    size = torch.stack([coordinates.new_full((), side) for side in features.shape[:1:-1]])
    grid = ((2 * coordinates + 1) / size - 1).clamp(-_OUTSIDE, _OUTSIDE)
    return torch.where(depth > NEAREST_DEPTH, grid, -_OUTSIDE)


def _custom_op(op_type: str, inputs: tuple[Tensor, ...], shape: Shape) -> Tensor:
    nx, ny, nz = shape
    features = inputs[0]
    return torch.onnx.ops.symbolic(
        f"{DOMAIN}::{op_type}",
        inputs,
        {"shape": [nx, ny, nz]},
        dtype=features.dtype,
        shape=(features.shape[0], features.shape[1], nz, nx, ny),
        version=1,
    )
