"""CLEAR MOT (Bernardin and Stiefelhagen, 2008) and IDF1 (Ristani and others, 2016)."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from stereo3d_ros.evaluation.metrics.matching import (
    MATCH_DISTANCE,
    distances_between,
    nearest_pairs,
)

_MOSTLY_TRACKED, _MOSTLY_LOST = 0.8, 0.2


@dataclass(frozen=True)
class TrackingScores:
    """`mota` and `idf1` are percentages, and `motp` is metres. None: nothing to measure."""

    mota: float | None
    motp: float | None
    idf1: float | None
    id_switches: int
    fragmentations: int
    misses: int
    false_positives: int
    true_boxes: int
    true_tracks: int
    mostly_tracked: int
    mostly_lost: int


class ClearMot:
    """Takes one sequence's frames in order, and matches by the distance between centres."""

    def __init__(self, max_distance: float = MATCH_DISTANCE) -> None:
        self._max_distance = max_distance
        self._last_track: dict[Hashable, Hashable] = {}
        self._interrupted: set[Hashable] = set()
        self._seen: Counter[Hashable] = Counter()
        self._matched: Counter[Hashable] = Counter()
        self._frames_near: Counter[tuple[Hashable, Hashable]] = Counter()
        self._distance = 0.0
        self._id_switches = self._fragmentations = self._false_positives = 0

    def add(
        self,
        truth_ids: Iterable[Hashable],
        truth_positions: ArrayLike,
        track_ids: Iterable[Hashable],
        track_positions: ArrayLike,
        *,
        optional: ArrayLike | None = None,
        excused: ArrayLike | None = None,
    ) -> None:
        """Add a frame: N true ids with (N, 2) positions, and M tracks with (M, 2), in metres.

        `optional` (N,) marks truth that counts neither way, with the track that it matches.
        `excused` (M,) marks tracks that are no false positives if they match nothing.
        """
        objects, tracks = list(truth_ids), list(track_ids)
        counted = ~_mask(optional, len(objects))
        distances = distances_between(truth_positions, track_positions)
        rows, columns = self._match(objects, tracks, distances)

        false = ~_mask(excused, len(tracks))
        false[columns] = False
        self._false_positives += int(false.sum())

        partner = dict(zip(rows.tolist(), columns.tolist(), strict=True))
        for row in np.flatnonzero(counted).tolist():
            self._seen[objects[row]] += 1
            if row in partner:
                self._count_match(objects[row], tracks[partner[row]], distances[row, partner[row]])
            elif self._matched[objects[row]]:
                self._interrupted.add(objects[row])

        judged = false.copy()
        judged[columns[counted[rows]]] = True
        near = (distances <= self._max_distance) & counted[:, None] & judged
        self._frames_near.update({(objects[i], tracks[j]) for i, j in np.argwhere(near)})

    def scores(self) -> TrackingScores:
        """The scores of the frames so far."""
        true, matched = self._seen.total(), self._matched.total()
        errors = true - matched + self._false_positives + self._id_switches
        shares = [self._matched[name] / seen for name, seen in self._seen.items()]
        boxes = true + matched + self._false_positives
        return TrackingScores(
            mota=100 * (1 - errors / true) if true else None,
            motp=self._distance / matched if matched else None,
            idf1=200 * self._identity_matches() / boxes if true else None,
            id_switches=self._id_switches,
            fragmentations=self._fragmentations,
            misses=true - matched,
            false_positives=self._false_positives,
            true_boxes=true,
            true_tracks=len(shares),
            mostly_tracked=sum(share >= _MOSTLY_TRACKED for share in shares),
            mostly_lost=sum(share < _MOSTLY_LOST for share in shares),
        )

    def _match(
        self, objects: list[Hashable], tracks: list[Hashable], distances: NDArray[np.float64]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """An object keeps its last track while that stays in reach; the rest pair up anew."""
        open_distances = distances.copy()
        column_of = {track: column for column, track in enumerate(tracks)}
        for row, name in enumerate(objects):
            column = column_of.get(self._last_track[name]) if name in self._last_track else None
            if column is not None and open_distances[row, column] <= self._max_distance:
                open_distances[row, :] = open_distances[:, column] = np.inf
                open_distances[row, column] = 0
        return nearest_pairs(open_distances, self._max_distance)

    def _count_match(self, name: Hashable, track: Hashable, distance: float) -> None:
        self._id_switches += bool(self._last_track.get(name, track) != track)
        self._fragmentations += name in self._interrupted
        self._interrupted.discard(name)
        self._last_track[name] = track
        self._matched[name] += 1
        self._distance += float(distance)

    def _identity_matches(self) -> int:
        """The most boxes that match when each object has one track for the whole sequence."""
        if not self._frames_near:
            return 0
        nodes: dict[tuple[int, Hashable], int] = {}
        ends = np.array(
            [
                [nodes.setdefault(end, len(nodes)) for end in enumerate(pair)]
                for pair in self._frames_near
            ]
        )
        frames = np.array(list(self._frames_near.values()))
        graph = coo_matrix((frames, ends.T), shape=(len(nodes), len(nodes)))
        # One small assignment for each group that ever met: a long drive has thousands of ids.
        group = connected_components(graph, directed=False)[1][ends[:, 0]]
        order = np.argsort(group, kind="stable")
        total = 0
        for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            rows, columns = (np.unique(end, return_inverse=True)[1] for end in ends[members].T)
            table = coo_matrix((frames[members], (rows, columns))).toarray()
            total += int(table[linear_sum_assignment(table, maximize=True)].sum())
        return total


def _mask(values: ArrayLike | None, length: int) -> NDArray[np.bool_]:
    return np.zeros(length, bool) if values is None else np.asarray(values, bool)
