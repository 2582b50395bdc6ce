"""Variations of a whole frame that keep its geometry true."""

from dataclasses import replace

import numpy as np

from stereo3d_models.config import Augmentation
from stereo3d_models.data.copy_paste import Cutouts, pasted
from stereo3d_models.data.examples import Example


def augmented(
    example: Example, how: Augmentation, cutouts: Cutouts, rng: np.random.Generator
) -> Example:
    """Its points are those that the left camera sees."""
    if how.paste and rng.random() < how.paste_share:
        offered = [
            cutouts[name][index]
            for name, count in how.paste.items()
            for index in rng.permutation(len(cutouts[name]))[:count]
        ]
        example = pasted(example, offered)
    if how.flip and rng.random() < 0.5:
        example = flipped(example)
    example = example.within_view()
    if how.turn or how.scale:
        example = _moved(example, rng.uniform(-1, 1) * how.turn, 1 + rng.uniform(-1, 1) * how.scale)
    return example


def flipped(example: Example) -> Example:
    """The mirrored world, in which the right eye is the left one. The camera must be level."""
    rig, boxes = example.rig, example.boxes
    mirror, shift = (1, -1, 1), (0, rig.baseline, 0)
    return Example(
        example.right[:, ::-1],
        example.left[:, ::-1],
        replace(rig, cx=rig.width - 1 - rig.cx, right_cx=None),
        (example.points + shift) * mirror,
        replace(boxes, centers=(boxes.centers + shift) * mirror, yaws=-boxes.yaws),
    )


def _moved(example: Example, turn: float, scale: float) -> Example:
    """The points and boxes alone."""
    cos, sin, boxes = np.cos(turn), np.sin(turn), example.boxes
    matrix = scale * np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    boxes = replace(
        boxes, centers=boxes.centers @ matrix, sizes=boxes.sizes * scale, yaws=boxes.yaws + turn
    )
    return replace(example, points=example.points @ matrix, boxes=boxes)
