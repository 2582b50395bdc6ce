"""PIXOR's head, as PLUMENet uses it, with each box's height added."""

from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from stereo3d_models.common.base_config import Channels, Layers
from stereo3d_models.common.focal import focal_loss
from stereo3d_models.common.parallel import divisor
from stereo3d_models.papers.heads.base import Head, HeadConfig
from stereo3d_models.papers.heads.cells import Cells, by_slot, within
from stereo3d_models.papers.layer_factory import LayerFactory, predictor
from stereo3d_models.plume_rt.box_head import half_angle

_CORE, _MARGIN = 0.3, 1.2  # shares of a box: cells between the two are left unjudged
_VALUES = 8  # offset x y, z, log length width height, cos and sin of the yaw
_TYPICAL = (0.0, 0.0, 0.8, 1.0, 0.3, 0.4, 0.0, 0.0)
_SMOOTH = 1 / 9


class PixorConfig(HeadConfig):
    """Five blocks down to a 16th of the grid, a decoder back to a quarter, and a header."""

    kind: Literal["pixor"] = "pixor"
    layers: tuple[Layers, Layers, Layers, Layers, Layers] = (2, 3, 6, 6, 3)
    channels: tuple[Channels, Channels, Channels, Channels, Channels] = (32, 96, 192, 256, 384)
    # A box takes at least this many cells, the nearest: its core may hold none at all.
    positives: Layers = 1

    def check(self, classes: tuple[str, ...], shape: tuple[int, int, int]) -> None:
        if shape[0] % 16 or shape[1] % 16:
            raise ValueError("the pixor head needs volume_shape's first two to be multiples of 16")

    def build(self, factory: LayerFactory, inputs: int) -> Head:
        return Pixor(self, factory, inputs)


class Bottleneck(nn.Module):
    """ResNet's 1x1, 3x3, 1x1."""

    def __init__(self, factory: LayerFactory, inputs: int, outputs: int, stride: int) -> None:
        super().__init__()
        narrow = max(outputs // 4, 8)
        self.body = nn.Sequential(
            factory.conv(inputs, narrow, 1),
            factory.conv(narrow, narrow, 3, stride),
            factory.conv(narrow, outputs, 1, relu=False),
        )
        # Each block starts as the identity, which lets a deep stack learn at once.
        nn.init.constant_(list(self.body.parameters())[-2], 0.1)
        self.skip: nn.Module = nn.Identity()
        if stride > 1:
            self.skip = factory.conv(inputs, outputs, 1, stride, relu=False)

    def forward(self, features: Tensor) -> Tensor:
        return F.relu(self.skip(features) + self.body(features))


class Pixor(Head):
    def __init__(self, config: PixorConfig, factory: LayerFactory, inputs: int) -> None:
        super().__init__()
        self._classes, self.cells = len(factory.classes), Cells(factory.grid, 4)
        self._positives = min(config.positives, self.cells.count)
        widths = list(map(factory.scaled, config.channels))
        self.blocks = nn.ModuleList([factory.convs(inputs, widths[0], config.layers[0])])
        for before, width, count in zip(widths, widths[1:], config.layers[1:], strict=False):
            rest = (Bottleneck(factory, width, width, 1) for _ in range(count - 1))
            self.blocks.append(nn.Sequential(Bottleneck(factory, before, width, 2), *rest))
        decoder = list(map(factory.scaled, (196, 128, 96)))
        self.laterals = nn.ModuleList(
            nn.Conv2d(*pair, 1) for pair in zip(widths[:1:-1], decoder, strict=True)
        )
        self.ups = nn.ModuleList(factory.deconv(*decoder[n : n + 2]) for n in range(2))
        self.header = factory.convs(decoder[2], decoder[2], 4)
        self.scores = predictor(decoder[2], self._classes, prior=0.01)
        self.values = predictor(decoder[2], _VALUES)

    def forward(self, bev: Tensor) -> tuple[Tensor, Tensor]:
        """(B, cells, classes) logits and (B, cells, 8) box values."""
        levels = [bev]
        for block in self.blocks:
            levels.append(block(levels[-1]))
        features = self.laterals[0](levels[-1])
        for n, up in enumerate(self.ups, 1):
            features = up(features) + self.laterals[n](levels[-1 - n])
        features = self.header(features)
        values = by_slot(self.values(features), _VALUES)
        return by_slot(self.scores(features), self._classes), values + values.new_tensor(_TYPICAL)

    def detect(self, bev: Tensor) -> Tensor:
        logits, values = self(bev)
        scores, slots = self.cells.best(logits[0].T.sigmoid(), self._classes)
        labels, centres = self.cells.locate(slots)
        values = values[0].index_select(0, slots - labels * self.cells.count)
        yaws = 2 * half_angle(values[:, 6], values[:, 7])
        rest = torch.stack([yaws, scores, labels.float()], 1)
        sizes = values[:, 3:6].clamp(-3, 3).exp()
        return torch.cat([centres + values[:, :2], values[:, 2:3], sizes, rest], 1)

    def losses(self, bev: Tensor, boxes: list[Tensor], labels: list[Tensor]) -> dict[str, Tensor]:
        logits, values = self(bev)
        frames = zip(*map(self._targets, boxes, labels), strict=True)
        classes, judged, truth = map(torch.stack, frames)
        positive = classes.any(2)
        count = divisor(positive.sum())
        errors = F.smooth_l1_loss(values[positive], truth[positive], reduction="sum", beta=_SMOOTH)
        return {
            "class": (focal_loss(logits, classes) * judged[..., None]).sum() / count,
            "box": errors / count,
        }

    def _targets(self, boxes: Tensor, labels: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """One frame's (cells, classes) truth, (cells,) whether it counts, and (cells, 8) values."""
        centres = self.cells.centres()
        classes = centres.new_zeros(len(centres), self._classes, dtype=torch.bool)
        if not len(boxes):
            return classes, ~classes[:, 0], centres.new_zeros(len(centres), _VALUES)
        gaps = (centres[:, None] - boxes[:, :2]).norm(dim=2)
        core = within(centres, boxes, _CORE) | (gaps <= gaps.kthvalue(self._positives, 0).values)
        owner = gaps.masked_fill(~core, torch.inf).argmin(1)
        positive, box = core.any(1), boxes[owner]
        classes[positive, labels[owner][positive]] = True
        yaw = box[:, 6:]
        truth = [box[:, :2] - centres, box[:, 2:3], box[:, 3:6].log(), yaw.cos(), yaw.sin()]
        return classes, positive | ~within(centres, boxes, _MARGIN).any(1), torch.cat(truth, 1)
