"""The data pipeline: a run's sources -> the samples that its family asks for."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.common.stage_config import StageConfig
from stereo3d_models.data.cache import SampleList, cached
from stereo3d_models.data.calibration import fit_correction
from stereo3d_models.data.generated import sample_from_scene, training_scene
from stereo3d_models.data.kitti import aligned, densified, read_sample
from stereo3d_models.data.sample import Sample
from stereo3d_models.data.shrinking import shrunk
from stereo3d_models.data.sparse_depth import checked_sgbm
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.model.correction import CameraCorrection, correction_for
from stereo3d_ros.model.spec import ModelSpec
from stereo3d_ros.sources.kitti import read_calibration
from stereo3d_ros.sources.kitti.object_files import FrameFiles
from stereo3d_ros.synthetic.photos import Photos

# Raise one when its samples change, so that cached ones are made again.
_GENERATED_RECIPE, _REAL_RECIPE = 2, 3
_FEWEST_SCANS, _MOST_SCANS = 10, 32


@dataclass(frozen=True)
class TrainingData:
    """What a family's tasks draw from. Either list may be empty, and a family may add fields."""

    generated: SampleList = field(default_factory=SampleList)
    real: SampleList = field(default_factory=SampleList)
    # Those applied to `real`. They go into the checkpoint.
    corrections: tuple[CameraCorrection, ...] = ()
    # The real frames that have labels, for a task that needs no dense disparity.
    with_labels: SampleList = field(default_factory=SampleList, kw_only=True)

    def epoch_size(self, stage: Any) -> int:
        """0 where samples are drawn at random. A run resumes only with the size it began with."""
        return 0


@dataclass(frozen=True)
class DataPipeline:
    """A run's sources. Each of `files` may lack labels, LiDAR and dense disparity."""

    config: DataConfig
    classes: Sequence[str]
    files: Sequence[FrameFiles]
    cache: Path
    corrections: tuple[CameraCorrection, ...] = ()
    given: tuple[Correction, ...] = ()  # the user's, which replace those for their cameras
    photos: Photos | None = None
    stages: Sequence[StageConfig] = ()
    is_fine_tuning: bool = False

    def generated(self, *, grey: bool) -> SampleList:
        """Cached scenes with the seeds below `generated_scenes`; benchmarks' start at 1,000,000."""

        def make(seed: int) -> Sample:
            sample = sample_from_scene(training_scene(seed), self.classes, self.config)
            return sample.grey() if grey else sample

        prefix = _digest((_GENERATED_RECIPE, self.classes, self.config.aliases, grey))[:8]
        seeds = range(self.config.generated_scenes)
        makers = [(f"{prefix}-{seed}", partial(make, seed)) for seed in seeds]
        return cached(self.cache / "generated", makers, "Generating scenes")

    def recorded(self) -> SampleList:
        """The real frames as they are, read anew each time."""
        return SampleList([partial(self._read, files) for files in self.files])

    def labelled(self, spec: ModelSpec) -> SampleList:
        """The frames with labels, read anew each time: grey, aligned, and shrunk for `spec`."""

        def make(files: FrameFiles) -> Sample:
            return shrunk(aligned(self._read(files).grey(), self.corrections), spec)

        return SampleList([partial(make, files) for files in self.files if files.labels])

    def dense(
        self, max_disparity: int, *, grey: bool, shrunk_for: ModelSpec | None = None
    ) -> SampleList:
        """The real frames, cached: aligned, corrected, and with SGBM in the disparity's gaps."""

        def make(files: FrameFiles) -> Sample:
            sample = self._read(files).grey() if grey else self._read(files)
            sample = aligned(sample, self.corrections)
            return densified(shrunk(sample, shrunk_for) if shrunk_for else sample, max_disparity)

        data = self.config.aliases, self.config.camera_height, self.corrections
        settings: tuple[object, ...] = _REAL_RECIPE, max_disparity, self.classes, data, grey
        settings += tuple(each.to_json() for each in self.given)
        settings += (shrunk_for.input_size,) if shrunk_for else ()
        makers = [(_digest(settings, *files), partial(make, files)) for files in self.files]
        return cached(self.cache / "real", makers, "Preparing real frames")

    def calibrated(self, max_disparity: int) -> "DataPipeline":
        """With a correction for each camera that has none yet, and enough LiDAR."""
        cameras, known = defaultdict(list), self.corrections
        for files in self.files:
            if files.lidar is not None:
                calibration = read_calibration(files.calibration)
                cameras[calibration.p_left.tobytes() + calibration.p_right.tobytes()].append(files)
        for frames in cameras.values():
            rig = aligned(self._read(frames[0])).rig
            has_one = rig.corrected or correction_for(rig, known) is not None
            if len(frames) >= _FEWEST_SCANS and not has_one:
                some = frames[:: math.ceil(len(frames) / _MOST_SCANS)]
                maps = (
                    (sample.disparity, checked_sgbm(sample.left, sample.right, max_disparity))
                    for sample in (aligned(self._read(files).grey()) for files in some)
                    if sample.rig == rig
                )
                if (correction := fit_correction(rig, maps)) is not None:
                    known += (correction,)
        return replace(self, corrections=known)

    def _read(self, files: FrameFiles) -> Sample:
        return read_sample(files, self.classes, self.config, self.given)


def _digest(settings: object, *paths: Path | None) -> str:
    digest = hashlib.sha256(repr(settings).encode())
    for path in filter(None, paths):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:24]
