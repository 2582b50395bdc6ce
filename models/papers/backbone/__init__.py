"""The backbone: a stereo pair -> image features, with one set of weights for both cameras."""

from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import torch
from pydantic import SerializeAsAny
from torch import Tensor, nn

from stereo3d_models.common.base_config import BaseConfig, one_of
from stereo3d_models.papers.backbone.encoder import Encoder, EncoderConfig, Pyramid
from stereo3d_models.papers.backbone.necks import NECKS, Neck, NeckConfig, PlainNeckConfig
from stereo3d_models.papers.layer_factory import LayerFactory
from stereo3d_models.papers.tensors import ImageFeatures, Maps

NORMALISATION = "BGR to RGB, then ImageNet's mean and deviation"
_MEAN, _DEVIATION = (123.675, 116.28, 103.53), (58.395, 57.12, 57.375)


class BackboneConfig(BaseConfig):
    """`neck` gives the features for matching, and `semantic` those for recognition."""

    encoder: EncoderConfig = EncoderConfig()
    neck: Annotated[SerializeAsAny[NeckConfig], one_of(NECKS)] = PlainNeckConfig()
    # plain: two convolutions at a quarter of the size. twin: a second `neck`. shared: `neck`'s own.
    semantic: Literal["plain", "twin", "shared"] = "plain"
    # For `semantic: plain`.
    semantic_neck: PlainNeckConfig = PlainNeckConfig()


class Needs(NamedTuple):
    """Of how many cameras each kind of feature is read: 0, 1 for the left, or 2."""

    stereo: int
    semantic: int


class Backbone(nn.Module):
    """Builds and computes only what `needs` names. Its parts have their own keys for norms."""

    def __init__(self, config: BackboneConfig, factory: LayerFactory, needs: Needs) -> None:
        super().__init__()
        factory = replace(factory, norm="batch")
        self._needs, self._is_shared = needs, config.semantic == "shared"
        self.encoder = Encoder(config.encoder, factory)
        self.neck: Neck | None = None
        self.semantic: Neck | None = None
        if needs.stereo or self._is_shared:
            self.neck = config.neck.build(factory, self.encoder.channels)
        if needs.semantic and not self._is_shared:
            second = config.neck if config.semantic == "twin" else config.semantic_neck
            self.semantic = second.build(factory, self.encoder.channels)
        self.stereo_channels = self.neck.channels if self.neck else 0
        self.semantic_channels = self.semantic.channels if self.semantic else self.stereo_channels

    def forward(self, left: Tensor, right: Tensor) -> ImageFeatures:
        """(B, H, W, 3) uint8 BGR images, whose sides are multiples of 32."""
        batch = len(left)
        blue, green, red = torch.cat([left.float(), right.float()][: max(self._needs)]).split(1, 3)
        images = torch.cat([red, green, blue], 3)
        images = (images - images.new_tensor(_MEAN)) / images.new_tensor(_DEVIATION)
        pyramid = self.encoder(images.permute(0, 3, 1, 2))

        def maps(neck: Neck | None, cameras: int) -> Maps | None:
            if neck is None:
                return None
            wanted = pyramid
            if cameras < max(self._needs):
                wanted = Pyramid(*(level[:batch] for level in pyramid))
            return Maps(tuple(neck(wanted).split(batch)), neck.stride)

        stereo = maps(self.neck, max(self._needs) if self._is_shared else self._needs.stereo)
        semantic = stereo if self._is_shared else maps(self.semantic, self._needs.semantic)
        return ImageFeatures(stereo, semantic)
