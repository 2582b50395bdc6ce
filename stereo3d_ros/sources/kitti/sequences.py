"""KITTI's tracking, odometry and raw layouts: one drive, or a folder of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, StereoRig
from stereo3d_ros.sources.base import Source
from stereo3d_ros.sources.frame import Truth
from stereo3d_ros.sources.image_files import Entry, FileSource
from stereo3d_ros.sources.kitti import motion
from stereo3d_ros.sources.kitti.entries import COLOUR, GREY, CalibrationFile, image_pairs, optional
from stereo3d_ros.sources.kitti.labels import KittiLabels, read_tracking_labels
from stereo3d_ros.sources.kitti.splits import read_split
from stereo3d_ros.sources.kitti.tracklets import labels_of, read_tracklets
from stereo3d_ros.sources.options import SourceOptions

_GAP_NS = 10**10  # between drives whose own clocks all start at 0


@dataclass(frozen=True)
class _Drive:
    """Stamps, poses and labels are looked up by the number in an image's name."""

    images: tuple[Path, Path]
    calibration: CalibrationFile
    scans: Path
    stamps: Sequence[int] = ()
    right_stamps: Sequence[int] = ()
    poses: Sequence[Floats] = ()
    poses_are_imu: bool = True
    labels: Callable[[int, StereoRig], KittiLabels] | None = None

    def entries(self, sequence: str, prefix: str) -> list[Entry]:
        entries = []
        for index, (name, images) in enumerate(image_pairs(*self.images).items()):
            number = int(name) if name.isdecimal() else index
            stamps = [*self.stamps[number : number + 1], *self.right_stamps[number : number + 1]]
            entries.append(
                Entry(
                    prefix + name,
                    *images,
                    self.calibration.stereo,
                    stamp_ns=stamps[0] if stamps else None,
                    skew_ns=stamps[-1] - stamps[0] if stamps else 0,
                    sequence=sequence,
                    pose=partial(
                        self.calibration.camera_pose, self.poses, number, self.poses_are_imu
                    ),
                    truth=partial(self._truth, number),
                    lidar=partial(self.calibration.lidar, self.scans / f"{name}.bin"),
                )
            )
        return entries

    def _truth(self, number: int, rig: StereoRig) -> Truth | None:
        labels = self.labels(number, rig) if self.labels else None
        return None if labels is None else Truth(labels=labels, track_ids=labels.track_ids)


def open_raw(path: Path, options: SourceOptions) -> Source | None:
    """`path` is a drive, a day or the folder of days."""
    found = [path, *sorted(path.glob("*_drive_*")), *sorted(path.glob("*/*_drive_*"))]
    drives = [each for each in found if _cameras(each, "image_0{}/data")]
    return _open(path, "KITTI raw", options, drives, _raw_drive)


def open_tracking(path: Path, options: SourceOptions) -> Source | None:
    """`path` is the set, its training or testing folder, or one image_02/NNNN."""
    drives = [path] if path.parent.name == "image_02" and path.name.isdecimal() else []
    for root in (path, path / "training", path / "testing"):
        drives = drives or [each for each in sorted(root.glob("image_02/[0-9]*")) if each.is_dir()]
    return _open(path, "KITTI tracking", options, drives, _tracking_drive)


def open_odometry(path: Path, options: SourceOptions) -> Source | None:
    """`path` is the set, its sequences folder, or one sequence."""
    found = [path]
    for root in (path, path / "sequences", path / "dataset" / "sequences"):
        found += sorted(root.glob("[0-9][0-9]"))
    drives = [
        each for each in found if (each / "calib.txt").is_file() or (each / "times.txt").is_file()
    ]
    drives = [each for each in drives if _cameras(each, "image_{}")]
    return _open(path, "KITTI odometry", options, drives, _odometry_drive)


def _cameras(folder: Path, pattern: str) -> tuple[int, int] | None:
    return next((c for c in (COLOUR, GREY) if (folder / pattern.format(c[0])).is_dir()), None)


