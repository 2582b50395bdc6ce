"""Depth as a distribution over planes: on a plane sweep's costs, or DSGN++'s front surface."""

from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import divisor
from stereo3d_models.papers import corners
from stereo3d_models.papers.depth.base import DepthConfig, DepthHead, confidence, mean_at_peak
from stereo3d_models.papers.frustum import Planes, to_frustum
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.tensors import Batch, Encoded
from stereo3d_models.papers.volumes.base import SWEEP_VOXELS
from stereo3d_models.papers.volumes.plane_sweep import depth_predictor

# regression: DSGN's smooth L1 on the soft arg-min. unimodal: LIGA-Stereo's cross-entropy with the
# two planes around the truth.
Loss = Literal["regression", "unimodal"]


class SweepDepthConfig(DepthConfig):
    """Depth from the plane-sweep volume's own costs."""

    kind: Literal["sweep"] = "sweep"
    loss: Loss = "unimodal"

    def build(self, factory: LayerFactory, volume: int, bev: int) -> DepthHead:
        return PlaneDepth(factory, self.loss)


class FrontSurfaceConfig(DepthConfig):
    """Depth from the metric volume, seen again through the left camera."""

    kind: Literal["front-surface"] = "front-surface"
    loss: Loss = "unimodal"

    def build(self, factory: LayerFactory, volume: int, bev: int) -> DepthHead:
        return FrontSurface(factory, self.loss, volume)


class PlaneDepth(DepthHead):
    def __init__(self, factory: LayerFactory, loss: Loss) -> None:
        super().__init__()
        self._planes, self._is_unimodal = Planes.over(factory.grid), loss == "unimodal"
        self._is_aligned = factory.aligned

    def logits(self, encoded: Encoded, projections: Tensor, left: Tensor) -> Tensor:
        """(B, nx / 4, H / 4, W / 4)."""
        assert encoded.planes is not None
        return encoded.planes

    def losses(self, encoded: Encoded, batch: Batch) -> dict[str, Tensor]:
        planes = self._planes
        depths = planes.depths(batch.depth.device)
        known = (batch.depth >= depths[0]) & (batch.depth < depths[-1])
        logits = self.logits(encoded, batch.projections, batch.left)
        frames = zip(logits, known, strict=True)
        fine = self._finer(torch.cat([self._at(*each) for each in frames], 3))
        fine, truth = fine[0, :, 0].T, batch.depth[known]
        if self._is_unimodal:
            place = (truth - depths[0]) / planes.step
            below = place.floor().clamp(max=planes.count - 2)
            pair = fine.log_softmax(1).gather(1, torch.stack([below, below + 1], 1).long())
            errors = -torch.lerp(pair[:, 0], pair[:, 1], place - below)
        else:
            errors = F.smooth_l1_loss((fine.softmax(1) * depths).sum(1), truth, reduction="none")
        return {"depth": errors.sum() / divisor(known.sum())}

    def surface(self, encoded: Encoded, projections: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
        planes = self._planes
        logits = self.logits(encoded, projections, left)
        odds = self._finer(corners.at_centres(logits) if self._is_aligned else logits).softmax(1)
        if self._is_unimodal:
            depth = mean_at_peak(odds, planes)
        else:
            depth = (odds * planes.depths(odds.device)[:, None, None]).sum(1, keepdim=True)
        # All that lies beyond the volume piles up in its last planes, and would be a false wall.
        end = planes.near + planes.step * (planes.count - SWEEP_VOXELS)
        return depth, confidence(odds, planes, depth) * (depth < end).float()

    def _at(self, logits: Tensor, known: Tensor) -> Tensor:
        if self._is_aligned:
            return corners.at_pixels(logits[None], known.nonzero().flip(1)[None].float())
        return _at(logits, known)

    def _finer(self, logits: Tensor) -> Tensor:
        return corners.finer(logits, SWEEP_VOXELS) if self._is_aligned else _finer(logits)


class FrontSurface(PlaneDepth):
    def __init__(self, factory: LayerFactory, loss: Loss, channels: int) -> None:
        super().__init__(factory, loss)
        self._coarse = Planes.over(factory.grid, SWEEP_VOXELS)
        self.predictor = depth_predictor(factory, channels)

    def logits(self, encoded: Encoded, projections: Tensor, left: Tensor) -> Tensor:
        shift = 0.5 if self._is_aligned else 0.0  # the authors' rays pass through pixel 4i + 2
        frustum = to_frustum(encoded.volume, self._coarse, projections, left, shift)
        return self.predictor(frustum)[:, 0].float()


def _at(logits: Tensor, known: Tensor) -> Tensor:
    """(D, h, w) -> (1, D, 1, N) at the pixels that (H, W) `known` marks.

    This is what enlarging the whole volume would give there, for a hundredth of the memory.
    """
    pixels = known.nonzero().flip(1) + 0.5
    grid = pixels * (2 / pixels.new_tensor(known.shape[::-1])) - 1
    return F.grid_sample(logits[None], grid[None, None], padding_mode="border", align_corners=False)


def _finer(logits: Tensor) -> Tensor:
    """(B, D, h, w) -> (B, 4 D, h, w), linearly."""
    nearer = torch.cat([logits[:, :1], logits[:, :-1]], 1)
    further = torch.cat([logits[:, 1:], logits[:, -1:]], 1)
    offsets = [(n + 0.5) / SWEEP_VOXELS - 0.5 for n in range(SWEEP_VOXELS)]
    parts = [logits + abs(at) * ((further if at > 0 else nearer) - logits) for at in offsets]
    return torch.stack(parts, 2).flatten(1, 2)
