"""Thumbnails for a report: camera images, and occupancy and LiDAR in BEV."""

import base64
from dataclasses import replace

import cv2
import numpy as np

from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import Frame, Points
from stereo3d_ros.evaluation.metrics.obstacles import OUTDOOR_VOXEL
from stereo3d_ros.evaluation.reading import EvalOptions, Run
from stereo3d_ros.evaluation.reading.references import Reference, input_frames, references
from stereo3d_ros.geometry import transform_points
from stereo3d_ros.sources.bags import is_bag

_CELLS = 320  # along each side of the BEV
_MAX_PIXELS = 960 * 360
_JPEG_QUALITY = 70
_OCCUPIED, _LIDAR = (225, 215, 205, 255), (255, 130, 175, 255)  # BGRA
_TOP = 2.5  # m; a tree's crown would hide what is under it


class Thumbnails:
    """Data URLs by frame, for at most `capacity` frames."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.images: dict[Frame, str] = {}
        self.lidar: dict[Frame, str] = {}
        self._observed = False

    def observe(self, run: Run, reference: Reference) -> None:
        """While scoring. Which frames of a long run to show is not known until afterwards."""
        if len(run.frames) <= self.capacity:
            self._observed = True
            self._add(run, reference)

    def complete(self, run: Run, frames: list[Frame], options: EvalOptions) -> None:
        """Read what these frames still lack. Without it, the report has its boxes alone."""
        if run.input is None:
            return
        chosen = replace(run, frames=frames)
        try:
            if not self._observed:
                for reference in references(chosen, run.input, options):
                    self._add(run, reference)
            if is_bag(run.input):
                for frame, pair in input_frames(chosen, run.input, options):
                    self.images[frame] = _photograph(pair.left)
        except Stereo3DError as error:
            own = run.input == str(run.path)
            why = "Give the recording that was played as --input." if own else error
            run.note(f"The report has no camera images. {why}")

    def _add(self, run: Run, reference: Reference) -> None:
        frame = reference.frame
        if frame.rig is None:  # label files have no camera of their own to be drawn with
            frame.rig, frame.projection = reference.rig, reference.projection
        if reference.image is not None:
            self.images[frame] = _photograph(reference.image)
        if (points := reference.read_lidar()) is not None:
            self.lidar[frame] = _bev_picture(run, frame, points, _LIDAR)


def reach_of(run: Run) -> float:
    """Metres ahead that the BEV covers. It is as wide as it is long."""
    return _CELLS * min(run.voxel or OUTDOOR_VOXEL, OUTDOOR_VOXEL)


def occupancy_picture(run: Run, frame: Frame) -> str | None:
    """A data URL, where the frame's occupancy was kept."""
    points = frame.read_occupancy()
    return None if points is None else _bev_picture(run, frame, points, _OCCUPIED)


def _bev_picture(run: Run, frame: Frame, points: Points, colour: tuple[int, ...]) -> str:
    """What stands above the ground, from (N, 3) points in the left optical frame."""
    cell = reach_of(run) / _CELLS
    x, y, z = transform_points(frame.mounting.ground_from_optical, points).T
    rows, columns = np.floor(_CELLS - x / cell), np.floor(_CELLS / 2 - y / cell)
    inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < _CELLS)
    shown = inside & (z > 2 * cell) & (z < _TOP)
    picture = np.zeros((_CELLS, _CELLS, 4), np.uint8)
    picture[rows[shown].astype(int), columns[shown].astype(int)] = colour
    return _data_url(picture, "png", cv2.IMWRITE_PNG_COMPRESSION, 6)


def _photograph(image: Pixels) -> str:
    scale = (_MAX_PIXELS / (image.shape[0] * image.shape[1])) ** 0.5
    if scale < 1:
        image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return _data_url(image, "jpeg", cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY)


def _data_url(image: Pixels, kind: str, *settings: int) -> str:
    encoded = cv2.imencode(f".{kind}", image, settings)[1]
    return f"data:image/{kind};base64,{base64.b64encode(encoded.tobytes()).decode()}"