def _raw_drive(folder: Path) -> _Drive:
    if folder.name.endswith("_extract"):
        raise Stereo3DError(f"{folder} is neither synchronised nor rectified. Use its _sync drive.")
    cameras = _cameras(folder, "image_0{}/data") or COLOUR
    left, right = (folder / f"image_0{camera}" for camera in cameras)
    name = "calib_cam_to_cam.txt"
    file = folder / name if (folder / name).is_file() else folder.parent / name
    calibration = CalibrationFile(file, cameras)
    oxts = sorted((folder / "oxts" / "data").glob("[0-9]*.txt"))
    numbered = all(file.stem == f"{number:010}" for number, file in enumerate(oxts))
    tracklets = cache(lambda: read_tracklets(folder / "tracklet_labels.xml"))

    def labels(number: int, rig: StereoRig) -> KittiLabels:
        return labels_of(tracklets().get(number, []), calibration.kitti, rig)

    return _Drive(
        (left / "data", right / "data"),
        calibration,
        folder / "velodyne_points" / "data",
        optional(motion.read_timestamps, left / "timestamps.txt", []),
        optional(motion.read_timestamps, right / "timestamps.txt", []),
        list(motion.read_oxts(oxts)) if oxts and numbered else (),
        labels=labels if (folder / "tracklet_labels.xml").is_file() else None,
    )


def _tracking_drive(left: Path) -> _Drive:
    root, text = left.parent.parent, f"{left.name}.txt"
    tracks = cache(lambda: read_tracking_labels(root / "label_02" / text))
    nothing = KittiLabels.no_tracks()
    labelled = (root / "label_02" / text).is_file()
    return _Drive(
        (left, root / "image_03" / left.name),
        CalibrationFile(root / "calib" / text),
        root / "velodyne" / left.name,
        poses=optional(lambda path: list(motion.read_oxts([path])), root / "oxts" / text, []),
        labels=(lambda number, _: tracks().get(number, nothing)) if labelled else None,
    )


def _odometry_drive(folder: Path) -> _Drive:
    cameras = _cameras(folder, "image_{}") or COLOUR
    poses = folder.parent.parent / "poses" / f"{folder.name}.txt"
    return _Drive(
        (folder / f"image_{cameras[0]}", folder / f"image_{cameras[1]}"),
        CalibrationFile(folder / "calib.txt", cameras),
        folder / "velodyne",
        optional(motion.read_times, folder / "times.txt", []),
        poses=optional(lambda path: list(motion.read_odometry_poses(path)), poses, []),
        poses_are_imu=False,
    )


def _open(
    path: Path,
    kind: str,
    options: SourceOptions,
    drives: list[Path],
    read: Callable[[Path], _Drive],
) -> Source | None:
    if not drives:
        return None
    if options.split:
        drives = _chosen(drives, options.split, path)
    entries: list[Entry] = []
    for drive in drives:
        added = read(drive).entries(drive.name, f"{drive.name}_" if len(drives) > 1 else "")
        if entries and added and added[0].stamp_ns == 0 and entries[-1].stamp_ns:
            start = entries[-1].stamp_ns + _GAP_NS
            added = [
                replace(e, stamp_ns=e.stamp_ns + start) if e.stamp_ns is not None else e
                for e in added
            ]
        entries += added
    return FileSource(path, kind, options, entries)


def _chosen(drives: list[Path], split: str, path: Path) -> list[Path]:
    """`split` is a file of drives, or names them: 0009, 9,11 or 2011_09_26_drive_0009_sync."""
    chosen = []
    for name in read_split(Path(split)) if Path(split).is_file() else re.split(r"[,\s]+", split):
        matches = [
            drive
            for drive in drives
            if name.lower() in (drive.name.lower(), drive.name.lower().removesuffix("_sync"))
            or (
                name.isdecimal()
                and [int(name)] == [int(n) for n in re.findall(r"\d+", drive.name)[-1:]]
            )
        ]
        if not matches:
            known = ", ".join(drive.name for drive in drives)
            raise Stereo3DError(f"{path} has no drive '{name}'. Give --split one of: {known}.")
        chosen += matches
    return list(dict.fromkeys(chosen))
