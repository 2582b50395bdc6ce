"""KITTI's average precision, with the official tool's results to the last digit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.evaluation.metrics import rules
from stereo3d_ros.evaluation.metrics.overlaps import Indices, Overlaps
from stereo3d_ros.geometry import Floats
from stereo3d_ros.sources.kitti import KittiLabels

Mask = NDArray[np.bool_]

METRICS = ("2d", "bev", "3d", "aos")
RECALL_STEPS = 40


@dataclass(frozen=True)
class KittiScores:
    """Precision curves, and the number of true boxes behind each."""

    # (class, metric, IoU, difficulty) -> (41,) precision, 0..1, at recall 0, 1/40, ... 1
    curves: dict[tuple[str, str, float, str], Floats]
    counts: dict[tuple[str, str], int]  # (class, difficulty) -> true boxes

    def ap(
        self, name: str, metric: str, iou: float, difficulty: str = "moderate", points: int = 40
    ) -> float:
        """In percent. `metric` is 2d, bev, 3d or aos (orientation); `points` is 40 or 11."""
        samples = {40: slice(1, None), 11: slice(0, None, 4)}[points]
        return float(100 * self.curves[name, metric, iou, difficulty][samples].mean())


def kitti_ap(
    truth: Sequence[KittiLabels],
    results: Sequence[KittiLabels],
    classes: Iterable[str] = rules.KITTI_CLASSES,
) -> KittiScores:
    """Score the same frames' results against their truth, at the strict and the loose IoU.

    As in the official tool, there is no orientation score if any result's alpha is -10.
    """
    overlaps = Overlaps.between(truth, results)
    has_orientation = rules.UNKNOWN_ALPHA not in overlaps.results.alphas
    scores = KittiScores({}, {})
    for name in classes:
        true, relevant = (
            rules.of_class(overlaps.truth, name),
            rules.like_class(overlaps.truth, name),
        )
        found = rules.of_class(overlaps.results, name)
        for level, difficulty in rules.DIFFICULTIES.items():
            small = difficulty.too_small(overlaps.results)
            task = _ApTask(overlaps, true & difficulty.admits(overlaps.truth), found & ~small)
            scores.counts[name, level] = int(task.wanted.sum())
            # A small result of any class may take a true box, which then counts neither way.
            eligible = relevant[overlaps.truth_rows] & (found | small)[overlaps.result_rows]
            for iou in rules.iou_thresholds(name):
                for metric in overlaps.iou:
                    precision, orientation = task.curves(eligible, metric, iou)
                    scores.curves[name, metric, iou, level] = precision
                    if metric == "2d" and has_orientation:
                        scores.curves[name, "aos", iou, level] = orientation
    return scores


@dataclass(frozen=True)
class _ApTask:
    """One class at one difficulty."""

    overlaps: Overlaps
    wanted: Mask  # (N,) true boxes that must be found
    judged: Mask  # (M,) results that are either right or wrong

    def curves(self, eligible: Mask, metric: str, threshold: float) -> tuple[Floats, Floats]:
        """(41,) precision and orientation similarity, from the (P,) pairs that may match."""
        overlaps = self.overlaps
        pairs = eligible & (overlaps.iou[metric] > threshold)
        t, r = overlaps.truth_rows[pairs], overlaps.result_rows[pairs]
        scores = overlaps.results.scores
        assert scores is not None
        right = self.wanted[t] & self.judged[r]

        by_score = self._match(t, r, -scores[r], np.ones((1, len(r)), bool))[0]
        cuts = _cuts_for_even_recall(scores[r[by_score & right]], int(self.wanted.sum()))

        by_overlap = np.where(self.judged[r], -overlaps.iou[metric][pairs], 0)
        matched = self._match(t, r, by_overlap, scores[r] >= cuts[:, None])
        hits = matched & right

        blamed = self.judged.copy()
        if metric == "2d":  # DontCare areas have no extent but in the image
            blamed &= overlaps.unlabelled <= threshold
        above_cut = blamed.sum() - np.searchsorted(np.sort(scores[blamed]), cuts)
        claims = np.maximum(hits.sum(axis=1) + above_cut - (matched & blamed[r]).sum(axis=1), 1)
        similarity = (1 + np.cos(overlaps.truth.alphas[t] - overlaps.results.alphas[r])) / 2
        return _envelope(hits.sum(axis=1) / claims), _envelope(hits @ similarity / claims)

    def _match(self, t: Indices, r: Indices, cost: Floats, offered: Mask) -> Mask:
        """(C, P) the pairs that match, at each of C score cuts, out of the (C, P) `offered`.

        True boxes choose in file order, each the free result of least cost. Frames share no
        box, so every frame's first pair is settled in one step, then every frame's second.
        """
        order = np.lexsort((r, cost, t))
        frames = self.overlaps.truth_frames[t[order]]
        turn = np.arange(len(order)) - np.searchsorted(frames, frames)
        steps = np.split(order[np.argsort(turn, kind="stable")], np.bincount(turn).cumsum()[:-1])

        truth_taken = np.zeros((len(offered), len(self.wanted)), bool)
        result_taken = np.zeros((len(offered), len(self.judged)), bool)
        matched = np.zeros_like(offered)
        for step in steps:
            free = offered[:, step] & ~truth_taken[:, t[step]] & ~result_taken[:, r[step]]
            matched[:, step] = free
            truth_taken[:, t[step]] |= free
            result_taken[:, r[step]] |= free
        return matched


def _cuts_for_even_recall(scores: Floats, wanted: int) -> Floats:
    """Of the right results' scores, those nearest to each step of recall, each used once."""
    cuts: list[float] = []
    target = 0.0
    for found, score in enumerate(np.sort(scores)[::-1].tolist(), 1):
        if found == len(scores) or (found + 1) / wanted - target >= target - found / wanted:
            cuts.append(score)
            target += 1 / RECALL_STEPS  # summed, since the official tool's rounding breaks ties
    return np.array(cuts)


def _envelope(values: Floats) -> Floats:
    """(41,) the best value at each step of recall or beyond it."""
    padded = np.zeros(RECALL_STEPS + 1)
    padded[: len(values)] = values
    return np.maximum.accumulate(padded[::-1])[::-1]
