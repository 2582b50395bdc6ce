"""The folder that `stereo3d run` writes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.evaluation.frame import NO_TRACK, Frame, PlacedBoxes
from stereo3d_ros.evaluation.reading.run import Run
from stereo3d_ros.outputs.results import OCCUPANCY_FOLDER, FrameRecord, Results, read_results
from stereo3d_ros.sources.options import SourceOptions

TOTAL = "total"


def read_results_folder(path: Path) -> Run:
    run, frames = open_results_folder(path)
    run.frames = list(frames)
    return run


def open_results_folder(path: Path) -> tuple[Run, Iterator[Frame]]:
    """The run without its frames, and those. What they tell of it is filled in as they pass."""
    results = read_results(path)
    info = results.info
    run = Run(path, [], input=info.input)
    run.input_options = vars(SourceOptions.from_json(info.input_options)).copy()
    about = {"model": info.model, "back end": info.backend, "device": info.device}
    about |= {"precision": info.precision, "model's licence": info.licence}
    run.about = {key: str(value) for key, value in about.items() if value}
    run.about |= {"score threshold": f"{info.score_threshold:g}", "voxel": f"{info.voxel:g} m"}
    run.has_occupancy = (path / OCCUPANCY_FOLDER).is_dir()
    run.voxel = info.voxel
    run.has_clock = info.input_kind == "bag"
    run.counts = {"dropped": sum(info.drops.values()), "blind_frames": 0}
    run.notes += map(str, info.warnings)
    if info.status != "complete":
        run.note(f"The run did not finish ({info.status}): only its first frames are here.")
    return run, _frames(results, run)


def _frames(results: Results, run: Run) -> Iterator[Frame]:
    before_ns = step_ns = None
    for record in results:
        run.camera_frame = record.frame_id or None
        run.is_cut |= record.weak_boxes is None and results.info.score_threshold > 0
        run.counts["blind_frames"] += record.blind is not None
        if before_ns is not None:
            # Images with no stamps are spaced evenly by --rate, which is no measurement.
            run.has_clock |= step_ns not in (None, record.stamp_ns - before_ns)
            step_ns = record.stamp_ns - before_ns
        before_ns = record.stamp_ns
        yield _frame(results, record)


def _frame(results: Results, record: FrameRecord) -> Frame:
    boxes, ids, mounting = record.all_boxes, record.track_ids, record.rig.mounting
    if mounting is None:
        raise Stereo3DError(f"{results.folder}: frame {record.name} has no mounting. Run it again.")
    if ids is not None:
        ids = np.pad(ids, (0, len(boxes) - len(ids)), constant_values=NO_TRACK)
    timings = dict(record.timings)
    if results.info.input_kind == "generated":
        timings.pop("decode", None)  # the time to render the street says nothing of the detector
    return Frame(
        record.name,
        PlacedBoxes(boxes, mounting, ids),
        score_threshold=float(record.boxes.scores.min(initial=np.inf)),
        stamp_ns=record.stamp_ns,
        sequence=record.sequence,
        skew_ns=record.skew_ns,
        blind=record.blind,
        timings=timings | {TOTAL: sum(timings.values())} if timings else {},
        rig=record.rig,
        projection=record.label_projection,
        read_occupancy=partial(results.occupancy, record.name),
    )
