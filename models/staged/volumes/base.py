"""What a volume stage is."""

from torch import nn

from stereo3d_models.section import Section
from stereo3d_models.staged.backbone import Needs
from stereo3d_models.staged.kit import Kit

SWEEP_VOXELS = 4
"""A plane sweep has one plane for this many voxels of depth."""


class Volume(nn.Module):
    """`ImageFeatures` and (B, 2, 3, 4) projections -> `Lifted`, with `channels`."""

    channels: int


class VolumeConfig(Section):
    """One kind of volume."""

    @property
    def needs(self) -> Needs:
        """The image features that it reads."""
        raise NotImplementedError

    def build(self, kit: Kit, stereo: int, semantic: int) -> Volume:
        """`stereo` and `semantic` are the image features' channels."""
        raise NotImplementedError
