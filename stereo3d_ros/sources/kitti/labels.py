"""KITTI's label and result files, in the object and the tracking format."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file
from stereo3d_ros.geometry import (
    Boxes,
    Floats,
    StereoRig,
    boxes_to_kitti,
    image_boxes,
    observation_angles,
)
from stereo3d_ros.text import Row, is_numeric, parse_table, read_table

_TYPES = "Car Van Truck Pedestrian Person_sitting Person Cyclist Tram Misc DontCare"
_SPELLING = {name.lower(): name for name in _TYPES.split()}
_NUMBERS = 14  # after the type, before the score
_TRUNCATION_OF_LEVEL = (0.0, 0.3, 0.8)  # the tracking set gives levels, the object set a fraction


@dataclass(frozen=True, eq=False)
class KittiLabels:
    """The N rows of one frame, in camera 0's rectified frame. It is sliced like an array."""

    types: NDArray[np.str_]  # (N,) KITTI's own names come in KITTI's letter case
    truncated: Floats  # (N,) 0..1
    occluded: NDArray[np.int64]  # (N,) 0..3
    alphas: Floats  # (N,) observation angle, radians
    boxes_2d: Floats  # (N, 4) left, top, right, bottom, pixels
    dimensions: Floats  # (N, 3) height, width, length, metres
    locations: Floats  # (N, 3) bottom centre, metres
    rotations: Floats  # (N,) about the camera's y axis, radians
    scores: Floats | None = None  # (N,) in results only
    track_ids: NDArray[np.int64] | None = None  # (N,) in the tracking format only

    @classmethod
    def from_table(cls, types: Any, table: Floats) -> KittiLabels:
        """From (N,) types and the (N, 14) numbers that follow them, or (N, 15) with the score."""
        return cls(
            types=np.array(types, dtype=np.str_),
            truncated=table[:, 0],
            occluded=table[:, 1].astype(np.int64),
            alphas=table[:, 2],
            boxes_2d=table[:, 3:7],
            dimensions=table[:, 7:10],
            locations=table[:, 10:13],
            rotations=table[:, 13],
            scores=table[:, _NUMBERS] if table.shape[1] > _NUMBERS else None,
        )

    @classmethod
    def empty(cls) -> KittiLabels:
        """No rows. It has scores, as an empty file may be a result."""
        return cls.from_table([], np.zeros((0, _NUMBERS + 1)))

    @classmethod
    def no_tracks(cls) -> KittiLabels:
        """No rows, for a frame that a tracking file has no line for."""
        return replace(cls.empty(), track_ids=np.zeros(0, np.int64))

    def table(self) -> Floats:
        """(N, 14) numbers in the file's order, or (N, 15) with the score."""
        columns = [self.truncated, self.occluded, self.alphas, self.boxes_2d, self.dimensions]
        columns += [self.locations, self.rotations]
        return np.column_stack(columns if self.scores is None else [*columns, self.scores])

    def __len__(self) -> int:
        return len(self.types)

    def __getitem__(self, rows: Any) -> KittiLabels:
        if isinstance(rows, int | np.integer):
            rows = [rows]
        columns = (getattr(self, column.name) for column in fields(self))
        return KittiLabels(*(None if c is None else c[rows] for c in columns))  # type: ignore[arg-type]

    def to_text(self) -> str:
        """The object format: a line for each row."""
        lines = []
        for name, row in zip(self.types.tolist(), self.table().tolist(), strict=True):
            words = [_one_field(name), f"{row[0]:.2f}", f"{row[1]:.0f}"]
            words += [f"{value:.4f}" for value in row[2:_NUMBERS]]
            words += [f"{score:.6f}" for score in row[_NUMBERS:]]
            lines.append(" ".join(words) + "\n")
        return "".join(lines)


def _one_field(name: str) -> str:
    """A class's name without what would end a field, or start a comment."""
    return re.sub(r'(?:[\s,;"#\u2018-\u201f]|//)+', "_", name.strip())


