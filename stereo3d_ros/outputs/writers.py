"""The writers of a replay's files. A new output is one Writer and one line in OUTPUTS."""

import io
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from stereo3d_ros.files import naming, write_file
from stereo3d_ros.geometry import transform_points
from stereo3d_ros.outputs.results import DEPTH_FOLDER, LABELS_FOLDER, OCCUPANCY_FOLDER, FrameRecord
from stereo3d_ros.perception.step import FrameResult
from stereo3d_ros.sources.kitti import labels_from_boxes, write_labels


class Writer:
    """Is given each frame in turn, on one thread. After `close` its files are valid."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def write(self, result: FrameResult) -> None:
        raise NotImplementedError

    def close(self) -> None:
        pass


class DetectionsWriter(Writer):
    """Each line goes out in one piece, so that even a killed run leaves its finished frames."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file = path.open("wb", buffering=0)
        self._line_start = 0

    def write(self, result: FrameResult) -> None:
        self._line_start = self._file.tell()
        frame, scene, tracks = result.frame, result.scene, result.tracks
        record = FrameRecord(
            frame.name,
            frame.stamp_ns,
            scene.boxes,
            scene.rig,
            track_ids=None if tracks is None else tracks.ids,
            velocities=None if tracks is None else tracks.velocities,
            weak_boxes=result.weak_boxes,
            frame_id=frame.frame_id,
            sequence=frame.sequence,
            skew_ns=frame.skew_ns,
            mounting_source=scene.mounting_source,
            blind=scene.blind,
            timings=result.timings,
            fixed_from_optical=frame.fixed_from_optical,
            projection=frame.projection,
            problems={subject: problem.text for subject, problem in result.problems.items()},
        )
        rest = record.to_line().encode()
        with naming(self.path):
            while rest:  # a disk that is nearly full takes a part
                rest = rest[self._file.write(rest) :]

    def take_back(self) -> None:
        """Remove the last line, or what was written of it."""
        self._file.truncate(self._line_start)

    def close(self) -> None:
        self._file.close()


class LabelsWriter(Writer):
    def write(self, result: FrameResult) -> None:
        labels = labels_from_boxes(result.all_boxes, result.scene.rig, result.frame.projection)
        write_labels(self.path / f"{result.frame.name}.txt", labels)


class OccupancyWriter(Writer):
    def write(self, result: FrameResult) -> None:
        scene = result.scene
        assert scene.rig.mounting is not None  # a Scene's rig has the one that was used
        points = transform_points(scene.rig.mounting.optical_from_ground, scene.occupancy.points())
        _save(self.path / f"{result.frame.name}.npy", points)


class DepthWriter(Writer):
    def write(self, result: FrameResult) -> None:
        _save(self.path / f"{result.frame.name}.npy", result.depth_image())


def _save(path: Path, array: np.ndarray) -> None:
    content = io.BytesIO()
    np.save(content, array.astype(np.float32, copy=False))
    write_file(path, content.getvalue())


class Output(NamedTuple):
    """A file or folder in the results, and its Writer as module:class, imported when used."""

    name: str
    writer: str
    suffix: str = ""  # of a folder with one file for each frame, which has the frame's name

    def open(self, folder: Path) -> Writer:
        return resolve_name(f"{__package__}.{self.writer}")(folder / self.name)


OUTPUTS = {
    "labels": Output(LABELS_FOLDER, "writers:LabelsWriter", ".txt"),
    "occupancy": Output(OCCUPANCY_FOLDER, "writers:OccupancyWriter", ".npy"),
    "depth": Output(DEPTH_FOLDER, "writers:DepthWriter", ".npy"),
    "bag": Output("bag", "node_topics:NodeTopicsWriter"),
    "video": Output("video.mp4", "pictures:VideoWriter"),
    "animation": Output("animation.gif", "pictures:AnimationWriter"),
}
