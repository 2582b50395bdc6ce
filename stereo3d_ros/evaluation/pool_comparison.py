"""Two pools side by side: which is more accurate, and in which recordings they differ most."""

import heapq
from dataclasses import dataclass
from operator import neg

import numpy as np

from stereo3d_ros.evaluation import significance
from stereo3d_ros.evaluation.comparison import add_agreement, agreement_metrics
from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import Metrics, percent
from stereo3d_ros.evaluation.metrics.match_result import MatchResult
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.evaluation.pooling import PooledRuns
from stereo3d_ros.evaluation.ranking import UNLABELLED_COLUMNS, Column, RecordingRanking

COMPARISON_COLUMNS = (
    Column("frames", "frames"),
    Column("box_errors_a", "box errors A"),
    Column("box_errors_b", "B"),
    Column("box_errors_change", "B - A", "B's added box errors"),
    Column("obstacle_f_score_a", "obstacles F A"),
    Column("obstacle_f_score_b", "B"),
    Column("obstacle_f_score_change", "B - A", "B's loss in obstacle F-score", neg),
    Column("disagreement_percent", "disagree %", "disagreement"),
    *UNLABELLED_COLUMNS,
)
_FIGURES = {"boxes": "box_errors", "obstacles": "obstacle_f_score"}


@dataclass(frozen=True)
class PoolComparison:
    agreement: Metrics
    accuracy: Metrics
    ranking: RecordingRanking


def compare_pools(a: PooledRuns, b: PooledRuns) -> PoolComparison | None:
    """On the recordings and the frames that they share, if any. Each recording gets one vote."""
    names = [name for name in a.recordings if name in b.recordings]
    rows: dict[str, Metrics] = {}
    stretches: dict[str, list[np.ndarray]] = {measure: [] for measure in _FIGURES}
    different: list[tuple[int, str]] = []
    with Tally() as tally:
        for name in names:
            count = a.recordings[name]["frames"]
            parts = significance.stretches_of(count, len(names))
            rows[name], sums, frames = _compare_recording(a, b, name, parts, tally)
            for measure, each in sums.items():
                stretches[measure] += list(each[each[:, 2] > 0])
            different += [(lone, f"{name}/{title}") for lone, title in frames]
        if not tally.sums["shared frames"]:
            return None
        agreement = agreement_metrics(tally)
    accuracy: Metrics = {
        measure: significance.vote(np.array(sums), significance.MEASURES[measure].direction)
        if sums
        else None
        for measure, sums in stretches.items()
    }
    accuracy["most_different_frames"] = [title for _, title in _most(different)]
    return PoolComparison(agreement, accuracy, RecordingRanking(rows, COMPARISON_COLUMNS))


def _compare_recording(
    a: PooledRuns, b: PooledRuns, name: str, parts: int, tally: Tally
) -> tuple[Metrics, dict[str, np.ndarray], list[tuple[int, str]]]:
    """Its row; each measure's (parts, 3) sums for `vote`; and the frames that differ most."""
    sums = {measure: np.zeros((parts, 3)) for measure in _FIGURES}
    different: list[tuple[int, str]] = []
    shared = lone_boxes = boxes = 0
    for number, frame in enumerate(a.frames[name]):
        if (other := b.frames[name].titled(frame.title)) is None:
            continue
        shared, boxes = shared + 1, boxes + len(frame.published) + len(other.published)
        if lone := add_agreement(tally, frame, other):
            lone_boxes += lone
            different = _most([*different, (lone, frame.title)])
        first, second = _frame_scores(frame, a), _frame_scores(other, b)
        for measure in first.keys() & second:
            part = number * parts // a.recordings[name]["frames"]
            sums[measure][part] += first[measure], second[measure], 1

    row: Metrics = {"frames": shared}
    for measure, figure in _FIGURES.items():
        old, new, count = sums[measure].sum(axis=0).tolist()
        means = [each / count if count else None for each in (old, new, new - old)]
        row |= zip((f"{figure}_{end}" for end in ("a", "b", "change")), means, strict=True)
    row["disagreement_percent"] = percent(lone_boxes, boxes)
    for key, *_ in UNLABELLED_COLUMNS:  # the worse of the two
        values = (side.recordings[name][key] for side in (a, b))
        row[key] = max((value for value in values if value is not None), default=None)
    return row | {"most_different_frames": [title for _, title in different]}, sums, different


def _frame_scores(frame: Frame, pool: PooledRuns) -> dict[str, float]:
    scores = {} if frame.obstacle_f_score is None else {"obstacles": frame.obstacle_f_score}
    if frame.truth is not None:
        scores["boxes"] = MatchResult.of(frame.truth, frame.published, pool.classes).box_errors
    return scores


def _most(frames: list[tuple[int, str]]) -> list[tuple[int, str]]:
    return heapq.nlargest(significance.LISTED_FRAMES, frames, key=lambda each: each[0])
