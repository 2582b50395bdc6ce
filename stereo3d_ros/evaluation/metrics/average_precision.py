"""KITTI's average precision, with the official tool's results to the last digit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.evaluation.metrics import rules
from stereo3d_ros.evaluation.metrics.overlaps import Indices, Overlaps, check_crowding
from stereo3d_ros.evaluation.metrics.tally import Tally
from stereo3d_ros.geometry import Floats
from stereo3d_ros.sources.kitti import KittiLabels

Mask = NDArray[np.bool_]
CurveKey = tuple[str, str, float, str]  # class, metric, IoU, difficulty

METRICS = ("2d", "bev", "3d", "aos")
RECALL_STEPS = 40
_PAIRS_HELD, _FRAME_COST = 200_000, 20  # a few hundred ordinary frames, or one crowded one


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
    with Tally() as tally:
        precision = PrecisionTally(tally, list(classes))
        for true, found in zip(truth, results, strict=True):
            check_crowding(true, found)
            precision.add(true, found)
        return precision.scores()


class PrecisionTally:
    """Takes frames one by one, and holds only a few at a time.

    The scores at which the curves are cut depend on every frame, so the overlaps are gone through
    twice: for the scores of the right results, and then for the counts at those cuts.
    """

    def __init__(self, tally: Tally, classes: Sequence[str]) -> None:
        self._tally, self._classes = tally, classes
        self._counts = dict.fromkeys(product(classes, rules.DIFFICULTIES), 0)
        self._has_orientation = True
        self._truth: list[KittiLabels] = []
        self._results: list[KittiLabels] = []
        self._held = 0

    def add(self, truth: KittiLabels, results: KittiLabels) -> None:
        self._truth.append(truth)
        self._results.append(results)
        self._held += (len(truth) + _FRAME_COST) * (len(results) + _FRAME_COST)
        if self._held > _PAIRS_HELD:
            self._flush()

    def scores(self) -> KittiScores:
        """Of all the frames."""
        self._flush()
        cuts = {
            (name, metric, iou, level): self._cuts((name, metric, iou, level))
            for name, level in self._counts
            for iou in rules.iou_thresholds(name)
            for metric in METRICS[:3]
        }
        sums = {key: np.zeros((3, len(each))) for key, each in cuts.items()}
        for overlaps in self._tally.kept("overlaps"):
            for task in _tasks(overlaps, self._classes):
                for key in task.wanted:
                    sums[key] += task.counts_at(key, cuts[key])
        curves = {}
        for (name, metric, iou, level), (hits, claims, similarity) in sums.items():
            curves[name, metric, iou, level] = _envelope(hits / np.maximum(claims, 1))
            if metric == "2d" and self._has_orientation:
                curves[name, "aos", iou, level] = _envelope(similarity / np.maximum(claims, 1))
        return KittiScores(curves, self._counts)

    def _flush(self) -> None:
        overlaps = Overlaps.between(self._truth, self._results)
        self._truth, self._results, self._held = [], [], 0
        self._has_orientation &= rules.UNKNOWN_ALPHA not in overlaps.results.alphas
        wanted = {}
        for task in _tasks(overlaps, self._classes):
            for key, rows in task.wanted.items():
                self._tally.add(key, task.right_scores(key))
                wanted[key[0], key[3]] = int(rows.sum())
        for name_and_level, count in wanted.items():
            self._counts[name_and_level] += count
        self._tally.keep("overlaps", overlaps)

    def _cuts(self, key: CurveKey) -> Floats:
        """Of the right results' scores, those nearest to each step of recall, each used once."""
        right, wanted = self._tally.count(key), self._counts[key[0], key[3]]
        cuts: list[float] = []
        target = 0.0
        for found, score in enumerate(self._tally.falling(key), 1):
            if found == right or (found + 1) / wanted - target >= target - found / wanted:
                cuts.append(score)
                target += 1 / RECALL_STEPS  # summed, since the official tool's rounding breaks ties
        return np.array(cuts)


def _tasks(overlaps: Overlaps, classes: Sequence[str]) -> Iterator["_ApTask"]:
    truth, results = overlaps.truth, overlaps.results
    admitted = {level: each.admits(truth) for level, each in rules.DIFFICULTIES.items()}
    by_size: dict[bytes, tuple[Mask, list[str]]] = {}  # levels that judge the same results
    for level, difficulty in rules.DIFFICULTIES.items():
        small = difficulty.too_small(results)
        by_size.setdefault(small.tobytes(), (small, []))[1].append(level)
    for name in rules.present(classes, truth, results):
        true, found = rules.of_class(truth, name), rules.of_class(results, name)
        relevant = rules.like_class(truth, name)
        for metric, all_candidates in overlaps.candidates.items():
            candidates = all_candidates.of(relevant)
            for iou in rules.iou_thresholds(name):
                over = candidates.grades > rules.IOU_THRESHOLDS.index(iou)
                t = np.repeat(np.arange(len(truth), dtype=np.int32), candidates.counts)[over]
                rivals = _Rivals.of(t, candidates.result_rows[over])
                # DontCare areas have no extent but in the image.
                excused = (overlaps.unlabelled > iou) & (metric == "2d")
                for small, levels in by_size.values():
                    wanted = {
                        (name, metric, iou, level): true & admitted[level] for level in levels
                    }
                    yield _ApTask(overlaps, rivals, wanted, found & ~small, small, excused)


