"""Data augmentation of a `preprocessed` sample, which keeps its geometry true."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stereo3d_models.data.sample import Sample
from stereo3d_models.papers.batches.copy_paste import Cutouts, pasted
from stereo3d_models.papers.stage_config import Augmentation
from stereo3d_ros.geometry import Boxes, Floats, Mounting, transform_points


class Move(NamedTuple):
    """The world and its cameras, turned and scaled about the ground frame's origin.

    The images and their depths stay as they are: only the voxel grid sees a change.
    """

    turn: float = 0.0
    scale: float = 1.0

    @classmethod
    def drawn(cls, how: Augmentation, rng: np.random.Generator) -> "Move":
        return cls(rng.uniform(-1, 1) * how.turn, 1 + rng.uniform(-1, 1) * how.scale)

    @property
    def matrix(self) -> Floats:
        """(4, 4): a point -> where it goes."""
        cos, sin = self.scale * np.cos(self.turn), self.scale * np.sin(self.turn)
        return np.array([[cos, -sin, 0, 0], [sin, cos, 0, 0], [0, 0, self.scale, 0], [0, 0, 0, 1]])

    def of_boxes(self, boxes: Boxes) -> Boxes:
        centers, sizes = transform_points(self.matrix, boxes.centers), boxes.sizes * self.scale
        return replace(boxes, centers=centers, sizes=sizes, yaws=boxes.yaws + self.turn)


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
    return sample.within_view()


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
