"""Frames -> metrics. One recording and a pool of them are scored by the same code."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict

import numpy as np

from stereo3d_ros.evaluation.frame import NO_TRACK, Frame
from stereo3d_ros.evaluation.metrics import Metrics, rules
from stereo3d_ros.evaluation.metrics.average_precision import (
    METRICS,
    RECALL_STEPS,
    KittiScores,
    PrecisionTally,
)
from stereo3d_ros.evaluation.metrics.clear_mot import ClearMot, tracking_scores
from stereo3d_ros.evaluation.metrics.distance import add_errors, errors_by_distance
from stereo3d_ros.evaluation.metrics.match_result import MatchResult, positions
from stereo3d_ros.evaluation.metrics.obstacles import OUTDOOR_VOXEL, ObstacleScore
from stereo3d_ros.evaluation.metrics.overlaps import check_crowding
from stereo3d_ros.evaluation.metrics.stream import add_stream, latency_metrics, stream_metrics
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.evaluation.metrics.track_stability import add_tracks, track_stability_metrics
from stereo3d_ros.evaluation.reading import Run
from stereo3d_ros.sources.kitti import KittiLabels

MAX_CLASSES = 200
_MATCHES_HELD = 200
_LISTED_CLASSES = 10


class ClassCensus:
    """The classes of the frames that have truth. It must see them all before any is scored."""

    def __init__(self, expected: Iterable[str] = ()) -> None:
        """The `expected` classes are scored where the truth has them, even if none is found."""
        self._true: Counter[str] = Counter()
        self._found = {name.lower() for name in expected}

    def add(self, frame: Frame) -> None:
        """Raises for a frame past the limits."""
        if frame.truth is not None:
            check_crowding(frame.truth, frame.found)
            self._true.update(frame.truth.types.tolist())
            self._found.update(name.lower() for name in frame.found.types.tolist())

    def __iadd__(self, other: "ClassCensus") -> "ClassCensus":
        self._true += other._true
        self._found |= other._found
        return self

    def classes(self) -> list[str]:
        """KITTI's three where either side has them, then the user's own where both do."""
        either = self._found | {name.lower() for name in self._true}
        chosen = {name.lower(): name for name in rules.KITTI_CLASSES if name.lower() in either}
        for name, _ in self._true.most_common():
            if name.lower() in self._found and name.lower() not in (rules.DONT_CARE.lower(), ""):
                chosen.setdefault(name.lower(), name)
        return list(chosen.values())


class Scorer:
    """Takes recordings one by one, and holds only a few of their frames at a time."""

    def __init__(self, tally: Tally, census: ClassCensus) -> None:
        every = census.classes()
        self.classes, self._left_out = every[:MAX_CLASSES], every[MAX_CLASSES:]
        self._tally, self._precision = tally, PrecisionTally(tally, self.classes)
        self._obstacles = ObstacleScore()
        self._counts: Counter[str] = Counter()
        self._tracking: dict[str, Counter[str]] = {}
        self._labelled = 0

    def add(
        self,
        run: Run,
        frames: Iterable[Frame],
        obstacles: ObstacleScore,
        observe: Callable[[Frame, MatchResult], None],
    ) -> None:
        """`frames` is gone through several times. `observe` sees each one that has truth."""
        add_stream(self._tally, frames, run.has_clock)
        add_tracks(self._tally, frames)
        self._obstacles += obstacles
        self._counts.update(run.counts)

        before = self._labelled
        trackers = {name: ClearMot() for name in self.classes} if _has_tracks(frames) else {}
        matches: list[MatchResult] = []
        for frame in frames:
            if frame.truth is None:
                continue
            self._labelled += 1
            self._precision.add(frame.truth, frame.found)
            matches.append(matched := MatchResult.of(frame.truth, frame.published, self.classes))
            observe(frame, matched)
            for name in rules.present(trackers, matched.truth, matched.results):
                _track(trackers[name], name, frame.sequence, matched)
            if len(matches) == _MATCHES_HELD:
                add_errors(self._tally, matches, self.classes)
                matches.clear()
        add_errors(self._tally, matches, self.classes)
        for name, tracker in trackers.items():
            self._tracking.setdefault(name, Counter()).update(tracker.sums())
        _note_settings(run, obstacles, has_truth=self._labelled > before)

    def finish(self) -> tuple[Metrics, KittiScores, list[str]]:
        """The metrics, the curves behind their AP, and what a reader of them must know."""
        tally, precision = self._tally, self._precision.scores()
        metrics = {
            "frames": tally.sums["frames"],
            "frames_with_truth": self._labelled,
            **_precision_metrics(precision, self.classes),
            "distance": errors_by_distance(tally, self.classes),
            "obstacles": _obstacle_metrics(self._obstacles),
            "tracking": {name: asdict(tracking_scores(x)) for name, x in self._tracking.items()},
            "stream": stream_metrics(tally) | self._counts,
            "steadiness": track_stability_metrics(tally),
            "latency_ms": latency_metrics(tally),
        }
        measured = {key: value for key, value in metrics.items() if value != {}}
        return measured, precision, list(self._notes(precision))

    def _notes(self, precision: KittiScores) -> Iterable[str]:
        if few := [" ".join(key) for key, n in precision.counts.items() if 0 < n <= RECALL_STEPS]:
            yield (
                f"KITTI's AP cannot reach 100 with under {RECALL_STEPS + 1} true boxes, and is too "
                f"low for: {_listed(few)}."
            )
        if self._labelled and not self.classes:
            yield "The truth and the results have no class in common, so no box is scored."
        if self._left_out:
            yield (
                f"Only {MAX_CLASSES} classes are scored, and these rarer ones are left out: "
                f"{_listed(self._left_out)}. Score them apart."
            )


def _listed(names: list[str]) -> str:
    more = len(names) - _LISTED_CLASSES
    return ", ".join(names[:_LISTED_CLASSES]) + f" and {more} more" * (more > 0)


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


def _has_tracks(frames: Iterable[Frame]) -> bool:
    """Whether both sides have ids, in the frames that have truth."""
    in_truth = in_results = False
    for frame in frames:
        if frame.truth is not None:
            in_truth |= bool((_track_ids(frame.truth) != NO_TRACK).any())
            in_results |= frame.found.track_ids is not None
            if in_truth and in_results:
                return True
    return False


def _track(tracker: ClearMot, name: str, sequence: str | None, matched: MatchResult) -> None:
    true_ids, track_ids = _track_ids(matched.truth), _track_ids(matched.results)
    t = rules.like_class(matched.truth, name)
    r = rules.of_class(matched.results, name) & (track_ids != NO_TRACK)
    required = matched.required & rules.of_class(matched.truth, name) & (true_ids != NO_TRACK)
    tracker.add(
        [(sequence, each) for each in true_ids[t].tolist()],
        positions(matched.truth)[t],
        [(sequence, each) for each in track_ids[r].tolist()],
        positions(matched.results)[r],
        optional=~required[t],
        excused=matched.excused[r],
    )


def _track_ids(labels: KittiLabels) -> np.ndarray:
    return np.full(len(labels), NO_TRACK) if labels.track_ids is None else labels.track_ids


def _note_settings(run: Run, obstacles: ObstacleScore, has_truth: bool) -> None:
    if has_truth and run.is_cut:
        run.note(
            "Boxes under the score threshold were not kept, which lowers AP. To keep them, run "
            "with --save labels, or lower the node's score_threshold."
        )
    if obstacles.frames and run.voxel not in (None, OUTDOOR_VOXEL):
        run.note(
            f"The obstacle scores are meant for {OUTDOOR_VOXEL} m voxels, not {run.voxel:g} m."
        )
