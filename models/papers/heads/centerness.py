"""DSGN's head: anchors matched by the distance of their corners, and a centerness branch."""

import math
from typing import Literal

import torch
import torch.nn.functional as F
from pydantic import PositiveFloat
from torch import Tensor

from stereo3d_models.common.base_config import Layers
from stereo3d_models.common.box_losses import corners
from stereo3d_models.common.focal import focal_loss
from stereo3d_models.common.parallel import divisor
from stereo3d_models.papers.heads.anchors import AnchoredConfig, Anchors, check_names
from stereo3d_models.papers.heads.base import Head
from stereo3d_models.papers.heads.cells import by_slot, within
from stereo3d_models.papers.layer_factory import LayerFactory, predictor

_YAWS = 4


class CenternessConfig(AnchoredConfig):
    """Four anchors for each class."""

    kind: Literal["centerness"] = "centerness"
    convs: Layers = 2
    # A box takes this many anchors for each cell in its footprint: the paper's gamma.
    positives: PositiveFloat = 1.0
    # These classes' boxes learn through their eight corners; the others, value by value.
    corner_loss: tuple[str, ...] = ("Car",)

    def check(self, classes: tuple[str, ...], shape: tuple[int, int, int]) -> None:
        super().check(classes, shape)
        check_names("corner_loss", self.corner_loss, classes)

    def build(self, factory: LayerFactory, inputs: int) -> Head:
        return CenternessHead(self, factory, inputs)


class CenternessHead(Head):
    def __init__(self, config: CenternessConfig, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        self._classes, self._positives = len(factory.classes), config.positives
        self._by_corners = [name in config.corner_loss for name in factory.classes]
        self.anchors = Anchors(config, factory, [n * math.tau / _YAWS for n in range(_YAWS)])
        self.class_tower = factory.convs(inputs, inputs, config.convs)
        self.box_tower = factory.convs(inputs, inputs, config.convs)
        self.scores = predictor(inputs, self.anchors.per_cell, prior=0.01)
        self.centerness = predictor(inputs, self.anchors.per_cell)
        self.offsets = predictor(inputs, self.anchors.per_cell * 7)

    def forward(self, bev: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(B, slots) logits of the class and of centerness, and (B, slots, 7) offsets."""
        shape = self.box_tower(bev)
        scores, centerness = self.scores(self.class_tower(bev)), self.centerness(shape)
        offsets = by_slot(self.offsets(shape), 7)
        return scores.float().flatten(1), centerness.float().flatten(1), offsets

    def detect(self, bev: Tensor) -> Tensor:
        logits, centerness, offsets = self(bev)
        scores = (logits[0].sigmoid() * centerness[0].sigmoid()).sqrt()
        scores, slots = self.anchors.best(scores, self._classes)
        boxes = _decoded(offsets[0].index_select(0, slots), self.anchors.at(slots))
        labels = slots // (_YAWS * self.anchors.count)
        return torch.cat([boxes, scores[:, None], labels.float()[:, None]], 1)

    def losses(self, bev: Tensor, boxes: list[Tensor], labels: list[Tensor]) -> dict[str, Tensor]:
        logits, centerness, offsets = self(bev)
        wanted, truth = map(torch.stack, zip(*map(self._targets, boxes, labels), strict=True))
        positive = wanted > 0
        slots, weight, truth = positive.nonzero()[:, 1], wanted[positive], truth[positive]
        found = _decoded(offsets[positive], self.anchors.at(slots))
        gap = (corners(found) - corners(truth)).abs().sum(2).mean(1)
        turn = (found[:, 6:] - truth[:, 6:] + math.pi) % math.tau - math.pi
        sizes = (found[:, 3:6] / truth[:, 3:6]).log()
        apart = torch.cat([found[:, :3] - truth[:, :3], sizes, turn], 1)
        by_corners = positive.new_tensor(self._by_corners)[slots // (_YAWS * self.anchors.count)]
        errors = torch.where(by_corners, _smooth(gap), _smooth(apart).sum(1))
        off_centre = F.binary_cross_entropy_with_logits(
            centerness[positive], weight, reduction="sum"
        )
        count = divisor(positive.sum())
        return {
            "class": focal_loss(logits, positive).sum() / count,
            "box": (errors * weight).sum() / count,
            "centerness": off_centre / count,
        }

    def _targets(self, boxes: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """One frame's (slots,) centerness, which is 0 for background, and (slots, 7) boxes."""
        anchors = self.anchors
        wanted = boxes.new_zeros(anchors.per_cell * anchors.count)
        truth = boxes.new_zeros(len(wanted), 7)
        centres = anchors.centres()
        cells = within(centres, boxes).sum(0).tolist()
        for box, label, inside in zip(boxes, labels.tolist(), cells, strict=True):
            reach = box[3:5].norm() * max(self._positives, 1) + anchors.size
            slots = anchors.slots_of(label)[((centres - box[:2]).norm(dim=1) < reach).repeat(_YAWS)]
            gaps = (corners(anchors.at(slots)) - corners(box[None]))[..., :2].norm(dim=2).mean(1)
            count = min(max(round(self._positives * inside), 1), len(gaps))
            gaps, order = gaps.topk(count, largest=False)
            centerness = ((gaps[0] - gaps) / (gaps[-1] - gaps[0]).clamp(min=1e-6)).exp()
            is_ours = centerness > wanted[slots[order]]
            slots = slots[order][is_ours]
            wanted[slots], truth[slots] = centerness[is_ours], box
        return wanted, truth


def _decoded(offsets: Tensor, anchors: Tensor) -> Tensor:
    sizes = anchors[:, 3:6] * offsets[:, 3:6].clamp(-3, 3).exp()
    yaws = anchors[:, 6:] + math.pi / _YAWS * offsets[:, 6:].tanh()
    return torch.cat([anchors[:, :3] + offsets[:, :3], sizes, yaws], 1)


def _smooth(errors: Tensor) -> Tensor:
    return F.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none")
