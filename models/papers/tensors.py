"""The tensors that pass between the stages. B is the batch; volumes are (B, C, nz, nx, ny)."""

from typing import NamedTuple

from torch import Tensor


class Batch(NamedTuple):
    """Pairs as the graph gets them, with their truth. Lists have an entry for each pair."""

    left: Tensor  # (B, H, W, 3) uint8 BGR
    right: Tensor
    projections: Tensor  # (B, 2, 3, 4) voxel index -> left and right pixel
    depth: Tensor  # (B, H, W) metres; 0 is unknown
    points: list[Tensor]  # (N, 3) grid coordinates, whose floor is the voxel's index
    boxes: list[Tensor]  # (M, 7) x y z length width height yaw, in the grid's frame, metres
    labels: list[Tensor]  # (M,) indices into the classes
    outlines: list[Tensor]  # (M, 6) left, top, right, bottom and the centre's u, v; pixels


class Maps(NamedTuple):
    """Image features: (B, C, H / stride, W / stride) of the left camera, then any of the right."""

    cameras: tuple[Tensor, ...]
    stride: int


class ImageFeatures(NamedTuple):
    """Each is None where the network has no use for it."""

    stereo: Maps | None
    semantic: Maps | None


class Lifted(NamedTuple):
    """A volume stage's result."""

    volume: Tensor
    planes: Tensor | None = None  # (B, nx / 4, H / 4, W / 4) logits of depth, from a plane sweep


class Encoded(NamedTuple):
    """All that the heads may read."""

    image: ImageFeatures
    planes: Tensor | None
    volume: Tensor  # after the 3D convolutions
    pooled: Tensor  # the same with fewer heights
    bev: Tensor  # (B, C, nx, ny)
