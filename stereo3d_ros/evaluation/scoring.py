"""Evaluation of a run against its truth, with every metric that they allow."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from stereo3d_ros.evaluation.frame import NO_TRACK, Frame
from stereo3d_ros.evaluation.metrics import Metrics, rules
from stereo3d_ros.evaluation.metrics.average_precision import (
    METRICS,
    RECALL_STEPS,
    KittiScores,
    kitti_ap,
)
from stereo3d_ros.evaluation.metrics.clear_mot import ClearMot
from stereo3d_ros.evaluation.metrics.distance import errors_by_distance
from stereo3d_ros.evaluation.metrics.match_result import MatchResult, positions
from stereo3d_ros.evaluation.metrics.obstacles import OUTDOOR_VOXEL, ObstacleScore
from stereo3d_ros.evaluation.metrics.stream import latency_metrics, stream_metrics
from stereo3d_ros.evaluation.metrics.track_stability import track_stability_metrics
from stereo3d_ros.evaluation.reading import EvalOptions, Run, open_run
from stereo3d_ros.evaluation.reading.truth import Observer, add_truth
from stereo3d_ros.evaluation.scorecard import Scorecard
from stereo3d_ros.sources.kitti import KittiLabels

_MAX_CLASSES = 50


@dataclass(frozen=True)
class Evaluation:
    """The scorecard, with the detail that the report shows."""

    run: Run
    card: Scorecard
    precision: KittiScores
    matches: dict[Frame, MatchResult]  # of the frames that have truth


@contextmanager
def evaluate(
    results: Path, options: EvalOptions, observe: Observer | None = None
) -> Iterator[Evaluation]:
    """Score a run. Its frames' occupancy can be read until the block ends.

    `observe` sees the input's frames as they are read, which spares it a pass of its own.
    """
    with open_run(results, options) as run:
        obstacles = add_truth(run, options, observe)
        labelled = {frame: frame.truth for frame in run.frames if frame.truth is not None}
        truth, found = list(labelled.values()), [frame.found for frame in labelled]
        classes = _classes(truth, found)
        precision = kitti_ap(truth, found, classes)
        matches = {f: MatchResult.of(true, f.published, classes) for f, true in labelled.items()}

        metrics = {
            "frames": len(run.frames),
            "frames_with_truth": len(labelled),
            **_precision_metrics(precision, classes),
            "distance": errors_by_distance(list(matches.values()), classes),
            "obstacles": _obstacle_metrics(obstacles),
            "tracking": _tracking_metrics(matches, classes),
            "stream": stream_metrics(run.frames, run.has_clock) | run.counts,
            "steadiness": track_stability_metrics(run.frames),
            "latency_ms": latency_metrics(run.frames),
        }
        _add_notes(run, precision, obstacles, bool(labelled))
        about = {"results": str(results), "input": run.input, "truth": options.truth} | run.about
        names = "\n".join(sorted(frame.title for frame in run.frames))
        card = Scorecard(
            {key: value for key, value in about.items() if value},
            hashlib.sha256(names.encode(errors="replace")).hexdigest()[:16],
            run.notes,
            {key: value for key, value in metrics.items() if value != {}},
        )
        yield Evaluation(run, card, precision, matches)


def _classes(truth: Sequence[KittiLabels], results: Sequence[KittiLabels]) -> list[str]:
    """KITTI's three where either side has them, then the user's own where both do."""
    true, found = (
        Counter(name for labels in side for name in labels.types.tolist())
        for side in (truth, results)
    )
    true_names, found_names = ({name.lower() for name in side} for side in (true, found))
    chosen = {n.lower(): n for n in rules.KITTI_CLASSES if n.lower() in true_names | found_names}
    for name, _ in true.most_common():
        if name.lower() in found_names - {rules.DONT_CARE.lower(), ""}:
            chosen.setdefault(name.lower(), name)
    return list(chosen.values())[:_MAX_CLASSES]


def _precision_metrics(scores: KittiScores, classes: Sequence[str]) -> Metrics:
    def levels(name: str, metric: str, iou: float, points: int) -> Metrics:
        return {
            level: scores.ap(name, metric, iou, level, points)
            if scores.counts[name, level]
            else None
            for level in rules.DIFFICULTIES
        }

    kinds = [metric for metric in METRICS if any(key[1] == metric for key in scores.curves)]
    metrics: Metrics = {
        f"ap{points}": {
            name: {
                metric: {
                    f"{iou:g}": levels(name, metric, iou, points)
                    for iou in rules.iou_thresholds(name)
                }
                for metric in kinds
            }
            for name in classes
        }
        for points in (40, 11)
    }
    counts = {n: {level: scores.counts[n, level] for level in rules.DIFFICULTIES} for n in classes}
    return metrics | {"true_boxes": counts}


def _obstacle_metrics(score: ObstacleScore) -> Metrics:
    names = ("f_score", "precision", "recall", "iou", "frames")
    return {name: getattr(score, name) for name in names} if score.true else {}


def _tracking_metrics(matches: dict[Frame, MatchResult], classes: Sequence[str]) -> Metrics:
    ids = [[_track_ids(labels) for labels in (v.truth, v.results)] for v in matches.values()]
    has_truth_ids = any((true != NO_TRACK).any() for true, _ in ids)
    if not has_truth_ids or all(v.results.track_ids is None for v in matches.values()):
        return {}
    metrics = {}
    for name in classes:
        mot = ClearMot()
        for (frame, matched), (true_ids, track_ids) in zip(matches.items(), ids, strict=True):
            t = rules.like_class(matched.truth, name)
            r = rules.of_class(matched.results, name) & (track_ids != NO_TRACK)
            required = (
                matched.required & rules.of_class(matched.truth, name) & (true_ids != NO_TRACK)
            )
            mot.add(
                [(frame.sequence, each) for each in true_ids[t].tolist()],
                positions(matched.truth)[t],
                [(frame.sequence, each) for each in track_ids[r].tolist()],
                positions(matched.results)[r],
                optional=~required[t],
                excused=matched.excused[r],
            )
        metrics[name] = asdict(mot.scores())
    return metrics


def _track_ids(labels: KittiLabels) -> np.ndarray:
    return np.full(len(labels), NO_TRACK) if labels.track_ids is None else labels.track_ids


def _add_notes(run: Run, precision: KittiScores, obstacles: ObstacleScore, has_truth: bool) -> None:
    few = [
        f"{name} {level}" for (name, level), n in precision.counts.items() if 0 < n <= RECALL_STEPS
    ]
    if few:
        run.note(
            f"KITTI's AP cannot reach 100 with under {RECALL_STEPS + 1} true boxes, and is too low "
            f"for: {', '.join(few)}."
        )
    if has_truth and not precision.counts:
        run.note("The truth and the results have no class in common, so no box is scored.")
    if has_truth and run.is_cut:
        run.note(
            "Boxes under the score threshold were not kept, which lowers AP. To keep them, run "
            "with --save labels, or lower the node's score_threshold."
        )
    if obstacles.frames and run.voxel not in (None, OUTDOOR_VOXEL):
        run.note(
            f"The obstacle scores are meant for {OUTDOOR_VOXEL} m voxels, not {run.voxel:g} m."
        )
