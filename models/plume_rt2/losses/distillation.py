"""Learning without forgetting: in a frame with no labels, the first weights stand in for them.

Such a frame teaches depth alone. Nothing else says that it holds no cars, so without this the heads
drift there, on just the pictures that the robot will see.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from stereo3d_models.common.parallel import weighted_mean
from stereo3d_models.plume_rt2.batches.augmentation import Crops
from stereo3d_models.plume_rt2.batches.frames import UNLABELLED
from stereo3d_models.plume_rt2.camera import Cameras
from stereo3d_models.plume_rt2.matcher import StereoMaps, normalised
from stereo3d_models.plume_rt2.network import PlumeRT2
from stereo3d_models.plume_rt2.proposals import Proposals
from stereo3d_models.plume_rt2.roi_head import Refined


def distillation_loss(
    teacher: PlumeRT2,
    batch: Crops,
    rows: slice,
    match: StereoMaps,
    maps: Tensor | None,
    stages: dict[str, tuple[Proposals, Refined]],
) -> Tensor:
    """The last three are the student's, for the whole batch. `rows` are its real frames."""
    batch = Crops(*(part[rows] for part in batch))
    with torch.no_grad():
        left, right = (normalised(image[..., None]) for image in batch.images.unbind(1))
        theirs = teacher.matcher(left, right)
        their_maps, _ = teacher.detect(left, theirs, batch.projections)
        image, confidence = F.avg_pool2d(left, 2), theirs.confidence.sigmoid()
        surface = torch.cat([theirs.disparity, confidence], 1)
        cameras = Cameras.of(batch.projections, teacher.grid)

    # Where SGBM found nothing is where false surfaces would grow, and cars on them.
    slip = (match.disparity[rows] - theirs.disparity).abs().log1p() * confidence
    doubt = _divergence(match.confidence[rows], theirs.confidence)
    total = 2 * ((slip + doubt)[:, 0] * (batch.weight == 0)).mean((1, 2))
    total = total + 2 * _divergence(match.kinds[rows], theirs.kinds).sum(1).mean((1, 2))
    heats = [(match.image_heat, theirs.image_heat), (match.stereo_heat, theirs.stereo_heat)]
    if maps is not None and their_maps is not None:
        heats.append((maps[:, :1], their_maps[:, :1]))
    for ours, target in heats:
        total = total + _excess(ours[rows], target).sum((1, 2, 3))
    for group, (first, refined) in stages.items():
        first = Proposals(*(part[rows] for part in first))
        with torch.no_grad():
            target = teacher.roi_heads[group](image, surface, cameras, first).boxes.scores
        gaps, attention = _excess(refined.boxes.scores[rows], target), first.scores + 0.15
        total = total + 15 * (gaps * attention).sum(1) / attention.sum(1)
    return weighted_mean(total, (batch.instances == UNLABELLED).flatten(1).all(1).float())


def _excess(logits: Tensor, target: Tensor) -> Tensor:
    """A score that rises makes a false box, and weighs more than one that falls."""
    return _divergence(logits, target) * torch.where(logits > target, 1.0, 0.3)


def _divergence(logits: Tensor, target: Tensor) -> Tensor:
    """Kullback and Leibler's, of each logit from the target's."""
    cross, own = (
        F.binary_cross_entropy_with_logits(each, target.sigmoid(), reduction="none")
        for each in (logits, target)
    )
    return cross - own