class _Rivals(NamedTuple):
    """The pairs that may match. Most have no rival, and need no turns to be taken."""

    lone_truth: Indices  # (K,) each has one candidate, which no other true box has
    lone_results: Indices  # (K,)
    contested: list[tuple[np.intp, Indices]]  # in file order: a true row, and its candidates by IoU

    @classmethod
    def of(cls, t: np.ndarray, r: np.ndarray) -> "_Rivals":
        starts = np.flatnonzero(np.append(len(t) > 0, t[1:] != t[:-1]))
        ends = np.append(starts, len(t))[1:]
        is_lone = (ends - starts == 1) & (np.bincount(r)[r[starts]] == 1)
        spans = zip(starts[~is_lone].tolist(), ends[~is_lone].tolist(), strict=True)
        return cls(t[starts[is_lone]], r[starts[is_lone]], [(t[a], r[a:b]) for a, b in spans])


@dataclass
class _ApTask:
    """One class, metric and threshold, at the difficulties that match alike.

    True boxes choose in file order.
    """

    overlaps: Overlaps
    rivals: _Rivals
    wanted: dict[CurveKey, Mask]  # (N,) true boxes that must be found
    judged: Mask  # (M,) results that are either right or wrong
    small: Mask  # (M,) results of any class that may take a true box, which then counts neither way
    excused: Mask  # (M,) results that are not wrong if they match nothing
    _by_overlap: dict[bytes, tuple[Indices, Indices, Mask]] = field(default_factory=dict)

    @property
    def _scores(self) -> Floats:
        assert self.overlaps.results.scores is not None
        return self.overlaps.results.scores

    def right_scores(self, key: CurveKey) -> Floats:
        """Those of the results that are right when each true box takes the best score."""
        t, r = self._by_score
        return self._scores[r][self.wanted[key][t] & self.judged[r]]

    def counts_at(self, key: CurveKey, cuts: Floats) -> Floats:
        """(3, C) hits, claims and orientation similarity, when each true box takes the best IoU."""
        if cuts.tobytes() not in self._by_overlap:
            self._by_overlap[cuts.tobytes()] = self._match_at(cuts)
        t, r, matched = self._by_overlap[cuts.tobytes()]
        hits, blamed = matched & self.wanted[key][t], self.judged & ~self.excused
        above_cut = blamed.sum() - np.searchsorted(np.sort(self._scores[blamed]), cuts)
        claims = hits.sum(axis=1) + above_cut - (matched & blamed[r]).sum(axis=1)
        turns = self.overlaps.truth.alphas[t] - self.overlaps.results.alphas[r]
        return np.array([hits.sum(axis=1), claims, hits @ ((1 + np.cos(turns)) / 2)])

    @cached_property
    def _by_score(self) -> tuple[list[int], list[int]]:
        order, taken = np.argsort(-self._scores, kind="stable"), len(self._scores)
        rank = np.where(self.judged | self.small, np.argsort(order), taken)
        t, r = self.rivals.lone_truth.tolist(), self.rivals.lone_results.tolist()
        for row, candidates in self.rivals.contested:
            if (best := rank.take(candidates).min()) < taken:
                rank[order[best]] = taken
                t.append(row)
                r.append(order[best])
        return t, r

    def _match_at(self, cuts: Floats) -> tuple[Indices, Indices, Mask]:
        """(K,) true and result rows, and (C, K) at which cuts they match.

        All cuts are matched at once: a result has a bit for each cut at which it is still free.
        """
        bits = 1 << np.arange(len(cuts))
        free = np.where(self.judged, (self._scores[:, None] >= cuts) @ bits, 0)
        lone = self.rivals.lone_results
        pairs = [(self.rivals.lone_truth, lone, free[lone])]
        for row, candidates in self.rivals.contested:
            won = np.bitwise_or.accumulate(free.take(candidates))
            won[1:] ^= won[:-1]
            if len(chosen := (won != 0).nonzero()[0]):
                results, won = candidates[chosen], won[chosen]
                free[results] ^= won
                pairs.append((row.repeat(len(chosen)), results, won))
        t, r, at_cuts = map(np.concatenate, zip(*pairs, strict=True))
        return t, r, (at_cuts & bits[:, None]) != 0


def _envelope(values: Floats) -> Floats:
    """(41,) the best value at each step of recall or beyond it."""
    padded = np.zeros(RECALL_STEPS + 1)
    padded[: len(values)] = values
    return np.maximum.accumulate(padded[::-1])[::-1]
