"""The base class of detection heads."""

from torch import Tensor, nn

from stereo3d_models.common.base_config import BaseConfig
from stereo3d_models.papers.layer_factory import LayerFactory


class Head(nn.Module):
    """Reads (B, C, nx, ny) BEV features. Boxes are in the grid's frame, in metres."""

    def losses(self, bev: Tensor, boxes: list[Tensor], labels: list[Tensor]) -> dict[str, Tensor]:
        """Named terms to add up, given each frame's (M, 7) boxes and (M,) class indices."""
        raise NotImplementedError

    def detect(self, bev: Tensor) -> Tensor:
        """One frame -> (K, 9): x y z length width height yaw score class. K is fixed."""
        raise NotImplementedError


class HeadConfig(BaseConfig):
    """One kind of head. A subclass has a `kind`, whose default is the name it is registered by."""

    def check(self, classes: tuple[str, ...], shape: tuple[int, int, int]) -> None:
        """Raise ValueError, with the cure, if the head cannot serve these classes or this grid."""

    def build(self, factory: LayerFactory, inputs: int) -> Head:
        """`inputs` is the features' number of channels."""
        raise NotImplementedError
