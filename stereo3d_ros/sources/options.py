"""Everything besides its path that decides how an input is read."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.pairing import DEFAULT_TOLERANCE
from stereo3d_ros.camera.settings import MAX_ROW_ERROR, CameraSettings
from stereo3d_ros.camera.transforms import BASE_FRAME
from stereo3d_ros.geometry import Mounting


@dataclass(frozen=True)
class SourceOptions:
    """The keyword arguments of `open_source`. A results folder stores them, to reopen its input."""

    split: str | None = None  # KITTI: a split's name or file, or a sequence's or drive's name
    frames: int | None = None  # stop after this many
    calibration: tuple[Path, ...] = ()  # one file, or left then right; replaces the input's own
    rectified: bool | None = None  # whether the images are rectified already; None finds out
    baseline: float | None = None  # metres; replaces the calibration's
    mounting: Mounting | None = None
    rate: float = 10.0  # frames a second, for images that have no stamps
    tolerance: float = DEFAULT_TOLERANCE  # seconds between a left and a right stamp
    left: str | None = None  # topics of a bag, or subfolders
    right: str | None = None
    left_info: str | None = None
    right_info: str | None = None
    fixed_frame: str | None = None  # the TF frame that tracks are kept in
    base_frame: str | None = None  # the level TF frame that gives the mounting
    truth: bool = True  # False spares reading the labels and LiDAR of a bag
    base_height: float = 0.0  # of `base_frame` above the ground, metres
    max_row_error: float = MAX_ROW_ERROR  # pixels; rows further apart are a warning
    correction: Path | None = None  # a file of `stereo3d calibrate`
    self_calibration: bool = True  # whether drift is measured and corrected from frame to frame
    lidar_topic: str | None = None  # a bag's PointCloud2 for `read_lidar`; "auto" finds it by name
    detections_2d: str | None = None  # a bag's Detection2DArray topic; "auto" finds it by name

    def to_json(self) -> dict[str, Any]:
        """The options that differ from the defaults, with absolute paths."""
        values = {k: v for k, v in asdict(self).items() if v != getattr(SourceOptions, k)}
        values.pop("truth", None)
        values.pop("detections_2d", None)  # whoever reopens the input wants its images or truth
        if self.calibration:
            values["calibration"] = [str(Path(path).resolve()) for path in self.calibration]
        if self.correction:
            values["correction"] = str(Path(self.correction).resolve())
        if self.split and Path(self.split).is_file():
            values["split"] = str(Path(self.split).resolve())
        return values

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> SourceOptions:
        """The reverse of `to_json`."""
        known = {field.name: values[field.name] for field in fields(cls) if field.name in values}
        known["calibration"] = tuple(map(Path, known.get("calibration", ())))
        if known.get("correction"):
            known["correction"] = Path(known["correction"])
        if known.get("mounting"):
            known["mounting"] = Mounting(**known["mounting"])
        return cls(**known)


def camera_settings(options: SourceOptions) -> CameraSettings:
    """What the front end takes of the options."""
    return CameraSettings(
        options.rectified,
        options.baseline,
        options.mounting,
        options.base_frame or BASE_FRAME,
        options.base_height,
        options.max_row_error,
        correction=None if options.correction is None else Correction.read(options.correction),
        self_calibration=options.self_calibration,
    )
