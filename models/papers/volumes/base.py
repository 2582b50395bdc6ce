"""The base class of volume stages."""

from torch import nn

from stereo3d_models.common.base_config import BaseConfig
from stereo3d_models.papers.backbone import Needs
from stereo3d_models.papers.layer_factory import LayerFactory

SWEEP_VOXELS = 4
"""A plane sweep has one plane for this many voxels of depth."""


class Volume(nn.Module):
    """`ImageFeatures` and (B, 2, 3, 4) projections -> `Lifted`, with `channels`."""

    channels: int


class VolumeConfig(BaseConfig):
    """One kind of volume."""

    @property
    def needs(self) -> Needs:
        """The image features that it reads."""
        raise NotImplementedError

    def build(self, factory: LayerFactory, stereo: int, semantic: int) -> Volume:
        """`stereo` and `semantic` are the image features' channels."""
        raise NotImplementedError
