"""The results folder: run.json, detections.jsonl, and where the other files lie."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.files import write_file
from stereo3d_ros.geometry import Boxes, Floats, StereoRig
from stereo3d_ros.sources import records
from stereo3d_ros.text import read_json_lines, read_stored

FORMAT = "stereo3d-results"
VERSION = 1
RUN_FILE = "run.json"
DETECTIONS_FILE = "detections.jsonl"
LABELS_FOLDER = "labels"
OCCUPANCY_FOLDER = "occupancy"
DEPTH_FOLDER = "depth"
REPORT_FILE = "report.html"
REPORT_MARK = "stereo3d-report"

_log = logging.getLogger(__name__)


@dataclass
class RunInfo:
    """run.json: what was run, and how it went."""

    input: str = ""  # an absolute path, or generated:SEED
    input_kind: str = ""
    input_options: dict[str, Any] = field(default_factory=dict)  # see SourceOptions
    model: str = ""
    backend: str = ""
    device: str = ""
    voxel: float = 0.2
    score_threshold: float = 0.0
    software: str = ""  # this package's version
    started: str = ""  # ISO 8601
    saved: list[str] = field(default_factory=list)
    status: str = "running"  # then "complete", "interrupted" or "failed"
    frames: int = 0
    seconds: float = 0.0  # the whole replay, without opening the model and the input
    drops: dict[str, int] = field(default_factory=dict)  # images or pairs left out, by reason
    warnings: list[str] = field(default_factory=list)
    licence: str = ""  # the model's
    drift: dict[str, float | None] = field(default_factory=dict)  # at the last frame; see Drift
    detector_2d: str = ""  # --detector-2d
    boxes_2d: dict[str, int] = field(default_factory=dict)  # Fusion.counts, if any boxes came
    expected_frames: int = 0  # known from the start; a few may be dropped
    fingerprint: dict[str, str] = field(default_factory=dict)  # of a batch's "options" and "input"
    precision: str = ""  # the back end's, whose default depends on the machine

    def to_json(self) -> str:
        """The text of run.json."""
        values = {"format": FORMAT, "version": VERSION} | asdict(self)
        return json.dumps(values, indent=2) + "\n"

    def write(self, folder: Path) -> None:
        """Replace the folder's run.json."""
        write_file(folder / RUN_FILE, self.to_json())

    @classmethod
    def read(cls, folder: Path) -> RunInfo:
        """Read the folder's run.json."""
        path = folder / RUN_FILE
        try:
            values = read_stored(path, FORMAT, VERSION)
            return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise Stereo3DError(f"{path} was not written by stereo3d run ({error}).") from error


