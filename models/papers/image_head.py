"""LIGA-Stereo's 2D detection head (ATSS). It only teaches the backbone, and is not exported."""

from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.box_losses import aligned_iou, generalised_iou
from stereo3d_models.common.focal import focal_loss
from stereo3d_models.common.parallel import divisor
from stereo3d_models.papers.heads.cells import by_slot
from stereo3d_models.papers.layer_factory import LayerFactory, predictor
from stereo3d_models.papers.tensors import Batch, Maps

_STRIDES = (4, 8, 16, 32, 64)
_ANCHOR_STRIDES = 8  # anchors of 32 to 512 pixels
_CANDIDATES = 9  # of each level
_SPREADS = (0.1, 0.1, 0.2, 0.2)


class ImageHead(nn.Module):
    """Five levels over the left image's semantic features, with one anchor at each place."""

    def __init__(self, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        # One tower serves all levels, whose statistics differ.
        factory = replace(factory, norm="group")
        wide, self._classes = factory.scaled(64), len(factory.classes)
        first = nn.Sequential(nn.Conv2d(inputs, wide, 1), nn.Conv2d(wide, wide, 3, padding=1))
        self.levels = nn.ModuleList([first, *(nn.Conv2d(wide, wide, 3, 2, 1) for _ in range(4))])
        self.class_tower, self.box_tower = (
            factory.convs(wide, wide, 4),
            factory.convs(wide, wide, 4),
        )
        self.scores = predictor(wide, self._classes, prior=0.01)
        self.offsets = predictor(wide, self._classes * 4)
        self.centerness = predictor(wide, 1)

    def losses(self, semantic: Maps, batch: Batch) -> dict[str, Tensor]:
        """Named terms to add up."""
        features = F.avg_pool2d(semantic.cameras[0], _STRIDES[0] // semantic.stride)
        outputs, levels = [], []
        for stride, level in zip(_STRIDES, self.levels, strict=True):
            features = level(features)
            shape = self.box_tower(features)
            maps = self.scores(self.class_tower(features)), self.offsets(shape)
            joined = torch.cat([*maps, self.centerness(shape)], 1)
            outputs.append(by_slot(joined, joined.shape[1]))
            levels.append(_anchors(features, stride))
        logits, offsets, centerness = torch.cat(outputs, 1).split(
            [self._classes, 4 * self._classes, 1], 2
        )
        frames = zip(batch.outlines, batch.labels, strict=True)
        classes, truth = map(torch.stack, zip(*(_matched(levels, *f) for f in frames), strict=True))
        positive = classes >= 0
        anchors, truth = torch.cat(levels)[positive.nonzero()[:, 1]], truth[positive]
        offsets = offsets[positive].unflatten(1, (-1, 4))
        offsets = offsets[torch.arange(len(offsets)), classes[positive]]
        sides = torch.stack([anchors[:, :2] - truth[:, :2], truth[:, 2:] - anchors[:, :2]])
        weight = (sides.amin(0) / sides.amax(0)).prod(1).sqrt()
        misfit = 1 - generalised_iou(_decoded(offsets, anchors), truth)
        wanted = classes[..., None] == torch.arange(self._classes, device=logits.device)
        count = divisor(positive.sum())
        off_centre = F.binary_cross_entropy_with_logits(
            centerness[positive][:, 0], weight, reduction="sum"
        )
        return {
            "class 2d": focal_loss(logits, wanted).sum() / count,
            "box 2d": 2 * (misfit * weight).sum() / divisor(weight.sum()),
            "centerness 2d": off_centre / count,
        }


def _anchors(features: Tensor, stride: int) -> Tensor:
    """(h w, 3): u, v and the side of each place's square, in pixels."""
    rows, columns = (torch.arange(n, device=features.device) * stride for n in features.shape[2:])
    places = torch.cartesian_prod(rows, columns).flip(1).float()
    return F.pad(places, (0, 1), value=stride * _ANCHOR_STRIDES)


def _decoded(offsets: Tensor, anchors: Tensor) -> Tensor:
    offsets = offsets * offsets.new_tensor(_SPREADS)
    centres = anchors[:, :2] + offsets[:, :2] * anchors[:, 2:]
    half = anchors[:, 2:] * offsets[:, 2:].clamp(max=4).exp() / 2
    return torch.cat([centres - half, centres + half], 1)


def _matched(levels: list[Tensor], outlines: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """Each anchor's class, or -1, and its (anchors, 4) box.

    The candidates are the anchors nearest to the image of the 3D centre. Those that overlap the box
    a deviation more than their mean are taken.
    """
    anchors = torch.cat(levels)
    if not len(outlines):
        return labels.new_full([len(anchors)], -1), anchors.new_zeros(len(anchors), 4)
    boxes, places = outlines[:, :4], anchors[:, None, :2]
    overlaps = aligned_iou(_decoded(anchors.new_zeros(len(anchors), 4), anchors)[:, None], boxes)
    gaps = (places - outlines[:, 4:]).norm(dim=2)
    first, nearest = 0, []
    for part in gaps.split([len(level) for level in levels]):
        nearest.append(part.topk(min(_CANDIDATES, len(part)), 0, largest=False).indices + first)
        first += len(part)
    candidates = torch.cat(nearest)
    deviation, mean = torch.std_mean(overlaps.gather(0, candidates), 0)
    taken = torch.zeros_like(overlaps, dtype=torch.bool).scatter_(0, candidates, True)
    taken &= (overlaps >= mean + deviation) & (places > boxes[:, :2]).all(2)
    taken &= (places < boxes[:, 2:]).all(2)
    owner = (overlaps * taken).argmax(1)
    return torch.where(taken.any(1), labels[owner], -1), boxes[owner]
