"""Samples from a folder in KITTI's object layout."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from stereo3d_models.common.data_config import DataConfig
from stereo3d_models.data.points import in_ground, inside_boxes, points_of
from stereo3d_models.data.sample import BACKGROUND, IGNORED, UNKNOWN, Array, Sample
from stereo3d_models.data.sparse_depth import checked_sgbm, fill_gaps, lidar_disparity
from stereo3d_ros.camera.correction import Correction
from stereo3d_ros.camera.pixels import read_image, to_eight_bits
from stereo3d_ros.camera.rectified_image import Warp, corrected_right
from stereo3d_ros.channels import as_grey
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Boxes, Mounting, boxes_from_kitti
from stereo3d_ros.model.correction import CameraCorrection, RowShift, correction_for
from stereo3d_ros.sources.kitti import (
    KittiLabels,
    find_split,
    read_calibration,
    read_labels,
    read_lidar,
    read_split,
)
from stereo3d_ros.sources.kitti.object_files import FrameFiles


def training_splits(root: Path, data: DataConfig) -> Sequence[str]:
    """Those that the config names, or else those of the default that exist."""
    found = []
    for split in () if data.names_splits else data.splits:
        with suppress(Stereo3DError):
            find_split(root, split)
            found.append(split)
    return found or data.splits  # if none exists, reading them says what does


def frame_names(root: Path, splits: Sequence[str]) -> tuple[Path, list[str]]:
    """The folder that holds image_2, and the frames that the splits name."""
    if not root.is_dir():
        raise Stereo3DError(f"{root} is not a folder. Give --data a KITTI object folder.")
    names = [name for split in splits for name in read_split(find_split(root, split))]
    if not names:
        raise Stereo3DError(f"The splits {tuple(splits)} in {root} name no frames. Add some.")
    return root / "training" if (root / "training").is_dir() else root, list(dict.fromkeys(names))


def read_sample(
    files: FrameFiles, classes: Sequence[str], data: DataConfig, given: Sequence[Correction] = ()
) -> Sample:
    """A frame, with its correction if that is among those `given` and it has had none.

    Raises Stereo3DError, which names the file.
    """
    left, right = to_eight_bits(read_image(files.left), read_image(files.right))
    dense = None if files.disparity is None else read_disparity(files.disparity)
    for path, image in ((files.right, right), (files.disparity, dense)):
        if image is not None and image.shape[:2] != left.shape[:2]:
            raise Stereo3DError(f"{path} differs in size from {files.left}. Use a rectified pair.")
    calibration = read_calibration(files.calibration)
    mounting = calibration.mounting or Mounting(data.camera_height)
    try:
        rig = calibration.rig(left.shape[1], left.shape[0]).with_mounting(mounting)
    except Stereo3DError as error:
        raise Stereo3DError(f"{files.calibration}: {error}") from None
    if correction := next((each for each in given if each.is_for(rig) and not rig.corrected), None):
        right = corrected_right(left, right, Warp.correcting(correction)).pixels
        rig = replace(rig, corrected=True)
    scan = np.zeros((0, 3)) if files.lidar is None else read_lidar(files.lidar, calibration)
    scan = scan[scan[:, 2] > 0]
    scan = scan[np.isfinite(scan).all(1)]  # many drivers write NaN for a beam with no return
    if dense is None:
        disparity = lidar_disparity(scan, rig)
    else:
        disparity = np.where(dense > 0, dense / 256 - rig.disparity_offset, 0).astype(np.float32)
    sample = Sample.from_points(left, right, rig, in_ground(scan, rig), Boxes.empty())
    sample = replace(sample, measured=disparity > 0, is_labelled=files.labels is not None)
    if files.labels is not None:
        labels = read_labels(files.labels)
        # An alias may turn an object's label into IGNORED, and that object still has a box.
        names = class_names(labels, (*classes, IGNORED), data)
        kept = (names != "") & (labels.types != IGNORED) & (labels.dimensions > 0).all(1)
        rows = np.column_stack([labels.dimensions, labels.locations, labels.rotations])
        boxes = boxes_from_kitti(rows[kept], names[kept], mounting, calibration.p_left)
        areas = labels[labels.types == IGNORED].boxes_2d
        sample = replace(sample, boxes=boxes, unlabelled_areas=areas)
    return _with_disparity(sample, disparity)


def read_corrections(paths: Sequence[Path], frames: Sequence[FrameFiles]) -> tuple[Correction, ...]:
    """Each must belong to a camera of the frames, and no two to the same one."""
    corrections = tuple(map(Correction.read, paths))
    for index, correction in enumerate(corrections):
        if twin := next(
            (each for each in corrections[:index] if each.is_for(correction.rig)), None
        ):
            raise Stereo3DError(
                f"{twin.origin} and {correction.origin} are for the same camera. Give one."
            )
        if not any(_belongs(correction, files) for files in frames):
            raise Stereo3DError(
                f"{correction.origin} belongs to another calibration than any frame of --data. "
                "Run stereo3d calibrate on that camera, or leave it out."
            )
    return corrections


def _belongs(correction: Correction, files: FrameFiles) -> bool:
    size = correction.rig.width, correction.rig.height
    rig = read_calibration(files.calibration).rig(*size)
    return correction.is_for(rig) and read_image(files.left).shape[1::-1] == size


def aligned(sample: Sample, corrections: Sequence[CameraCorrection] = ()) -> Sample:
    """With one principal point, and its camera's correction applied as the Detector will."""
    rig, right = sample.rig, sample.right
    if rig.disparity_offset:
        right = RowShift(np.full(right.shape[:2], -rig.disparity_offset, np.float32))(right)
    if correction := correction_for(rig, corrections):
        right = RowShift(correction.shifts(rig.width, rig.height))(right)
    return replace(sample, right=right, rig=replace(rig, right_cx=None))


