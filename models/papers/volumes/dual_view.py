"""DSGN++'s dual-view stereo volume."""

from typing import Annotated, Literal

import torch
from pydantic import Field, model_validator
from torch import Tensor, nn

from stereo3d_export.sampling import sample_volume
from stereo3d_models.common.base_config import Channels
from stereo3d_models.papers import corners
from stereo3d_models.papers.backbone import Needs
from stereo3d_models.papers.frustum import Planes, focal_baseline, swept, to_map, to_voxels
from stereo3d_models.papers.layer_factory import Form, LayerFactory
from stereo3d_models.papers.tensors import ImageFeatures, Lifted, Maps
from stereo3d_models.papers.volumes.base import SWEEP_VOXELS, Volume, VolumeConfig
from stereo3d_models.papers.volumes.depthwise import (
    cyclic_slices,
    tabled_window_starts,
    window_starts,
)
from stereo3d_models.plume_rt.matcher import STRIDE
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import VoxelGrid

Alpha = Annotated[float, Field(ge=0.001, le=2)]


class DualViewConfig(VolumeConfig):
    """A plane sweep (the front view) and features lifted straight to voxels (the top view)."""

    kind: Literal["dual-view"] = "dual-view"
    views: Literal["both", "front", "top"] = "both"
    monocular: bool = False
    # The window that each depth reads of each camera's features, and each view's width.
    channels: Channels = 32
    front_alpha: Alpha = 0.1
    top_alpha: Alpha = 0.5
    # code: a residual in the front view, one more convolution in the top view, and tabled windows.
    form: Form = "paper"

    @model_validator(mode="after")
    def _one_camera_cannot_sweep(self) -> "DualViewConfig":
        if self.monocular and self.views != "top":
            raise ValueError("one camera gives no front view, so set views: top")
        return self

    @property
    def needs(self) -> Needs:
        cameras = 1 if self.monocular else 2
        return Needs(
            stereo=cameras * (self.views != "top"), semantic=cameras * (self.views != "front")
        )

    def build(self, factory: LayerFactory, stereo: int, semantic: int) -> Volume:
        return DualView(self, factory, stereo, semantic)


def front_view(
    stereo: Maps,
    planes: Planes,
    projections: Tensor,
    starts: list[int],
    window: int,
    aligned: bool = False,
) -> Tensor:
    """(B, 2 window, D, H / 4, W / 4): the depth-wise plane-sweep volume."""
    disparities = focal_baseline(projections) / planes.depths(projections.device)[:, None, None]
    sweep = corners.swept if aligned else swept

    def left(features: Tensor, part: slice) -> Tensor:
        one = sweep(features, stereo.stride, disparities[:, :1] * 0)
        return one.expand(-1, -1, part.stop - part.start, -1, -1)

    def right(features: Tensor, part: slice) -> Tensor:
        return sweep(features, stereo.stride, disparities[:, part])

    pairs = zip((left, right), stereo.cameras, strict=True)
    return torch.cat([cyclic_slices(lift, maps, starts, window, 2) for lift, maps in pairs], 1)


def top_view(
    maps: Maps,
    grid: VoxelGrid,
    projections: Tensor,
    starts: list[int],
    window: int,
    aligned: bool = False,
) -> Tensor:
    """(B, cameras x window, nz, nx, ny): the depth-wise 3D geometry volume."""

    def of_camera(side: int) -> Tensor:
        source, matrix = maps.cameras[side], to_map(projections[:, side], maps.stride)
        if aligned:
            source, matrix = corners.with_border(source, maps.stride, projections[:, side])

        def lift(features: Tensor, part: slice) -> Tensor:
            origin = matrix[..., 3:] + part.start * matrix[..., :1]
            shape = part.stop - part.start, *grid.shape[1:]
            return sample_volume(features, torch.cat([matrix[..., :3], origin], 2), shape)

        volume = cyclic_slices(lift, source, starts, window, 3)
        if aligned:
            seen = corners.seen(maps.cameras[side], maps.stride, projections, side, grid.shape)
            volume = volume * seen.to(volume.dtype)
        return volume

    return torch.cat([of_camera(side) for side in range(len(maps.cameras))], 1)


class DualView(Volume):
    def __init__(
        self, config: DualViewConfig, factory: LayerFactory, stereo: int, semantic: int
    ) -> None:
        super().__init__()
        self._grid, self._planes = factory.grid, Planes.over(factory.grid, SWEEP_VOXELS)
        self._window = window = factory.scaled(config.channels)
        needs = config.needs
        if any(
            cameras and n < window for cameras, n in zip(needs, (stereo, semantic), strict=True)
        ):
            raise Stereo3DError(
                f"network.volume.channels is {config.channels}, more than the image features have. "
                "Lower it, or widen network.backbone.neck."
            )
        self._is_aligned, self._is_code = factory.aligned, config.form == "code"
        starts = tabled_window_starts if self._is_code else window_starts
        self.front: nn.Sequential | None = None
        self.top: nn.Module | None = None
        if needs.stereo:
            self._front_starts = starts(self._planes, stereo - window, config.front_alpha)
            self.front = nn.Sequential(
                factory.conv(2 * window, window, 1, axes=3),
                factory.conv(window, window, axes=3, relu=not self._is_code),
            )
        if needs.semantic:
            rows = Planes.over(factory.grid)
            self._top_starts = starts(rows, semantic - window, config.top_alpha)
            self.top = factory.conv(needs.semantic * window, window, 1, axes=3)
            if self._is_code:
                self.top = nn.Sequential(self.top, factory.conv(window, window, axes=3))
        self.channels = window * (2 if config.views == "both" else 1)

    def forward(self, image: ImageFeatures, projections: Tensor) -> Lifted:
        grid, planes, window, aligned = self._grid, self._planes, self._window, self._is_aligned
        views = []
        if self.front is not None:
            assert image.stereo is not None
            sweep = front_view(
                image.stereo, planes, projections, self._front_starts, window, aligned
            )
            entry = self.front[0](sweep)
            frustum = entry + self.front[1](entry) if self._is_code else self.front[1](entry)
            if aligned:
                views.append(corners.to_voxels(frustum, STRIDE, planes, projections, grid))
            else:
                views.append(to_voxels(frustum, planes, projections, grid))
        if self.top is not None:
            assert image.semantic is not None
            volume = top_view(image.semantic, grid, projections, self._top_starts, window, aligned)
            views.append(self.top(volume))
        return Lifted(torch.cat(views, 1))
