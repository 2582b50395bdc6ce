"""`plume-rt`'s training frames, from recorded ones."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stereo3d_models.config import DataConfig
from stereo3d_models.data.calibration import fit_correction
from stereo3d_models.data.frames import (
    CLASSIFIED,
    IGNORED,
    MEASURED,
    OBJECT,
    Array,
    FrameStore,
    TrainingFrame,
)
from stereo3d_models.data.recordings import (
    Recording,
    in_ground,
    inside_boxes,
    labelled_boxes,
    points_of,
    read_recording,
)
from stereo3d_models.data.sparse_depth import checked_sgbm, fill_gaps, lidar_disparity
from stereo3d_models.plume_rt.config import NetworkConfig
from stereo3d_ros.channels import as_grey
from stereo3d_ros.geometry import Boxes, Mounting, StereoRig
from stereo3d_ros.model.correction import CameraCorrection, RowShift, correction_for
from stereo3d_ros.sources.kitti import read_calibration
from stereo3d_ros.sources.kitti.object_files import FrameFiles

_RECIPE = 2  # raise it when `_read_frame` changes, so that stored frames are made again
_FEWEST_SCANS, _MOST_SCANS = 10, 32
Corrections = tuple[CameraCorrection, ...]


class _Pair(NamedTuple):
    left: Array  # (H, W) uint8 grey
    right: Array  # with the left's principal point
    measured: Array  # (H, W) disparity from LiDAR or a dense map; 0 is unknown
    rig: StereoRig  # as calibrated


class RealFrames:
    """Labels, LiDAR and dense disparity are each optional."""

    def __init__(
        self, files: Sequence[FrameFiles], network: NetworkConfig, data: DataConfig
    ) -> None:
        self._files, self._network, self._data = files, network, data

    def calibrate(self, known: Corrections) -> Corrections:
        """`known`, and a correction for each other camera that has enough LiDAR."""
        cameras = defaultdict(list)
        for files in self._files:
            if files.lidar is not None:
                calibration = read_calibration(files.calibration)
                cameras[calibration.p_left.tobytes() + calibration.p_right.tobytes()].append(files)
        for frames in cameras.values():
            rig = read_recording(frames[0]).rig
            if len(frames) >= _FEWEST_SCANS and correction_for(rig, known) is None:
                some = frames[:: math.ceil(len(frames) / _MOST_SCANS)]
                pairs = (_pair_of(read_recording(files)) for files in some)
                largest = self._network.max_disparity
                maps = (
                    (pair.measured, checked_sgbm(pair.left, pair.right, largest))
                    for pair in pairs
                    if pair.rig == rig
                )
                if (correction := fit_correction(rig, maps)) is not None:
                    known += (correction,)
        return known

    def frames(self, corrections: Corrections, cache: Path) -> FrameStore:
        """Prepare every frame, with its camera's correction applied as the Detector will."""
        settings = self._network, self._data, corrections
        makers = [(_key(f, *settings), partial(_read_frame, f, *settings)) for f in self._files]
        return FrameStore(cache / "real", makers, "Preparing real frames")


def _key(
    files: FrameFiles, network: NetworkConfig, data: DataConfig, corrections: Corrections
) -> str:
    settings = (_RECIPE, network.max_disparity, network.classes, data.aliases, data.camera_height)
    digest = hashlib.sha256(repr((settings, corrections)).encode())
    for path in filter(None, files):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:24]


def _pair_of(recording: Recording) -> _Pair:
    left, right, rig = as_grey(recording.left), as_grey(recording.right), recording.rig
    if rig.disparity_offset:
        right = RowShift(np.full(right.shape, -rig.disparity_offset, np.float32))(right)
    measured = np.zeros(left.shape, np.float32)
    if recording.disparity is not None:
        measured = recording.disparity
    elif recording.scan is not None:
        measured = lidar_disparity(recording.scan, rig)
    return _Pair(left, right, measured, rig)


def _read_frame(
    files: FrameFiles, network: NetworkConfig, data: DataConfig, corrections: Corrections
) -> TrainingFrame:
    recording = read_recording(files)
    left, right, measured, rig = _pair_of(recording)
    if correction := correction_for(rig, corrections):
        right = RowShift(correction.shifts(rig.width, rig.height))(right)
    rig = replace(rig, right_cx=None, mounting=Mounting(data.camera_height))
    disparity = fill_gaps(measured, checked_sgbm(left, right, network.max_disparity))
    flags = (measured > 0).astype(np.uint8) * MEASURED
    if (labels := recording.labels) is None:
        return TrainingFrame(left, right, disparity, flags, rig, None, np.zeros((0, 4)))

    areas = labels[labels.types == IGNORED].boxes_2d
    # An alias may turn an object's label into IGNORED, and that object still has a box.
    objects = recording._replace(labels=labels[labels.types != IGNORED])
    boxes = labelled_boxes(objects, (*network.classes, IGNORED), data)
    flags |= _object_flags(disparity, rig, boxes, areas)
    return TrainingFrame(left, right, disparity, flags, rig, boxes, areas)


def _object_flags(disparity: Array, rig: StereoRig, boxes: Boxes, areas: Array) -> Array:
    """Classify each pixel with a disparity by whether its point lies in a box."""
    points = in_ground(points_of(disparity, rig), rig)
    flags = np.zeros(disparity.shape, np.uint8)
    flags[disparity > 0] = CLASSIFIED + OBJECT * inside_boxes(points, boxes, (0.4, 0.2), 0.1).any(0)
    for left, top, right, bottom in areas.clip(min=0).astype(int):
        flags[top : bottom + 1, left : right + 1] = 0
    return flags
