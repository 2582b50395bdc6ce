"""The base class of depth heads, and the decoding that they share."""

from torch import Tensor, nn

from stereo3d_models.common.base_config import BaseConfig
from stereo3d_models.papers.frustum import Planes
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.tensors import Batch, Encoded

_PEAK_PLANES = 2.5  # the peak and two planes on each side
_TOLERANCE_PLANES, _TOLERANCE_SHARE = 2.5, 0.05


class DepthHead(nn.Module):
    """Learns from LiDAR's points, and tells where each pixel's ray ends."""

    def losses(self, encoded: Encoded, batch: Batch) -> dict[str, Tensor]:
        """Named terms to add up."""
        raise NotImplementedError

    def surface(self, encoded: Encoded, projections: Tensor, left: Tensor) -> tuple[Tensor, Tensor]:
        """(B, 1, H / 4, W / 4) depth in metres, and the confidence in it from 0 to 1."""
        raise NotImplementedError


class DepthConfig(BaseConfig):
    """One kind of depth head."""

    def build(self, factory: LayerFactory, volume: int, bev: int) -> DepthHead:
        """`volume` and `bev` are the channels of those parts of `Encoded`."""
        raise NotImplementedError


def mean_at_peak(odds: Tensor, planes: Planes) -> Tensor:
    """(B, D, h, w) probabilities -> (B, 1, h, w) metres, from the planes around the likeliest."""
    depths = planes.depths(odds.device)[:, None, None]
    peak = (odds.argmax(1, keepdim=True).float() + 0.5) * planes.step + planes.near
    near = odds * ((depths - peak).abs() < _PEAK_PLANES * planes.step).float()
    return peak + (near * (depths - peak)).sum(1, keepdim=True) / (near.sum(1, keepdim=True) + 1e-9)


def confidence(odds: Tensor, planes: Planes, depth: Tensor) -> Tensor:
    """The probability that the surface lies about `depth`; shapes as for `mean_at_peak`."""
    tolerance = _TOLERANCE_PLANES * planes.step + _TOLERANCE_SHARE * depth
    margin = (tolerance - (planes.depths(odds.device)[:, None, None] - depth).abs()) / planes.step
    return (odds * (margin + 0.5).clamp(0, 1)).sum(1, keepdim=True)
