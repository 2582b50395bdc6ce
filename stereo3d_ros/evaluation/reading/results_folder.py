"""The folder that `stereo3d run` writes."""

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
    results = read_results(path)
    info = results.info
    run = Run(path, [], input=info.input)
    run.input_options = vars(SourceOptions.from_json(info.input_options)).copy()
    cut_at_threshold = False
    for record in results:
        run.frames.append(_frame(results, record))
        run.camera_frame = record.frame_id or None
        cut_at_threshold |= record.weak_boxes is None

    about = {"model": info.model, "back end": info.backend, "device": info.device}
    about["model's licence"] = info.licence
    run.about = {key: str(value) for key, value in about.items() if value}
    run.about |= {"score threshold": f"{info.score_threshold:g}", "voxel": f"{info.voxel:g} m"}
    run.has_occupancy = (path / OCCUPANCY_FOLDER).is_dir()
    run.is_cut = cut_at_threshold and info.score_threshold > 0
    run.voxel = info.voxel
    steps = set(np.diff([frame.stamp_ns or 0 for frame in run.frames]).tolist())
    # Images with no stamps are spaced evenly by --rate, which is a setting and no measurement.
    run.has_clock = info.input_kind == "bag" or len(steps) > 1
    blind = sum(frame.blind is not None for frame in run.frames)
    run.counts = {"dropped": sum(info.drops.values()), "blind_frames": blind}
    run.notes += map(str, info.warnings)
    if info.status != "complete":
        run.note(f"The run did not finish ({info.status}): only its first frames are here.")
    return run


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
