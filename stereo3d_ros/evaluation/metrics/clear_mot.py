"""CLEAR MOT (Bernardin and Stiefelhagen, 2008) and IDF1 (Ristani and others, 2016)."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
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
        self._identities = _Identities()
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
        self._identities.add(objects, tracks, near)

    def scores(self) -> TrackingScores:
        """The scores of the frames so far."""
        return tracking_scores(self.sums())

    def sums(self) -> dict[str, float]:
        """What the scores are made of. Those of several sequences add up."""
        shares = [self._matched[name] / seen for name, seen in self._seen.items()]
        return {
            "matched": self._matched.total(),
            "distance": self._distance,
            "identified": self._identities.matches(),
            "id_switches": self._id_switches,
            "fragmentations": self._fragmentations,
            "false_positives": self._false_positives,
            "true_boxes": self._seen.total(),
            "true_tracks": len(shares),
            "mostly_tracked": sum(share >= _MOSTLY_TRACKED for share in shares),
            "mostly_lost": sum(share < _MOSTLY_LOST for share in shares),
        }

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


def tracking_scores(sums: Mapping[str, float]) -> TrackingScores:
    """From `ClearMot.sums`."""
    counts = {name: int(value) for name, value in sums.items() if name != "distance"}
    true, matched, identified = (
        counts["true_boxes"],
        counts.pop("matched"),
        counts.pop("identified"),
    )
    errors = true - matched + counts["false_positives"] + counts["id_switches"]
    return TrackingScores(
        mota=100 * (1 - errors / true) if true else None,
        motp=sums["distance"] / matched if matched else None,
        idf1=200 * identified / (true + matched + counts["false_positives"]) if true else None,
        misses=true - matched,
        **counts,
    )


class _Identities:
    """In how many frames each object was near each track. A crowd has millions of such pairs."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[int, Hashable], int] = {}
        self._pairs: NDArray[np.int64] = np.zeros(0, np.int64)
        self._frames: np.ndarray = np.zeros(0)
        self._recent: list[NDArray[np.int64]] = []
        self._recent_size = 0

    def add(self, objects: list[Hashable], tracks: list[Hashable], near: NDArray[np.bool_]) -> None:
        first, second = (
            np.array([self._nodes.setdefault((side, x), len(self._nodes)) for x in ids], np.int64)
            for side, ids in enumerate((objects, tracks))
        )
        pairs = np.sort((first[:, None] << 32 | second)[near])
        self._recent.append(pairs[np.diff(pairs, prepend=-1) > 0])  # an id may be there twice
        self._recent_size += 100 + len(pairs)
        if self._recent_size > 100_000 + len(self._pairs):
            self._merge()

    def matches(self) -> int:
        """The most boxes that match when each object has one track for the whole sequence."""
        self._merge()
        if not len(self._pairs):
            return 0
        ends = (self._pairs >> 32).astype(np.int32), self._pairs.astype(np.int32)
        graph = coo_matrix((self._frames, ends), shape=(len(self._nodes),) * 2).tocsr()
        is_object = np.array([side == 0 for side, _ in self._nodes])
        # One small assignment for each group that ever met: a long drive has thousands of ids.
        group = connected_components(graph, directed=False)[1]
        order = np.argsort(group, kind="stable")
        total = 0
        for nodes in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            if len(nodes) > 1:
                table = graph[nodes[is_object[nodes]]][:, nodes[~is_object[nodes]]].toarray()
                total += int(table[linear_sum_assignment(table, maximize=True)].sum())
        return total

    def _merge(self) -> None:
        every = np.concatenate([self._pairs, *self._recent])
        frames = np.append(self._frames, np.ones(len(every) - len(self._pairs)))
        self._pairs, place = np.unique(every, return_inverse=True)
        self._frames, self._recent, self._recent_size = np.bincount(place, frames), [], 0


def _mask(values: ArrayLike | None, length: int) -> NDArray[np.bool_]:
    return np.zeros(length, bool) if values is None else np.asarray(values, bool)
