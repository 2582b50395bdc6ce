"""The quick pass of `label`: from all that a folder has noted to its labels and splits."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stereo3d_models.data.sample import IGNORED
from stereo3d_models.labelling.folder import LabelFolder, LabelledRecording
from stereo3d_models.labelling.observation import Observation, read_observations
from stereo3d_models.labelling.smoothing import FrameLabels, boxes_of, labels_of
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Boxes, StereoRig, image_boxes
from stereo3d_ros.perception.lifting.sizes import PEOPLE, class_key
from stereo3d_ros.sources.kitti import KittiLabels, labels_from_boxes

_log = logging.getLogger(__name__)
# KITTI's row for a region, around its four pixel values.
_NO_BOX = (-1, -1, -10), (-1, -1, -1, -1000, -1000, -1000, -10)


class LabelledFrame(NamedTuple):
    name: str
    recording: LabelledRecording
    observation: Observation
    labels: FrameLabels | None  # None for a pair alone

    @property
    def split(self) -> str:
        return "unlabelled" if self.labels is None else self.recording.split

    @property
    def boxes(self) -> Boxes:
        return boxes_of(self.labels.objects if self.labels else [])


class ClassNames:
    """A 2D detector's label -> its class: the model's own where it has one, and "" if unwanted."""

    def __init__(self, known: Sequence[str], wanted: Sequence[str] = ()) -> None:
        self._names = {class_key(name): name for name in known}
        if person := self._names.get("pedestrian"):
            self._names = dict.fromkeys(PEOPLE, person) | self._names
        self.wanted = tuple(dict.fromkeys(map(self._spelled, wanted)))

    def __call__(self, label: str) -> str:
        name = self._spelled(label)
        return name if name in self.wanted or not self.wanted else ""

    def _spelled(self, label: str) -> str:
        """As one word, which a label file and a metric's name need."""
        word = re.sub(r"[^\w-]+", "_", label).strip("_")[:64] or "object"
        return self._names.setdefault(class_key(word), word)


def labelled_frames(
    folder: LabelFolder, names: ClassNames, min_score: float
) -> list[LabelledFrame]:
    """Of all of the folder's recordings."""
    frames, heard = [], set[str]()
    for recording in folder.manifest.recordings:
        seen = read_observations(folder, recording)
        if len(seen) < recording.written:
            raise Stereo3DError(
                f"{folder.root} has {len(seen)} of its {recording.written} notes on the pairs of "
                f"{recording.input}. Give that input again."
            )
        heard.update(each.label for frame in seen for each in frame.sightings)
        labels = labels_of(seen, names, min_score) if recording.boxes_from else [None] * len(seen)
        frames += [
            LabelledFrame(recording.frame_name(frame.index), recording, frame, each)
            for frame, each in zip(seen, labels, strict=True)
        ]
    if absent := set(names.wanted) - set(map(names, heard)):
        _log.warning(
            "--classes has %s, but the 2D boxes have only: %s.",
            *(", ".join(sorted(each)) or "none" for each in (absent, heard)),
        )
    return frames


def text_files(frames: Sequence[LabelledFrame]) -> dict[str, str]:
    """The label files and the splits, by their path in the folder."""
    texts = defaultdict[str, str](str, {f"ImageSets/{s}.txt": "" for s in ("train", "val")})
    for frame in frames:
        texts[f"ImageSets/{frame.split}.txt"] += frame.name + "\n"
        if frame.labels is not None:
            text = _kitti_text(frame.labels, frame.observation.rig)
            texts[f"training/label_2/{frame.name}.txt"] = text
    return texts


def _kitti_text(labels: FrameLabels, rig: StereoRig) -> str:
    """Each row has the 2D detector's own box. Occlusion is not known, and is written as 0."""
    assert rig.mounting is not None
    boxes = boxes_of(labels.objects)
    shown, whole = (
        np.prod(each[:, 2:] - each[:, :2], 1)
        for each in (image_boxes(boxes, rig, rig.mounting, clip=clip) for clip in (True, False))
    )
    objects = replace(
        labels_from_boxes(boxes, rig),
        truncated=1 - shown / whole.clip(min=1e-6),
        occluded=np.zeros(len(boxes), np.int64),
        boxes_2d=np.reshape([each.region for each in labels.objects], (-1, 4)),
        scores=None,
    )
    table = np.reshape([(*_NO_BOX[0], *region, *_NO_BOX[1]) for region in labels.ignored], (-1, 14))
    return objects.to_text() + KittiLabels.from_table([IGNORED] * len(table), table).to_text()
