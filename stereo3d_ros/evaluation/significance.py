"""Statistical significance: whether one run's lead over another holds through the recording."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stereo3d_ros.evaluation.comparison import matched_boxes, shared_frames
from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import Metrics, formatted
from stereo3d_ros.evaluation.scoring import Evaluation
from stereo3d_ros.text import printable

# Neighbouring frames show the same objects, so each stretch of them gets one vote.
MAX_STRETCHES, MIN_STRETCH_FRAMES = 10, 20
_CHANCE = 0.05
_MIN_STRETCHES = 6  # with fewer, even a clean sweep is within that chance
LISTED_FRAMES = 5


@dataclass(frozen=True)
class _Measure:
    title: str
    direction: int  # 1 where more is better
    needs: str


MEASURES = {
    "boxes": _Measure("Box errors", -1, "true boxes in the recording, or in --truth"),
    "obstacles": _Measure(
        "Obstacle F-score", 1, "LiDAR in the recording, and runs made with --save occupancy"
    ),
}


def significance_tests(a: Evaluation, b: Evaluation) -> Metrics:
    """Each measure's `sign_test` on the runs' shared frames, and where their boxes differ."""
    pairs = shared_frames(a.run.frames, b.run.frames)
    sides = [_frame_scores(each) for each in (a, b)]
    outcome: Metrics = {}
    for name, measure in MEASURES.items():
        first, second = (side[name] for side in sides)
        scores = [(first[x], second[y]) for x, y in pairs if x in first and y in second]
        outcome[name] = sign_test(scores, measure.direction) if scores else None
    return outcome | {"most_different_frames": _most_different(pairs)}


def sign_test(scores: Sequence[tuple[float, float]], direction: int) -> Metrics:
    """A's and B's score in each frame, in order -> their means, and a sign test over stretches."""
    rows = np.column_stack([scores, np.ones(len(scores))])
    parts = np.array_split(rows, stretches_of(len(rows)))
    return vote(np.array([part.sum(axis=0) for part in parts]), direction)


def stretches_of(frames: int, recordings: int = 1) -> int:
    """Into how many a recording is cut. Among enough others, it is one."""
    if recordings >= _MIN_STRETCHES:
        return 1
    return min(max(frames // MIN_STRETCH_FRAMES, 1), MAX_STRETCHES)


def vote(sums: np.ndarray, direction: int) -> Metrics:
    """`sign_test`, from each stretch's (S, 3) sum of A's scores, of B's, and number of frames."""
    gains = direction * (sums[:, 1] - sums[:, 0])
    votes = np.sign((gains / sums[:, 2]).round(2))
    a, b, frames = sums.sum(axis=0).tolist()
    for_a, for_b = int((votes < 0).sum()), int((votes > 0).sum())
    as_uneven = sum(math.comb(for_a + for_b, k) for k in range(min(for_a, for_b) + 1))
    leads = 2 * as_uneven / 2 ** (for_a + for_b) < _CHANCE and (for_b - for_a) * gains.sum() > 0
    return {
        "a": a / frames,
        "b": b / frames,
        "stretches": len(sums),
        "won_by_a": for_a,
        "won_by_b": for_b,
        "better": ("B" if for_b > for_a else "A") if leads else None,
    }


def as_text(outcome: Metrics) -> str:
    """The result of `significance_tests`."""
    lines = [f"{each.title}: {_sentence(outcome[name], each)}" for name, each in MEASURES.items()]
    if frames := outcome["most_different_frames"]:
        lines.append(f"The boxes differ most in these frames: {printable(', '.join(frames))}.")
    return "\n  ".join(["Which is more accurate", *lines])


def _sentence(result: Metrics | None, measure: _Measure) -> str:
    if result is None:
        return f"cannot tell. That needs {measure.needs}."
    means = f"A has {formatted(result['a'])} a frame, and B {formatted(result['b'])}"
    if result["stretches"] < _MIN_STRETCHES:
        return f"too few frames to be sure (under {_MIN_STRETCHES * MIN_STRETCH_FRAMES}). {means}."
    lead = f"{result['better']} is better" if result["better"] else "no clear lead"
    votes = "A wins {won_by_a} of {stretches} stretches, and B {won_by_b}".format_map(result)
    return f"{lead}. {means}. {votes}."


def _frame_scores(evaluation: Evaluation) -> dict[str, Mapping[Frame, float]]:
    frames = evaluation.run.frames
    return {
        "boxes": {frame: matched.box_errors for frame, matched in evaluation.matches.items()},
        "obstacles": {f: f.obstacle_f_score for f in frames if f.obstacle_f_score is not None},
    }


def _most_different(pairs: Sequence[tuple[Frame, Frame]]) -> list[str]:
    """The titles of the frames with the most boxes that only one run has."""
    lone = {}
    for frame, other in pairs:
        counts, shifts = matched_boxes(frame, other)
        lone[other.name or frame.title] = sum(counts) - 2 * len(shifts)
    ranked = sorted(filter(lone.get, lone), key=lambda title: -lone[title])
    return ranked[:LISTED_FRAMES]