def densified(sample: Sample, max_disparity: int) -> Sample:
    """An `aligned` sample, with SGBM's disparity wherever no measurement is near."""
    matched = checked_sgbm(as_grey(sample.left), as_grey(sample.right), max_disparity)
    return _with_disparity(sample, fill_gaps(sample.disparity, matched))


def _with_disparity(sample: Sample, disparity: Array) -> Sample:
    """Each pixel that has a disparity gets the nearest of the boxes that hold its point."""
    instances, boxes = np.full(disparity.shape, UNKNOWN, np.int16), sample.boxes
    if sample.is_labelled:
        points = in_ground(points_of(disparity, sample.rig), sample.rig)
        owners, nearest = np.full(len(points), BACKGROUND), np.full(len(points), np.inf)
        for index, inside in enumerate(inside_boxes(points, boxes, (0.4, 0.2), 0.1)):
            held = np.flatnonzero(inside)
            gaps = np.hypot(*(points[held] - boxes.centers[index])[:, :2].T)
            won = gaps < nearest[held]
            owners[held[won]], nearest[held[won]] = index, gaps[won]
        instances[disparity > 0] = owners
    for left, top, right, bottom in sample.unlabelled_areas.clip(min=0).astype(int):
        instances[top : bottom + 1, left : right + 1] = UNKNOWN
    return replace(sample, disparity=disparity, instances=instances)


def read_disparity(path: Path) -> Array:
    """(H, W) uint16, in 256ths of a pixel."""
    image = read_image(path)
    if image.ndim != 2 or image.dtype != np.uint16:
        raise Stereo3DError(f"{path} is no disparity map. Save it as 16-bit grey, times 256.")
    return image


def class_names(labels: KittiLabels, classes: Sequence[str], data: DataConfig) -> Array:
    """(N,) each row's class, whatever its letter case, or "" for background."""
    return np.array([data.class_of(label, classes) for label in labels.types], str)
