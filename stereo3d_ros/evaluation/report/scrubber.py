"""Which frames the report shows, which of them are the worst, and what it says of each."""

from itertools import chain, pairwise, zip_longest
from typing import Any

import numpy as np

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics.match_result import MatchResult
from stereo3d_ros.evaluation.metrics.stream import GAP, intervals_before
from stereo3d_ros.evaluation.reading import EvalOptions
from stereo3d_ros.evaluation.report.shapes import shapes_of
from stereo3d_ros.evaluation.report.thumbnails import Thumbnails, occupancy_picture, reach_of
from stereo3d_ros.evaluation.scoring import Evaluation
from stereo3d_ros.geometry import Floats

_WORST = 8  # frames, by each measure
_KITTI_IMAGE = (1242, 375)


def scrubber_data(
    evaluation: Evaluation, thumbnails: Thumbnails, options: EvalOptions
) -> dict[str, Any]:
    """What scrubber.js shows. A long run gives its worst frames, and others at even steps."""
    run = evaluation.run
    measures = _measures(evaluation)
    worst = {
        name: [int(n) for n in np.argsort(-values, kind="stable")[:_WORST] if values[n] > 0]
        for name, values in measures.items()
    }
    by_rank = (n for n in chain(*zip_longest(*worst.values())) if n is not None)
    chosen = set(list(dict.fromkeys(by_rank))[: thumbnails.capacity])
    others = [n for n in range(len(run.frames)) if n not in chosen]
    spare = min(thumbnails.capacity - len(chosen), len(others))
    chosen |= {others[step] for step in np.linspace(0, len(others) - 1, spare).round().astype(int)}

    numbers = sorted(chosen)
    thumbnails.complete(run, [run.frames[n] for n in numbers], options)
    return {
        "count": len(run.frames),
        "reach": reach_of(run),
        "measures": [
            {
                "name": name,
                "values": values.round(2).tolist(),
                "worst": [n for n in worst[name] if n in chosen],
            }
            for name, values in measures.items()
        ],
        "frames": [_frame_data(evaluation, thumbnails, number) for number in numbers],
    }


def _measures(evaluation: Evaluation) -> dict[str, Floats]:
    """How bad each frame is, by each measure on which any frame is bad at all."""
    frames, matches = evaluation.run.frames, evaluation.matches
    intervals = np.array([max(each or 0, 0) for each in intervals_before(frames)], float)
    usual = np.median(intervals[intervals > 0]) if intervals.any() else 0
    measures = {
        "box errors": [matches[f].box_errors if f in matches else 0 for f in frames],
        "obstacle errors": [
            0 if f.obstacle_f_score is None else 100 - f.obstacle_f_score for f in frames
        ],
        "blindness": [frame.blind is not None for frame in frames],
        "tracks gained or lost": [0, *(_track_changes(*pair) for pair in pairwise(frames))],
        "gaps": 1000 * intervals * (intervals > GAP * usual),
        "time taken": [1000 * max(frame.timings.values(), default=0) for frame in frames],
    }
    return {name: np.array(values, float) for name, values in measures.items() if any(values)}


def _track_changes(before: Frame, after: Frame) -> int:
    old, new = before.published.track_ids, after.published.track_ids
    if old is None or new is None or before.sequence != after.sequence:
        return 0
    return len(np.setxor1d(old, new))


def _frame_data(evaluation: Evaluation, thumbnails: Thumbnails, number: int) -> dict[str, Any]:
    frame = evaluation.run.frames[number]
    matched, rig = evaluation.matches.get(frame), frame.rig
    return {
        "number": number,
        "name": frame.title,
        "summary": _summary(frame, matched),
        "size": (rig.width, rig.height) if rig else _KITTI_IMAGE,
        # Metres to the right for each metre ahead, at the image's two edges.
        "edges": (-rig.cx / rig.fx, (rig.width - rig.cx) / rig.fx) if rig else (-1, 1),
        "image": thumbnails.images.get(frame),
        "lidar": thumbnails.lidar.get(frame),
        "occupancy": occupancy_picture(evaluation.run, frame),
        "shapes": shapes_of(frame, matched),
    }


def _summary(frame: Frame, matched: MatchResult | None) -> str:
    facts = [] if frame.blind is None else [f"cannot see: {frame.blind}"]
    if matched is None:
        facts.append(f"boxes: {len(frame.published)}")
    else:
        found, missed, false = len(matched.hits[0]), matched.missed.sum(), matched.false.sum()
        facts.append(f"{found} found, {missed} missed, {false} false")
    if frame.obstacle_f_score is not None:
        facts.append(f"obstacle F-score {frame.obstacle_f_score:.0f}")
    if frame.timings:
        facts.append(f"{1000 * max(frame.timings.values()):.0f} ms")
    return " · ".join(facts)
