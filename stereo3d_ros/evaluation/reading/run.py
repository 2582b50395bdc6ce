"""A run's frames, and the user's choices about how to read them."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stereo3d_ros.camera.pairing import DEFAULT_TOLERANCE
from stereo3d_ros.evaluation.frame import Frame

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EvalOptions:
    """Evaluation options: the flags that `eval`, `report` and `compare` share."""

    truth: str | None = None
    input: str | None = None
    split: str | None = None
    score_threshold: float | None = None
    tolerance: float = DEFAULT_TOLERANCE
    detections_topic: str | None = None
    occupancy_topic: str | None = None
    truth_topic: str | None = None
    lidar_topic: str | None = None


@dataclass
class Run:
    """What a detector said about a recording."""

    path: Path
    frames: list[Frame]
    about: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what a reader of the scores must know
    input: str | None = None  # where its images, truth and LiDAR are
    input_options: dict[str, Any] = field(default_factory=dict)  # for `open_source`
    camera_frame: str | None = None  # the left image's, in TF
    has_occupancy: bool = False
    voxel: float | None = None  # m, where it is known
    is_cut: bool = False  # boxes under the score threshold were not kept
    has_clock: bool = True  # False where the stamps were made up from a nominal rate
    counts: dict[str, int] = field(default_factory=dict)  # of dropped and blind frames, if known
    why_unplaced: str | None = None  # why its boxes cannot be put in the camera's frame
    is_quiet: bool = False  # one of many, whose notes are told together

    def note(self, text: str) -> None:
        """Tell the user now, and keep it with the scores."""
        if text not in self.notes:
            self.notes.append(text)
            _log.log(logging.DEBUG if self.is_quiet else logging.WARNING, "%s", text)
