"""SECOND's anchor head, with LIGA-Stereo's towers and IoU loss."""

import math
from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.base_config import Layers
from stereo3d_models.common.box_losses import aligned_iou, paired_iou_3d
from stereo3d_models.common.focal import focal_loss
from stereo3d_models.common.parallel import divisor
from stereo3d_models.papers.heads.anchors import AnchoredConfig, Anchors
from stereo3d_models.papers.heads.base import Head
from stereo3d_models.papers.heads.cells import by_slot
from stereo3d_models.papers.layer_factory import Form, LayerFactory, predictor

_BACKGROUND, _UNJUDGED = -1, -2
_FEWEST_MATCHES = 10
_SMOOTH = 1 / 9
# Front and back part here, away from the headings that traffic mostly has.
_DIVIDE = math.pi / 4


class SecondConfig(AnchoredConfig):
    """Two anchors for each class, matched by IoU."""

    kind: Literal["second"] = "second"
    convs: Layers = 2
    # code: the anchors reach from edge to edge of the volume, and their quarter turn is 1.57.
    form: Form = "paper"

    def build(self, factory: LayerFactory, inputs: int) -> Head:
        return SecondHead(self, factory, inputs)


class SecondHead(Head):
    def __init__(self, config: SecondConfig, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        self._limits = [config.anchor_of(name) for name in factory.classes]
        self._classes = len(factory.classes)
        is_code = config.form == "code"
        self.anchors = Anchors(config, factory, [0, 1.57 if is_code else math.pi / 2], is_code)
        self.class_tower = factory.convs(inputs, inputs, config.convs)
        self.box_tower = factory.convs(inputs, inputs, config.convs)
        self.scores = predictor(inputs, self.anchors.per_cell * self._classes, prior=0.01)
        self.directions = predictor(inputs, self.anchors.per_cell * 2, 1)
        self.offsets = predictor(inputs, self.anchors.per_cell * 7)

    def forward(self, bev: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each of (B, slots): the classes' logits, the 2 directions' logits and 7 offsets."""
        kind = self.class_tower(bev)
        return (
            by_slot(self.scores(kind), self._classes),
            by_slot(self.directions(kind), 2),
            by_slot(self.offsets(self.box_tower(bev)), 7),
        )

    def detect(self, bev: Tensor) -> Tensor:
        outputs = self(bev)
        scores, slots = self.anchors.best(outputs[0][0].amax(1).sigmoid(), self._classes)
        logits, directions, offsets = (each[0].index_select(0, slots) for each in outputs)
        boxes = _decoded(offsets, self.anchors.at(slots))
        half_turns = ((boxes[:, 6] - _DIVIDE) / math.pi).floor()
        yaws = boxes[:, 6] + math.pi * (directions.argmax(1).float() - half_turns)
        return torch.cat(
            [boxes[:, :6], torch.stack([yaws, scores, logits.argmax(1).float()], 1)], 1
        )

    def losses(self, bev: Tensor, boxes: list[Tensor], labels: list[Tensor]) -> dict[str, Tensor]:
        logits, directions, offsets = self(bev)
        classes, truth = map(torch.stack, zip(*map(self._targets, boxes, labels), strict=True))
        positive = classes >= 0
        anchors = self.anchors.at(positive.nonzero()[:, 1])
        offsets, truth = offsets[positive], truth[positive]
        wanted = classes[..., None] == torch.arange(self._classes, device=bev.device)
        errors = offsets - _encoded(truth, anchors)
        errors = torch.cat([errors[:, :6], errors[:, 6:].sin()], 1)
        backwards = ((truth[:, 6] - _DIVIDE) % math.tau >= math.pi).long()
        sums = {
            "class": (focal_loss(logits, wanted) * (classes != _UNJUDGED)[..., None]).sum(),
            "box": 0.5
            * F.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="sum", beta=_SMOOTH),
            "iou": (1 - paired_iou_3d(_decoded(offsets, anchors), truth)).sum(),
            "direction": 0.2 * F.cross_entropy(directions[positive], backwards, reduction="sum"),
        }
        count = divisor(positive.sum(), _FEWEST_MATCHES)
        return {name: total / count for name, total in sums.items()}

    def _targets(self, boxes: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """One frame's (slots,) class, or why it has none, and (slots, 7) boxes."""
        classes = labels.new_full([self.anchors.per_cell * self.anchors.count], _BACKGROUND)
        truth = boxes.new_zeros(len(classes), 7)
        for label in labels.unique().tolist():
            ours, slots = boxes[labels == label], self.anchors.slots_of(label)
            overlaps = aligned_iou(_outlines(self.anchors.at(slots))[:, None], _outlines(ours))
            best, owner = overlaps.max(1)
            # Each box keeps its best anchors, however poorly they fit.
            is_its_best = ((overlaps == overlaps.amax(0)) & (overlaps > 0)).any(1)
            classes[slots[best >= self._limits[label].unmatched]] = _UNJUDGED
            classes[slots[is_its_best | (best >= self._limits[label].matched)]] = label
            truth[slots] = ours[owner]
        return classes, truth


def _outlines(boxes: Tensor) -> Tensor:
    """(N, 7) -> (N, 4) lowest and highest corner in BEV, turned to the nearest axis."""
    is_across = (boxes[:, 6:].sin().abs() > boxes[:, 6:].cos().abs()).expand(-1, 2)
    half = torch.where(is_across, boxes[:, 3:5].flip(1), boxes[:, 3:5]) / 2
    return torch.cat([boxes[:, :2] - half, boxes[:, :2] + half], 1)


def _units(anchors: Tensor) -> Tensor:
    diagonal = anchors[:, 3:5].square().sum(1, keepdim=True).sqrt()
    return torch.cat([diagonal, diagonal, anchors[:, 5:6]], 1)


def _encoded(boxes: Tensor, anchors: Tensor) -> Tensor:
    moved = (boxes[:, :3] - anchors[:, :3]) / _units(anchors)
    return torch.cat([moved, (boxes / anchors)[:, 3:6].log(), (boxes - anchors)[:, 6:]], 1)


def _decoded(offsets: Tensor, anchors: Tensor) -> Tensor:
    centres = anchors[:, :3] + offsets[:, :3] * _units(anchors)
    sizes = anchors[:, 3:6] * offsets[:, 3:6].clamp(-3, 3).exp()
    return torch.cat([centres, sizes, (anchors + offsets)[:, 6:]], 1)
