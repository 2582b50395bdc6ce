"""Thumbnails for a report: camera images, occupancy, LiDAR and the cells that are wrong."""

import base64
import math
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from stereo3d_ros.camera.pixels import Pixels
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import Frame, Points
from stereo3d_ros.evaluation.metrics.obstacles import OUTDOOR_VOXEL, wrong_voxels
from stereo3d_ros.evaluation.reading import EvalOptions, Run
from stereo3d_ros.evaluation.reading.references import Reference, input_frames, references
from stereo3d_ros.geometry import Floats, StereoRig, project, transform_points
from stereo3d_ros.sources.bags import is_bag

Overlay = dict[str, Any]  # a layer's data URL in each view, and the metres that `above` covers

SCORED_REACH = 32.0  # m; a BEV of this side holds all that the obstacle score counts
_CELLS = 320  # along each side of the BEV
_MAX_PIXELS = 960 * 360
_JPEG_QUALITY = 70
_COLOURS = {  # BGRA, as in page.css
    "occupancy": (225, 215, 205, 255),
    "lidar": (255, 130, 175, 255),
    "false-cells": (104, 84, 255, 255),
    "missed-cells": (26, 194, 255, 255),
}
_TOP = 2.5  # m; a tree's crown would hide what is under it


class Thumbnails:
    """Data URLs by frame, for at most `capacity` frames."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.images: dict[Frame, str] = {}
        self.wrong_cells: dict[Frame, tuple[int, int]] = {}  # how many are false, and missed
        self._from_lidar: dict[Frame, list[Overlay]] = {}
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
            # The LiDAR that was scored may be in the truth, and not in the input.
            lacking = [
                f for f in frames if f.obstacle_f_score is not None and f not in self.wrong_cells
            ]
            if lacking and options.truth:
                for reference in references(replace(run, frames=lacking), options.truth, options):
                    self._add_lidar(run, reference)
            if is_bag(run.input):
                for frame, pair in input_frames(chosen, run.input, options):
                    self.images[frame] = _photograph(pair.left)
        except Stereo3DError as error:
            own = run.input == str(run.path)
            why = "Give the recording that was played as --input." if own else error
            run.note(f"The report has no camera images. {why}")

    def overlays(self, run: Run, frame: Frame) -> list[Overlay]:
        """Those that the frame has, from the lowest to the topmost."""
        points = frame.read_occupancy()
        occupancy = [] if points is None else [_cloud("occupancy", run, frame, points)]
        return occupancy + self._from_lidar.get(frame, [])

    def _add(self, run: Run, reference: Reference) -> None:
        frame = reference.frame
        if frame.rig is None:  # label files have no camera of their own to be drawn with
            frame.rig, frame.projection = reference.rig, reference.projection
        if reference.image is not None:
            self.images[frame] = _photograph(reference.image)
        self._add_lidar(run, reference)

    def _add_lidar(self, run: Run, reference: Reference) -> None:
        frame = reference.frame
        if (points := reference.read_lidar()) is None:
            return
        self._from_lidar[frame] = [_cloud("lidar", run, frame, points)]
        if frame.obstacle_f_score is not None and (centers := frame.read_occupancy()) is not None:
            false, missed = wrong_voxels(centers, points)
            self.wrong_cells[frame] = len(false), len(missed)
            self._from_lidar[frame] += [
                _cells("false-cells", frame, false),
                _cells("missed-cells", frame, missed),
            ]


def reach_of(run: Run) -> float:
    """Metres ahead that the BEV covers. It is as wide as it is long."""
    return _CELLS * min(run.voxel or OUTDOOR_VOXEL, OUTDOOR_VOXEL)


def _cloud(layer: str, run: Run, frame: Frame, points: Points) -> Overlay:
    """What stands above the ground, from (N, 3) points in the left optical frame."""
    reach = reach_of(run)
    placed = transform_points(frame.mounting.ground_from_optical, points)
    standing = (placed[:, 2] > 2 * reach / _CELLS) & (placed[:, 2] < _TOP)
    above = _from_above(placed[standing], reach, _CELLS, _COLOURS[layer])
    return {"layer": layer, "reach": reach, "above": above}


def _cells(layer: str, frame: Frame, centers: Floats) -> Overlay:
    """Scored voxels in both views, from their (N, 3) centres in the left optical frame."""
    placed = transform_points(frame.mounting.ground_from_optical, centers)
    above = _from_above(placed, SCORED_REACH, round(SCORED_REACH / OUTDOOR_VOXEL), _COLOURS[layer])
    camera = None if frame.rig is None else _from_camera(centers, frame.rig, _COLOURS[layer])
    return {"layer": layer, "reach": SCORED_REACH, "above": above, "camera": camera}


def _from_above(points: Floats, reach: float, cells: int, colour: tuple[int, ...]) -> str:
    x, y, _ = points.T * cells / reach
    rows, columns = np.floor(cells - x), np.floor(cells / 2 - y)
    inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < cells)
    picture = np.zeros((cells, cells, 4), np.uint8)
    picture[rows[inside].astype(int), columns[inside].astype(int)] = colour
    return _data_url(picture, "png", cv2.IMWRITE_PNG_COMPRESSION, 6)


def _from_camera(centers: Floats, rig: StereoRig, colour: tuple[int, ...]) -> str:
    scale = _CELLS / rig.width
    half = np.array([OUTDOOR_VOXEL, OUTDOOR_VOXEL, 0]) / 2
    ends = [scale * project(centers + side, rig.left_projection) for side in (-half, half)]
    picture = np.zeros((math.ceil(scale * rig.height), _CELLS, 4), np.uint8)
    for left, top, right, bottom in np.hstack(ends).clip(min=0).round().astype(int).tolist():
        picture[top:bottom, left:right] = colour
    return _data_url(picture, "png", cv2.IMWRITE_PNG_COMPRESSION, 6)


def _photograph(image: Pixels) -> str:
    scale = (_MAX_PIXELS / (image.shape[0] * image.shape[1])) ** 0.5
    if scale < 1:
        image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return _data_url(image, "jpeg", cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY)


def _data_url(image: Pixels, kind: str, *settings: int) -> str:
    encoded = cv2.imencode(f".{kind}", image, settings)[1]
    return f"data:image/{kind};base64,{base64.b64encode(encoded.tobytes()).decode()}"
