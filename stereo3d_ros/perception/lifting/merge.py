"""One box for each object, where the network and a 2D detector both find it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.geometry import Boxes, Floats, iou_3d
from stereo3d_ros.geometry.iou import footprint_intersection
from stereo3d_ros.perception.lifting.sizes import PEOPLE, class_key

MAX_OVERLAP = 0.5  # IoU of two lifted boxes: a detector may give one object two names
MIN_LIKENESS = 0.3
RANGE_ERROR = 0.06  # of the range, between two boxes of one object

_KINDS = {"pedestrian": PEOPLE, "cyclist": (*PEOPLE, "bicycle", "bike", "rider")}


def merge(own: Boxes, lifted: Boxes) -> Boxes:
    """The network's boxes and the lifted ones without doubles, best first.

    Where both name the same kind of thing, such as Pedestrian and person, the network's box stays,
    with the higher score. Where they differ, such as Car and forklift, the lifted box stays, or
    both do if their sizes are too far apart for one object.
    """
    return merged_rows(own, without_doubles(lifted))[0]


def merged_rows(
    own: Boxes, lifted: Boxes, slack: Floats | None = None
) -> tuple[Boxes, NDArray[np.intp]]:
    """`merge`, and each box's row among `own` and then `lifted`, which has no doubles itself."""
    scores = np.concatenate([own.scores, lifted.scores])
    is_kept = np.ones(len(scores), bool)
    for i, j in find_doubles(own, lifted, slack):
        if is_same_kind(own.labels[i], lifted.labels[j]):
            scores[i], is_kept[len(own) + j] = max(scores[i], lifted.scores[j]), False
        else:
            is_kept[i] = False
    order = np.argsort(-scores, kind="stable")
    rows = order[is_kept[order]]
    return replace(Boxes.concatenate([own, lifted]), scores=scores)[rows], rows


def without_doubles(lifted: Boxes) -> Boxes:
    """Of two that fill the same space, the better. Best first."""
    lifted = lifted[np.argsort(-lifted.scores, kind="stable")]
    return lifted[np.flatnonzero(~np.triu(iou_3d(lifted, lifted) > MAX_OVERLAP, 1).any(0))]


def is_same_kind(own: str, lifted: str) -> bool:
    return class_key(lifted) in (class_key(own), *_KINDS.get(class_key(own), ()))


def find_doubles(own: Boxes, lifted: Boxes, slack: Floats | None = None) -> list[tuple[int, int]]:
    """Pairs of rows that are one object, likeliest first. `slack` is (M,) metres by which each
    lifted box may be off.

    A row is in one pair at most, but that a rider and a bicycle may both be one Cyclist.
    """
    if not len(own) or not len(lifted):
        return []
    likeness = _likeness(own, lifted, np.zeros(len(lifted)) if slack is None else slack)
    pairs: list[tuple[int, int]] = []
    for i, j in sorted(
        np.argwhere(likeness > MIN_LIKENESS).tolist(), key=lambda p: -likeness[p[0], p[1]]
    ):
        if not is_same_kind(own.labels[i], lifted.labels[j]) and not _can_replace(
            own.labels[i], own.sizes[i], lifted.sizes[j]
        ):
            continue
        others = [lifted.labels[b] for a, b in pairs if a == i]
        names = [*others, lifted.labels[j]]
        is_part = len(set(names)) == len(names) and all(
            is_same_kind(own.labels[i], n) for n in names
        )
        if (not others or is_part) and all(b != j for _, b in pairs):
            pairs.append((i, j))
    return pairs


def _can_replace(name: str, own: Floats, lifted: Floats) -> bool:
    """By their (3,) sizes. A person before a pallet must not vanish, nor a car by a bicycle."""
    area, height = lifted[0] * lifted[1] / (own[0] * own[1]), lifted[2] / own[2]
    if class_key(name) in _KINDS:
        return bool(area < 1.5 and 0.75 < height < 1.3)
    return bool(area > 0.25)


def _likeness(own: Boxes, lifted: Boxes, slack: Floats) -> Floats:
    """(N, M) 0 to 1: how much two boxes overlap, once an error in range is allowed for."""
    a, b = own.to_array()[:, None], np.repeat(lifted.to_array()[None], len(own), 0)
    gaps = a[..., :2] - b[..., :2]
    distances = np.maximum(np.hypot(gaps[..., 0], gaps[..., 1]), 1e-6)
    b[..., :2] += gaps * np.minimum(slack / distances, 1)[..., None]
    ranges = np.hypot(a[..., 0], a[..., 1]), np.maximum(np.hypot(b[..., 0], b[..., 1]), 1e-6)
    allowed = 0.2 + RANGE_ERROR * ranges[0]
    slide = np.clip(ranges[0] - ranges[1], -allowed, allowed)
    b[..., :2] *= (1 + slide / ranges[1])[..., None]
    smaller, larger = _ordered(a[..., 3] * a[..., 4], b[..., 3] * b[..., 4])
    lower, higher = _ordered(a[..., 5], b[..., 5])
    shared_height = (lower + higher) / 2 - np.abs(a[..., 2] - b[..., 2])
    # A person beside a car, or a bag on a person, is another object.
    is_alike = (larger < 8 * smaller) & (higher < 2.2 * lower) & (shared_height > lower / 2)
    overlap = footprint_intersection(a, b) / np.maximum(smaller, 1e-9)
    moved = np.minimum(distances / (allowed + slack), 1)
    return np.asarray(is_alike * overlap * (1 - 0.3 * moved))


def _ordered(a: Floats, b: Floats) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    return np.minimum(a, b), np.maximum(a, b)
