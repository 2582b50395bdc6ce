"""The measures by which the report ranks frames."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics.stream import GAP, intervals_before
from stereo3d_ros.evaluation.report.boxes import is_reversed
from stereo3d_ros.evaluation.report.tracks import TrackChanges
from stereo3d_ros.evaluation.scoring import Evaluation
from stereo3d_ros.geometry import Floats

OBSTACLES, GAPS = "obstacle errors", "gaps"
_WORST = 8  # frames


class Ranking(NamedTuple):
    meaning: str
    unit: str
    values: Floats  # (N,) how bad each frame is

    @property
    def worst(self) -> list[int]:
        """The numbers of the worst frames, worst first."""
        order = np.argsort(-self.values, kind="stable")[:_WORST]
        return order[self.values[order] > 0].tolist()


def rankings(evaluation: Evaluation, changes: Mapping[Frame, TrackChanges]) -> dict[str, Ranking]:
    """Each measure on which any frame is bad at all, by name."""
    frames, matches = evaluation.run.frames, evaluation.matches
    intervals = np.array([max(each or 0, 0) for each in intervals_before(frames)], float)
    usual = np.median(intervals[intervals > 0]) if intervals.any() else 0

    def each_frame(values: Mapping[Frame, float]) -> Floats:
        return np.array([values.get(frame, 0) for frame in frames], float)

    f_scores = {f: f.obstacle_f_score for f in frames if f.obstacle_f_score is not None}
    every = {
        "box errors": Ranking(
            "Missed, false and misplaced boxes, weighted by range",
            "",
            each_frame({frame: matched.box_errors for frame, matched in matches.items()}),
        ),
        "boxes back to front": Ranking(
            "Found boxes that are back to front",
            "",
            each_frame({frame: is_reversed(matched).sum() for frame, matched in matches.items()}),
        ),
        OBSTACLES: Ranking(
            "What the obstacle F-score lacks of 100%",
            "%",
            each_frame({frame: 100 - score for frame, score in f_scores.items()}),
        ),
        "blindness": Ranking(
            "1 where the camera cannot see",
            "",
            each_frame({frame: frame.blind is not None for frame in frames}),
        ),
        "tracks gained or lost": Ranking(
            "Tracks gained or lost since the frame before",
            "",
            each_frame({frame: len(c.gained) + len(c.lost) for frame, c in changes.items()}),
        ),
        GAPS: Ranking(
            "The gap before the frame", " ms", 1000 * intervals * (intervals > GAP * usual)
        ),
        "time taken": Ranking(
            "The time that the frame took",
            " ms",
            each_frame({f: 1000 * max(f.timings.values(), default=0) for f in frames}),
        ),
    }
    return {name: ranking for name, ranking in every.items() if ranking.values.any()}
