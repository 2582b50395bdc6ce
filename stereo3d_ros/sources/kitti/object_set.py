"""KITTI's object layout. Its frames stand alone, unless a SPLIT_sequence folder links them."""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.frame import Truth
from stereo3d_ros.sources.image_files import Entry, FileSource
from stereo3d_ros.sources.kitti.entries import COLOUR, CalibrationFile, optional
from stereo3d_ros.sources.kitti.labels import KittiLabels, read_labels, read_tracking_labels
from stereo3d_ros.sources.kitti.motion import read_oxts, read_timestamps
from stereo3d_ros.sources.kitti.object_files import find_frames
from stereo3d_ros.sources.kitti.splits import find_split, read_split
from stereo3d_ros.sources.options import SourceOptions

_SAME_PLACE = 0.05  # metres between a label and its row in the tracks


def open_object(path: Path, options: SourceOptions) -> Source | None:
    subsets = ["training", "testing"]
    if options.split and Path(options.split).stem.lower() == "test":
        subsets.reverse()
    folders = (path, *(path / subset for subset in subsets))
    folder = next((each for each in folders if (each / "image_2").is_dir()), None)
    if folder is None:
        return None
    names = read_split(find_split(path, options.split)) if options.split else None
    # The testing set's frames have the same names as the training set's.
    sequences = [] if folder.name == "testing" else _sequences(folder)
    entries = []
    for name, files in find_frames(folder, names).items():
        calibration = CalibrationFile(files.calibration)
        entry = Entry(
            name,
            files.left,
            files.right,
            calibration.stereo,
            sequence=None,
            read_mounting=calibration.mounting,
            truth=partial(_truth, files.labels),
            lidar=partial(calibration.lidar, files.lidar),
        )
        sequence = next((each for each in sequences if name in each.numbers), None)
        entries.append(sequence.link(entry, calibration) if sequence else entry)
    return FileSource(path, "KITTI object", options, entries)


def _truth(path: Path | None, _: StereoRig) -> Truth | None:
    return Truth(labels=read_labels(path)) if path else None


def _sequences(folder: Path) -> list["_Sequence"]:
    found = []
    for root in (folder, folder.parent):
        for extras in sorted(root.glob("*_sequence")):
            split = root / "ImageSets" / f"{extras.name.removesuffix('_sequence')}.txt"
            if split.is_file():
                found.append(_Sequence(extras, split))
    return found


class _Sequence:
    """Stamps, poses and track ids, each with a line for every frame of the split."""

    def __init__(self, folder: Path, split: Path) -> None:
        self.name = split.stem
        self.numbers = {name: number for number, name in enumerate(sorted(read_split(split)))}
        left, right = (folder / f"timestamps_image_0{camera}.txt" for camera in COLOUR)
        self._stamps: list[int] = optional(read_timestamps, left, [])
        self._right_stamps = optional(read_timestamps, right, self._stamps)
        self._poses: list[Floats] = optional(
            lambda path: list(read_oxts([path])), folder / "oxts.txt", []
        )
        self._tracks_file = folder / "tracks.txt"
        for path, lines in (
            (left, self._stamps),
            (right, self._right_stamps),
            (folder / "oxts.txt", self._poses),
        ):
            if len(lines) not in (0, len(self.numbers)):
                raise Stereo3DError(
                    f"{path} has {len(lines)} lines, but {split} has {len(self.numbers)} frames. "
                    f"Make them agree, or remove {folder}. To run a part, give another split."
                )

    @cached_property
    def _tracks(self) -> dict[int, KittiLabels]:
        return optional(read_tracking_labels, self._tracks_file, {})

    def link(self, entry: Entry, calibration: CalibrationFile) -> Entry:
        number = self.numbers[entry.name]
        stamp = self._stamps[number] if self._stamps else None
        return replace(
            entry,
            sequence=self.name,
            stamp_ns=stamp,
            skew_ns=self._right_stamps[number] - stamp if stamp and self._right_stamps else 0,
            pose=partial(calibration.camera_pose, self._poses, number, of_imu=True),
            truth=lambda rig: self._with_ids(entry.truth(rig), number),
        )

    def _with_ids(self, truth: Truth | None, number: int) -> Truth | None:
        """The label file stays the truth; each row takes the id of the track at its place."""
        tracks = self._tracks.get(number)
        if truth is None or truth.labels is None or not self._tracks:
            return truth
        ids = np.full(len(truth.labels), -1, np.int64)
        if tracks is not None and tracks.track_ids is not None and len(ids):
            gaps = np.linalg.norm(truth.labels.locations[:, None] - tracks.locations, axis=2)
            ids = np.where(
                gaps.min(axis=1) < _SAME_PLACE, tracks.track_ids[gaps.argmin(axis=1)], -1
            )
        return Truth(labels=replace(truth.labels, track_ids=ids), track_ids=ids)
