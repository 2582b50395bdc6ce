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
from stereo3d_models.papers.layer_factory import Form, LayerFactory, predictor

_YAWS = 4
_EXTRA_MATCHES = 10  # the authors add these to the divisor of the class loss


class CenternessConfig(AnchoredConfig):
    """Four anchors for each class."""

    kind: Literal["centerness"] = "centerness"
    convs: Layers = 2
    # A box takes this many anchors for each cell in its footprint: the paper's gamma.
    positives: PositiveFloat = 1.0
    # These classes' boxes learn through their eight corners; the others, value by value.
    corner_loss: tuple[str, ...] = ("Car",)
    # Where smooth L1 turns linear.
    beta: PositiveFloat = 1.0
    # code: a cell's four anchors share a centre and a size, centerness falls by e with each metre
    # and is no part of the score, and the box loss is a weighted mean over coordinates.
    form: Form = "paper"

    def check(self, classes: tuple[str, ...], shape: tuple[int, int, int]) -> None:
        super().check(classes, shape)
        check_names("corner_loss", self.corner_loss, classes)

    def build(self, factory: LayerFactory, inputs: int) -> Head:
        return CenternessHead(self, factory, inputs)


class CenternessHead(Head):
    def __init__(self, config: CenternessConfig, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        self._classes, self._positives = len(factory.classes), config.positives
        self._beta, self._is_code = config.beta, config.form == "code"
        self._by_corners = [name in config.corner_loss for name in factory.classes]
        self.anchors = Anchors(config, factory, [n * math.tau / _YAWS for n in range(_YAWS)])
        self.class_tower = factory.convs(inputs, inputs, config.convs)
        self.box_tower = factory.convs(inputs, inputs, config.convs)
        self.scores = predictor(inputs, self.anchors.per_cell, prior=0.01)
        self.centerness = predictor(inputs, self.anchors.per_cell)
        values = 6 + _YAWS if self._is_code else 7 * _YAWS
        self.offsets = predictor(inputs, self._classes * values)

    def forward(self, bev: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(B, slots) logits of the class and of centerness, and (B, slots, 7) offsets."""
        shape = self.box_tower(bev)
        scores, centerness = self.scores(self.class_tower(bev)), self.centerness(shape)
        offsets = self.offsets(shape)
        if self._is_code:
            shared, yaws = offsets.unflatten(1, (self._classes, -1)).split([6, _YAWS], 2)
            shared = shared[:, :, None].expand(-1, -1, _YAWS, -1, -1, -1)
            offsets = torch.cat([shared, yaws[:, :, :, None]], 3).flatten(1, 3)
        return scores.float().flatten(1), centerness.float().flatten(1), by_slot(offsets, 7)

    def detect(self, bev: Tensor) -> Tensor:
        logits, centerness, offsets = self(bev)
        scores = logits[0].sigmoid()
        if not self._is_code:
            scores = (scores * centerness[0].sigmoid()).sqrt()
        scores, slots = self.anchors.best(scores, self._classes)
        boxes = _decoded(offsets[0].index_select(0, slots), self.anchors.at(slots))
        labels = slots // (_YAWS * self.anchors.count)
        return torch.cat([boxes, scores[:, None], labels.float()[:, None]], 1)

    def losses(self, bev: Tensor, boxes: list[Tensor], labels: list[Tensor]) -> dict[str, Tensor]:
        logits, centerness, offsets = self(bev)
        wanted, truth = map(torch.stack, zip(*map(self._targets, boxes, labels), strict=True))
        positive = wanted > 0
        slots, weight, truth = positive.nonzero()[:, 1], wanted[positive], truth[positive]
        errors = self._errors(_decoded(offsets[positive], self.anchors.at(slots)), truth, slots)
        off_centre = F.binary_cross_entropy_with_logits(
            centerness[positive], weight, reduction="sum"
        )
        count = divisor(positive.sum())
        of_class, of_box = count, count
        if self._is_code:
            of_class, of_box = count + _EXTRA_MATCHES, divisor(weight.sum())
        return {
            "class": focal_loss(logits, positive).sum() / of_class,
            "box": (errors * weight).sum() / of_box,
            "centerness": off_centre / count,
        }

    def _errors(self, found: Tensor, truth: Tensor, slots: Tensor) -> Tensor:
        """(N,) the box loss of (N, 7) boxes."""

        def smooth(errors: Tensor) -> Tensor:
            zeros = torch.zeros_like(errors)
            return F.smooth_l1_loss(errors, zeros, reduction="none", beta=self._beta)

        gaps = corners(found) - corners(truth)
        turn = (found[:, 6:] - truth[:, 6:] + math.pi) % math.tau - math.pi
        sizes = (found[:, 3:6] / truth[:, 3:6]).log()
        apart = smooth(torch.cat([found[:, :3] - truth[:, :3], sizes, turn], 1))
        by_corners = slots.new_tensor(self._by_corners)[slots // (_YAWS * self.anchors.count)] > 0
        if self._is_code:
            return torch.where(by_corners, smooth(gaps).mean((1, 2)), apart.mean(1))
        return torch.where(by_corners, smooth(gaps.abs().sum(2).mean(1)), apart.sum(1))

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
            unit = 1.0 if self._is_code else (gaps[-1] - gaps[0]).clamp(min=1e-6)
            centerness = ((gaps[0] - gaps) / unit).exp()
            is_ours = centerness > wanted[slots[order]]
            slots = slots[order][is_ours]
            wanted[slots], truth[slots] = centerness[is_ours], box
        return wanted, truth


def _decoded(offsets: Tensor, anchors: Tensor) -> Tensor:
    sizes = anchors[:, 3:6] * offsets[:, 3:6].clamp(-3, 3).exp()
    yaws = anchors[:, 6:] + math.pi / _YAWS * offsets[:, 6:].tanh()
    return torch.cat([anchors[:, :3] + offsets[:, :3], sizes, yaws], 1)
