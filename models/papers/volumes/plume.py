"""PLUMENet's pseudo-LiDAR feature volume."""

from typing import Literal

import torch
from torch import Tensor

from stereo3d_export.sampling import sample_volume
from stereo3d_models.papers.backbone import Needs
from stereo3d_models.papers.frustum import to_map
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.tensors import ImageFeatures, Lifted
from stereo3d_models.papers.volumes.base import Volume, VolumeConfig


class PlumeVolumeConfig(VolumeConfig):
    """Each voxel takes both cameras' features at its pixels."""

    kind: Literal["plume"] = "plume"
    # The paper's text adds each voxel's coordinates, and its Table V does not.
    coordinates: bool = False

    @property
    def needs(self) -> Needs:
        return Needs(stereo=2, semantic=0)

    def build(self, factory: LayerFactory, stereo: int, semantic: int) -> Volume:
        return PlumeVolume(self, factory, stereo)


class PlumeVolume(Volume):
    def __init__(self, config: PlumeVolumeConfig, factory: LayerFactory, stereo: int) -> None:
        super().__init__()
        self._shape, self._has_coordinates = factory.grid.shape, config.coordinates
        self.channels = 2 * stereo + 3 * config.coordinates

    def forward(self, image: ImageFeatures, projections: Tensor) -> Lifted:
        assert image.stereo is not None
        parts = [
            sample_volume(maps, to_map(projections[:, side], image.stereo.stride), self._shape)
            for side, maps in enumerate(image.stereo.cameras)
        ]
        if self._has_coordinates:
            x, y, z = (torch.linspace(-1, 1, n, device=projections.device) for n in self._shape)
            like = parts[0][:, :1]
            parts += [a.to(like.dtype).expand_as(like) for a in (x[:, None], y, z[:, None, None])]
        return Lifted(torch.cat(parts, 1))