def labels_from_boxes(
    boxes: Boxes, rig: StereoRig, projection: Floats | None = None
) -> KittiLabels:
    """Results from boxes in the ground frame of `rig.mounting`. `projection` is KITTI's P2."""
    if rig.mounting is None:
        raise Stereo3DError("The rig has no mounting. Give the rig of the Detector's Scene.")
    rows = boxes_to_kitti(boxes, rig.mounting, projection)
    unknown = np.full((len(boxes), 2), -1.0)  # truncation and occlusion
    outlines = image_boxes(boxes, rig, rig.mounting)
    table = np.column_stack([unknown, observation_angles(rows), outlines, rows, boxes.scores])
    # As a label file must spell them, so that results match truth that was read from one.
    return KittiLabels.from_table(list(map(_one_field, boxes.labels.tolist())), table)


def read_labels(path: Path) -> KittiLabels:
    """Read one frame's labels, or its results."""
    return parse_labels(read_table(path), path)


def parse_labels(rows: list[Row], path: Path) -> KittiLabels:
    """From rows of the object format. `path` is for error messages."""
    if not rows:
        return KittiLabels.empty()
    rows = [row if _starts_a_number(row.fields[1:2]) else _joined_type(row) for row in rows]
    count = len(rows[0].fields)
    for row in rows:
        if len(row.fields) != count or count not in (_NUMBERS + 1, _NUMBERS + 2):
            raise Stereo3DError(
                f"{path}, line {row.line}: found {len(row.fields) - 1} values after the type. "
                f"Every line of KITTI labels has {_NUMBERS}, and of results {_NUMBERS + 1}."
            )
        if not row.fields[0]:
            raise Stereo3DError(f"{path}, line {row.line}: the type is empty. Fill it in.")
    types = [_SPELLING.get(row.fields[0].lower(), row.fields[0]) for row in rows]
    table = parse_table([Row(row.line, row.fields[1:]) for row in rows], path)
    return KittiLabels.from_table(types, table)


def _starts_a_number(fields: list[str]) -> bool:
    return not fields or fields[0][:1] in "+-.0123456789"


def _joined_type(row: Row) -> Row:
    """A type that was typed with a space, such as Person sitting."""
    words = len(row.fields) - _NUMBERS
    words -= words > 1 and is_numeric(row.fields[words - 1])  # there is a score as well
    if words < 2 or any(map(is_numeric, row.fields[:words])):
        return row
    return Row(row.line, ["_".join(row.fields[:words]), *row.fields[words:]])


def read_tracking_labels(path: Path) -> dict[int, KittiLabels]:
    """Read a whole sequence, by frame number. A frame with no objects is left out."""
    rows = read_table(path)
    if not rows:
        return {}
    if not any(is_numeric(row.fields[0]) for row in rows):
        raise Stereo3DError(
            f"{path} is not a KITTI tracking file, whose lines start with a frame's number. "
            "For files of one frame each, give their folder."
        )
    if short := next((row for row in rows if len(row.fields) < 3), None):
        raise Stereo3DError(f"{path}, line {short.line}: found no type after the frame and the id.")
    labels = parse_labels([Row(row.line, row.fields[2:]) for row in rows], path)
    frames, ids = parse_table([Row(row.line, row.fields[:2]) for row in rows], path).T
    truncated = labels.truncated
    if np.isin(truncated, (-1, 0, 1, 2)).all():
        truncated = np.array([-1.0, *_TRUNCATION_OF_LEVEL])[truncated.astype(int) + 1]
    labels = replace(labels, truncated=truncated, track_ids=ids.astype(np.int64))
    return {int(frame): labels[frames == frame] for frame in np.unique(frames)}


def write_labels(path: Path, labels: KittiLabels) -> None:
    """Write one frame in the object format, whole or not at all."""
    write_file(Path(path), labels.to_text())
