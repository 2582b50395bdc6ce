"""Data augmentation of a `preprocessed` sample, which keeps its geometry true."""

from dataclasses import replace

import numpy as np

from stereo3d_models.data.sample import Sample
from stereo3d_models.papers.batches.copy_paste import Cutouts, pasted
from stereo3d_models.papers.stage_config import Augmentation
from stereo3d_ros.geometry import Mounting, transform_points


def augmented(
    sample: Sample, how: Augmentation, cutouts: Cutouts, rng: np.random.Generator
) -> Sample:
    """Its points are those that the left camera sees."""
    if how.paste and rng.random() < how.paste_share:
        offered = [
            cutouts[name][index]
            for name, count in how.paste.items()
            for index in rng.permutation(len(cutouts[name]))[:count]
        ]
        sample = pasted(sample, offered)
    if how.flip and rng.random() < 0.5:
        sample = flipped(sample)
    sample = sample.within_view()
    if how.turn or how.scale:
        sample = _moved(sample, rng.uniform(-1, 1) * how.turn, 1 + rng.uniform(-1, 1) * how.scale)
    return sample


def flipped(sample: Sample) -> Sample:
    """The mirrored world, in which the right camera is the left one."""
    rig, boxes, mounting = sample.rig, sample.boxes, sample.mounting
    x, y, height = transform_points(mounting.ground_from_optical, (rig.baseline, 0, 0))
    mirror, shift = (1, -1, 1), (-x, -y, 0)
    mounting = Mounting(height, mounting.pitch, -mounting.roll)
    return Sample.from_points(
        sample.right[:, ::-1],
        sample.left[:, ::-1],
        replace(rig, cx=rig.width - 1 - rig.cx, right_cx=None, mounting=mounting),
        (sample.points + shift) * mirror,
        replace(boxes, centers=(boxes.centers + shift) * mirror, yaws=-boxes.yaws),
    )


def _moved(sample: Sample, turn: float, scale: float) -> Sample:
    """The points and boxes alone."""
    cos, sin, boxes = np.cos(turn), np.sin(turn), sample.boxes
    matrix = scale * np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    boxes = replace(
        boxes, centers=boxes.centers @ matrix, sizes=boxes.sizes * scale, yaws=boxes.yaws + turn
    )
    return replace(sample, points=sample.points @ matrix, boxes=boxes)
