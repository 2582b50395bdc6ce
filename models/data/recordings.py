"""The frames of a folder in KITTI's object layout, as they were recorded."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stereo3d_models.config import DataConfig
from stereo3d_models.data.frames import Array
from stereo3d_ros.camera.pixels import read_image, to_eight_bits
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Boxes, Mounting, StereoRig, boxes_from_kitti, transform_points
from stereo3d_ros.sources.kitti import (
    KittiCalibration,
    KittiLabels,
    find_split,
    read_calibration,
    read_labels,
    read_lidar,
    read_split,
)
from stereo3d_ros.sources.kitti.object_files import FrameFiles


class Recording(NamedTuple):
    """The last three are None where the frame has no such file."""

    left: Array  # (H, W) grey or (H, W, 3) BGR, uint8
    right: Array
    rig: StereoRig  # as calibrated
    calibration: KittiCalibration
    disparity: Array | None  # (H, W) pixels, as if both eyes had one principal point; 0 is unknown
    scan: Array | None  # (N, 3) metres in the left optical frame
    labels: KittiLabels | None


def frame_names(root: Path, splits: Sequence[str]) -> tuple[Path, list[str]]:
    """The folder that holds image_2, and the frames that the splits name."""
    if not root.is_dir():
        raise Stereo3DError(f"{root} is not a folder. Give --data a KITTI object folder.")
    names: list[str] = []
    for split in splits:
        try:
            path = find_split(root, split)
        except Stereo3DError:
            if split != "unlabelled":  # KITTI as it is downloaded has no such split
                raise
        else:
            names += read_split(path)
    if not names:
        raise Stereo3DError(f"The splits {tuple(splits)} in {root} name no frames. Add some.")
    return root / "training" if (root / "training").is_dir() else root, list(dict.fromkeys(names))


def read_recording(files: FrameFiles) -> Recording:
    """Raises Stereo3DError, which names the file."""
    left, right = to_eight_bits(read_image(files.left), read_image(files.right))
    dense = None if files.disparity is None else read_disparity(files.disparity)
    for path, image in ((files.right, right), (files.disparity, dense)):
        if image is not None and image.shape[:2] != left.shape[:2]:
            raise Stereo3DError(f"{path} differs in size from {files.left}. Use a rectified pair.")
    calibration = read_calibration(files.calibration)
    try:
        rig = calibration.rig(left.shape[1], left.shape[0])
    except Stereo3DError as error:
        raise Stereo3DError(f"{files.calibration}: {error}") from None
    if dense is not None:
        dense = np.where(dense > 0, dense / 256 - rig.disparity_offset, 0).astype(np.float32)
    scan = None if files.lidar is None else read_lidar(files.lidar, calibration)
    if scan is not None:
        scan = scan[np.isfinite(scan).all(1)]  # many drivers write NaN for a beam with no return
    labels = None if files.labels is None else read_labels(files.labels)
    return Recording(left, right, rig, calibration, dense, scan, labels)


def read_disparity(path: Path) -> Array:
    """(H, W) uint16, in 256ths of a pixel."""
    image = read_image(path)
    if image.ndim != 2 or image.dtype != np.uint16:
        raise Stereo3DError(f"{path} is no disparity map. Save it as 16-bit grey, times 256.")
    return image


def class_names(labels: KittiLabels, classes: Sequence[str], data: DataConfig) -> Array:
    """(N,) each row's class, whatever its letter case, or "" for background."""
    return np.array([data.class_of(label, classes) for label in labels.types], str)


def labelled_boxes(recording: Recording, classes: Sequence[str], data: DataConfig) -> Boxes:
    """The objects of `classes`, in the ground frame of a level camera."""
    if recording.labels is None:
        return Boxes.empty()
    names = class_names(recording.labels, classes, data)
    objects = recording.labels[names != ""]
    rows = np.column_stack([objects.dimensions, objects.locations, objects.rotations])
    mounting, p2 = Mounting(data.camera_height), recording.calibration.p_left
    return boxes_from_kitti(rows, names[names != ""], mounting, p2)


def points_of(disparity: Array, rig: StereoRig) -> Array:
    """(H, W) disparity -> (N, 3) metres in the left optical frame, of its pixels over 0."""
    rows, columns = np.nonzero(disparity > 0)
    depths = rig.fx * rig.baseline / disparity[rows, columns]
    rays = np.column_stack([(columns - rig.cx) / rig.fx, (rows - rig.cy) / rig.fy, rows * 0 + 1])
    return np.asarray(rays * depths[:, None])


def in_ground(points: Array, rig: StereoRig) -> Array:
    """(N, 3) in the left optical frame -> in the ground frame of `rig.mounting`."""
    assert rig.mounting is not None
    return transform_points(rig.mounting.ground_from_optical, points)


def inside_boxes(
    points: Array, boxes: Boxes, margins: tuple[float, float] = (0, 0), lift: float = 0
) -> Array:
    """(M, N) whether each of (N, 3) points in the ground frame is in each box.

    The boxes are longer and wider by `margins` on each side, and raised by `lift`, in metres.
    """
    inside = np.zeros((len(boxes), len(points)), bool)
    for row, (x, y, z, length, width, height, yaw) in zip(inside, boxes.to_array(), strict=True):
        turned = ((points[:, 0] - x) + 1j * (points[:, 1] - y)) * np.exp(-1j * yaw)
        row[:] = abs(points[:, 2] - z - lift) < height / 2
        row &= abs(turned.real) < length / 2 + margins[0]
        row &= abs(turned.imag) < width / 2 + margins[1]
    return inside