@dataclass(frozen=True, eq=False)
class FrameRecord:
    """One line of detections.jsonl. Boxes are in the ground frame of `rig.mounting`."""

    name: str
    stamp_ns: int
    boxes: Boxes
    rig: StereoRig
    track_ids: NDArray[np.int64] | None = None  # (N,); None where the frame stands alone
    velocities: Floats | None = None  # (N, 3) m/s, on the ground frame's axes
    weak_boxes: Boxes | None = None  # under the score threshold; kept for AP where asked for
    frame_id: str = ""
    sequence: str | None = ""
    skew_ns: int = 0
    mounting_source: str = "given"
    blind: str | None = None
    timings: dict[str, float] = field(default_factory=dict)  # seconds, by stage
    fixed_from_optical: Floats | None = None  # (4, 4)
    projection: Floats | None = None  # (3, 4) as StereoFrame's
    problems: dict[str, str] = field(default_factory=dict)  # the node's diagnostics, by subject

    @property
    def all_boxes(self) -> Boxes:
        """The detections and then the weak boxes: what a precision-recall curve needs."""
        if self.weak_boxes is None:
            return self.boxes
        return Boxes.concatenate([self.boxes, self.weak_boxes])

    @property
    def label_projection(self) -> Floats:
        """(3, 4) KITTI's P2 for this frame."""
        return self.rig.left_projection if self.projection is None else self.projection

    def to_line(self) -> str:
        """One line of JSON, with its line end."""
        boxes = records.boxes_to_json(self.boxes)
        if self.track_ids is not None and self.velocities is not None:
            tracks = zip(boxes, self.track_ids.tolist(), self.velocities.tolist(), strict=True)
            for box, track_id, velocity in tracks:
                box.update(track_id=track_id, velocity=velocity)
        values: dict[str, Any] = {
            "frame": self.name,
            "stamp": self.stamp_ns / 1e9,
            "boxes": boxes,
            "stamp_ns": self.stamp_ns,
            "skew_ns": self.skew_ns,
            "frame_id": self.frame_id,
            "sequence": self.sequence,
            "rig": records.rig_to_json(self.rig),
            "mounting_source": self.mounting_source,
            "blind": self.blind,
            "timings": {stage: round(seconds, 6) for stage, seconds in self.timings.items()},
        }
        if self.problems:
            values["problems"] = self.problems
        if self.weak_boxes is not None:
            values["weak_boxes"] = records.boxes_to_json(self.weak_boxes)
        for name in ("fixed_from_optical", "projection"):
            if (matrix := getattr(self, name)) is not None:
                values[name] = matrix.tolist()
        return json.dumps(values, separators=(",", ":")) + "\n"

    @classmethod
    def from_line(cls, line: str) -> FrameRecord:
        """The reverse of `to_line`."""
        values = json.loads(line)
        rows, weak = values["boxes"], values.get("weak_boxes")
        track_ids = velocities = None
        if values.get("sequence", "") is not None and all("track_id" in row for row in rows):
            track_ids = np.array([row["track_id"] for row in rows], dtype=np.int64)
            velocities = np.array([row["velocity"] for row in rows], dtype=float).reshape(-1, 3)
        plain = (
            "frame_id",
            "sequence",
            "skew_ns",
            "mounting_source",
            "blind",
            "timings",
            "problems",
        )
        return cls(
            name=str(values["frame"]),
            stamp_ns=int(values["stamp_ns"]),
            boxes=records.boxes_from_json(rows),
            rig=records.rig_from_json(values["rig"]),
            track_ids=track_ids,
            velocities=velocities,
            weak_boxes=None if weak is None else records.boxes_from_json(weak),
            fixed_from_optical=records.matrix_from_json(values.get("fixed_from_optical"), (4, 4)),
            projection=records.matrix_from_json(values.get("projection"), (3, 4)),
            **{key: values[key] for key in plain if key in values},
        )


@dataclass(frozen=True)
class Results:
    """A results folder. Iterating it reads one FrameRecord at a time."""

    folder: Path
    info: RunInfo

    def __iter__(self) -> Iterator[FrameRecord]:
        path = self.folder / DETECTIONS_FILE
        for number, line in enumerate(read_json_lines(path), 1):
            if not line.strip():
                continue
            try:
                yield FrameRecord.from_line(line)
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
                if self.info.status != "complete" and not line.endswith("\n"):
                    _log.warning("%s ends in half a line, which is left out.", path)
                    return
                raise Stereo3DError(
                    f"{path}, line {number} is damaged ({error}). Run stereo3d run again."
                ) from error

    def occupancy(self, name: str) -> NDArray[np.float32] | None:
        """(N, 3) centres of occupied voxels in the left optical frame, if they were saved."""
        return self._array(OCCUPANCY_FOLDER, name, (-1, 3))

    def depth(self, name: str) -> NDArray[np.float32] | None:
        """(H, W) metres along the optical axis, if saved. NaN is unknown, and -inf too near."""
        return self._array(DEPTH_FOLDER, name)

    def _array(
        self, folder: str, name: str, shape: tuple[int, int] | None = None
    ) -> NDArray[np.float32] | None:
        path = self.folder / folder / f"{name}.npy"
        if not path.is_file():
            return None
        try:
            array = np.load(path, allow_pickle=False).astype(np.float32)
            return array.reshape(shape or array.shape)
        except (ValueError, EOFError) as error:
            raise Stereo3DError(f"{path} is damaged. Run stereo3d run again.") from error


def is_results(folder: Path) -> bool:
    """Whether `stereo3d run` wrote this folder."""
    return (Path(folder) / RUN_FILE).is_file() and (Path(folder) / DETECTIONS_FILE).is_file()


def read_results(folder: Path | str) -> Results:
    """Open the folder that `stereo3d run --out` wrote."""
    folder = Path(folder)
    if not is_results(folder):
        raise Stereo3DError(
            f"{folder} has no {RUN_FILE} and {DETECTIONS_FILE}. Give the --out of stereo3d run."
        )
    return Results(folder, RunInfo.read(folder))
