"""Per-frame matching of results to truth: true positives, misses and false positives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.evaluation.metrics import rules
from stereo3d_ros.evaluation.metrics.matching import (
    MATCH_DISTANCE,
    distances_between,
    nearest_pairs,
)
from stereo3d_ros.evaluation.metrics.overlaps import image_overlaps
from stereo3d_ros.geometry import Floats
from stereo3d_ros.sources.kitti import KittiLabels

# Stereo's error grows with range, and a fixed reach would hide the large errors as misses.
MATCH_SHARE_OF_RANGE = 0.1
_VISIBLE = rules.Difficulty(min_height=0, max_occlusion=2, max_truncation=0.5)
_MOSTLY = 0.5
_NEAR = 20.0  # m


@dataclass(frozen=True, eq=False)
class MatchResult:
    """N true boxes against the M boxes that were published."""

    truth: KittiLabels
    results: KittiLabels
    required: NDArray[np.bool_]  # (N,) of a scored class, and visible enough to be found
    excused: NDArray[np.bool_]  # (M,) of no scored class, or in an area that is not labelled
    truth_rows: NDArray[np.intp]  # (K,) the pairs that match
    result_rows: NDArray[np.intp]  # (K,)

    @classmethod
    def of(cls, truth: KittiLabels, results: KittiLabels, classes: Sequence[str]) -> "MatchResult":
        """Match each class's boxes by the distance between their centres in BEV."""
        true, found = np.zeros(len(truth), bool), np.zeros(len(results), bool)
        alike = np.zeros((len(truth), len(results)), bool)
        for name in rules.present(classes, truth, results):
            true |= rules.of_class(truth, name)
            found |= (named := rules.of_class(results, name))
            alike[rules.like_class(truth, name)] |= named
        distances = np.where(alike, distances_between(positions(truth), positions(results)), np.inf)
        reach = np.maximum(MATCH_DISTANCE, MATCH_SHARE_OF_RANGE * ranges(truth))
        areas = truth.boxes_2d[rules.of_class(truth, rules.DONT_CARE)]
        unlabelled = (image_overlaps(areas[:, None], results.boxes_2d)[1] > _MOSTLY).any(axis=0)
        pairs = nearest_pairs(distances, reach[:, None])
        return cls(truth, results, true & _VISIBLE.admits(truth), unlabelled | ~found, *pairs)

    @property
    def hits(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The true rows and the result rows of the matches that count."""
        counted = self.required[self.truth_rows]
        return self.truth_rows[counted], self.result_rows[counted]

    @property
    def missed(self) -> NDArray[np.bool_]:
        """(N,) required, and not found."""
        missed = self.required.copy()
        missed[self.truth_rows] = False
        return missed

    @property
    def false(self) -> NDArray[np.bool_]:
        """(M,) matched to nothing, with no excuse."""
        false = ~self.excused
        false[self.result_rows] = False
        return false

    @property
    def box_errors(self) -> float:
        """Ranks frames. A missed or false box counts 1, and a misplaced one up to 1/2.

        Beyond 20 m each counts less, in proportion to its range.
        """
        t, r = self.hits
        true_weights, result_weights = (
            _NEAR / np.maximum(ranges(labels), _NEAR) for labels in (self.truth, self.results)
        )
        offsets = np.linalg.norm(positions(self.truth)[t] - positions(self.results)[r], axis=1)
        misplaced = true_weights[t] @ np.minimum(offsets / MATCH_DISTANCE, 1) / 2
        return float(true_weights[self.missed].sum() + result_weights[self.false].sum() + misplaced)


def positions(labels: KittiLabels) -> Floats:
    """(N, 2) metres to the right of the camera and ahead of it."""
    return labels.locations[:, ::2]


def ranges(labels: KittiLabels) -> Floats:
    """(N,) metres from the camera in BEV."""
    return np.hypot(*positions(labels).T)
