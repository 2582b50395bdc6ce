"""Anchors: boxes of each class's usual size, in every cell."""

from collections.abc import Iterable

import torch
from pydantic import PositiveFloat
from torch import Tensor

from stereo3d_models.common.base_config import BaseConfig, Share, suggestion
from stereo3d_models.papers.heads.base import HeadConfig
from stereo3d_models.papers.heads.cells import Cells
from stereo3d_models.papers.layer_factory import LayerFactory


class Anchor(BaseConfig):
    """Length, width and height in metres, and the IoUs between which a match is left unjudged."""

    size: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    matched: Share = 0.5
    unmatched: Share = 0.35
    # Metres above the ground.
    bottom: float = 0.0


_KITTI = {
    "Car": Anchor(size=(3.9, 1.6, 1.56), matched=0.6, unmatched=0.45),
    "Pedestrian": Anchor(size=(0.8, 0.6, 1.73)),
    "Cyclist": Anchor(size=(1.76, 0.6, 1.73)),
}


def check_names(key: str, names: Iterable[str], classes: tuple[str, ...]) -> None:
    """KITTI's may stay in a config whose classes have changed."""
    for name in names:
        if name not in classes and name not in _KITTI:
            raise ValueError(f"head.{key} names no class {name!r}; {suggestion(name, classes)}")


class AnchoredConfig(HeadConfig):
    """`anchors` adds to those of KITTI's three classes, or replaces them."""

    anchors: dict[str, Anchor] = {}  # noqa: RUF012

    def anchor_of(self, name: str) -> Anchor:
        return (_KITTI | self.anchors)[name]

    def check(self, classes: tuple[str, ...], shape: tuple[int, int, int]) -> None:
        check_names("anchors", self.anchors, classes)
        for name in classes:
            if name not in _KITTI | self.anchors:
                raise ValueError(
                    f"the class {name} has no anchor; give its usual size in metres as "
                    f"head.anchors: {{{name}: {{size: [length, width, height]}}}}"
                )


class Anchors(Cells):
    """A cell's guesses are each class at each of `yaws`."""

    _table: Tensor

    def __init__(
        self, config: AnchoredConfig, factory: LayerFactory, yaws: list[float], spread: bool = False
    ) -> None:
        super().__init__(factory.grid, spread=spread)
        self.yaws, self.per_cell = len(yaws), len(yaws) * len(factory.classes)
        kinds = map(config.anchor_of, factory.classes)
        table = [(a.bottom + a.size[2] / 2, *a.size, yaw) for a in kinds for yaw in yaws]
        self.register_buffer("_table", torch.tensor(table), persistent=False)

    def at(self, slots: Tensor) -> Tensor:
        """(N,) slots -> (N, 7) boxes."""
        guess, centres = self.locate(slots)
        return torch.cat([centres, self._table.index_select(0, guess)], 1)

    def slots_of(self, label: int) -> Tensor:
        """All of one class's slots."""
        each = self.yaws * self.count
        return torch.arange(label * each, (label + 1) * each, device=self._table.device)
