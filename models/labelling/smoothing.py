"""From sightings to labels: boxes are smoothed along their tracks, and doubtful ones set aside."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from stereo3d_models.labelling.observation import Observation, Sighting
from stereo3d_ros.geometry import Boxes, Floats, StereoRig, iou_3d, transform_points
from stereo3d_ros.perception.lifting.merge import MAX_OVERLAP
from stereo3d_ros.perception.tracking import Tracker
from stereo3d_ros.perception.tracking.noise import DISPARITY_NOISE

MIN_QUALITY = 0.15
_WINDOW = 0.5  # s: the standard deviation of the weights in time
_MAX_AGE = 1.0  # s


class FrameLabels(NamedTuple):
    """What one frame is labelled with."""

    objects: list[Sighting]  # each with a box
    ignored: list[Sequence[float]]  # x1, y1, x2, y2 in pixels


class _Visit(NamedTuple):
    """A track in one frame."""

    frame: int
    sighting: Sighting


class _LiftedScene(NamedTuple):
    """What the tracker reads of a scene."""

    boxes: Boxes
    rig: StereoRig


def boxes_of(sightings: Sequence[Sighting]) -> Boxes:
    """Of sightings that all have a box."""
    rows = np.array([each.box for each in sightings]).reshape(-1, 7)
    scores, labels = [each.score for each in sightings], [each.label for each in sightings]
    return Boxes(rows[:, :3], rows[:, 3:6], rows[:, 6], np.array(scores), np.array(labels, str))


def labels_of(
    frames: Sequence[Observation], name_of: Callable[[str], str], min_score: float
) -> list[FrameLabels]:
    """One recording's. `name_of` gives a 2D label's class, or "" for background."""
    labels = [FrameLabels([], []) for _ in frames]
    lifted = []
    for frame, result in zip(frames, labels, strict=True):
        named = (each.model_copy(update={"label": name_of(each.label)}) for each in frame.sightings)
        wanted = sorted((each for each in named if each.label), key=lambda each: -each.score)
        result.ignored.extend(each.region for each in wanted if each.box is None)
        lifted.append(_without_doubles([each for each in wanted if each.box]))
    for track in _tracks(frames, lifted):
        # What is seen once, where it could have been seen again, must be half as doubtful.
        is_lone = len(track) == 1 and _has_neighbour(frames, track[0].frame)
        score = np.mean([visit.sighting.score for visit in track])
        is_believed = score >= ((1 + min_score) / 2 if is_lone else min_score)
        for visit, smooth in zip(track, _smoothed(track, frames), strict=True):
            if is_believed and smooth is not None:
                labels[visit.frame].objects.append(smooth)
            else:
                labels[visit.frame].ignored.append(visit.sighting.region)
        for before, after in pairwise(track):  # the 2D detector missed it in between
            ends = np.array([before.sighting.region, after.sighting.region])
            for missed in labels[before.frame + 1 : after.frame]:
                missed.ignored.append([*ends[:, :2].min(0), *ends[:, 2:].max(0)])
    return labels


def _without_doubles(best_first: list[Sighting]) -> list[Sighting]:
    boxes = boxes_of(best_first)
    is_double = np.triu(iou_3d(boxes, boxes) > MAX_OVERLAP, 1).sum(0) > 0
    return [each for each, double in zip(best_first, is_double, strict=True) if not double]


def _tracks(frames: Sequence[Observation], lifted: list[list[Sighting]]) -> list[list[_Visit]]:
    tracker, tracks = Tracker(_MAX_AGE), defaultdict(list)
    for sequence, run in groupby(enumerate(frames), lambda each: each[1].sequence):
        tracker.reset()
        for number, frame in run:
            if sequence is None:
                tracker.reset()
            pose = None if frame.pose is None else np.array(frame.pose)
            found = tracker.update(
                _LiftedScene(boxes_of(lifted[number]), frame.rig), frame.stamp_ns, pose
            )
            for track, sighting in zip(found.ids.tolist(), lifted[number], strict=True):
                tracks[track].append(_Visit(number, sighting))
    return list(tracks.values())


def _has_neighbour(frames: Sequence[Observation], number: int) -> bool:
    frame = frames[number]
    return frame.sequence is not None and any(
        other.sequence == frame.sequence and abs(other.stamp_ns - frame.stamp_ns) < _MAX_AGE * 1e9
        for other in (*frames[max(number - 1, 0) : number], *frames[number + 1 : number + 2])
    )


def _smoothed(track: list[_Visit], frames: Sequence[Observation]) -> list[Sighting | None]:
    """One class and size for the track, and each box at a smooth range; None where in doubt.

    The bearing stays, since the image gives it better than any other frame could.
    """
    seen, boxes = [frames[v.frame] for v in track], boxes_of([v.sighting for v in track])
    trust = np.array([visit.sighting.quality for visit in track]) + 1e-3
    votes = Counter[str]()
    for label, score in zip(boxes.labels.tolist(), boxes.scores.tolist(), strict=True):
        votes[label] += score  # type: ignore[assignment]
    size = [_weighted_median(side, trust) for side in boxes.sizes.T]

    moves = _fixed_from_ground(seen)
    centres = np.array([transform_points(*each) for each in zip(moves, boxes.centers, strict=True)])
    turns = np.arctan2(moves[:, 1, 0], moves[:, 0, 0])
    axes = np.exp(2j * (boxes.yaws + turns))  # twice the angle, as a box has no front
    times = np.array([frame.stamp_ns - seen[0].stamp_ns for frame in seen]) / 1e9
    ranges = np.hypot(*boxes.centers[:, :2].T).clip(min=0.01)
    noise = ranges**2 * DISPARITY_NOISE / (seen[0].rig.fx * seen[0].rig.baseline)
    leeway = 0.1 + 0.2 * max(size[:2]) + noise

    results: list[Sighting | None] = []
    for at, (_, sighting) in enumerate(track):
        near = slice(*np.searchsorted(times, times[at] + np.array([-3, 3]) * _WINDOW))
        offsets = times[near] - times[at]
        weights = trust[near] * np.exp(-0.5 * (offsets / _WINDOW) ** 2)
        centre, weights = _line_at_zero(offsets, centres[near], weights, leeway[at])
        distance = float(np.hypot(*transform_points(np.linalg.inv(moves[at]), centre)[:2]))
        if sighting.quality < MIN_QUALITY or abs(distance - ranges[at]) > 2 * leeway[at]:
            results.append(None)
            continue
        x, y = boxes.centers[at, :2] * distance / ranges[at]
        z = boxes.centers[at, 2] + (size[2] - boxes.sizes[at, 2]) / 2  # its base stays
        yaw = (np.angle(weights @ axes[near]) / 2 - turns[at] + np.pi / 2) % np.pi - np.pi / 2
        update = {"label": votes.most_common(1)[0][0], "box": (x, y, z, *size, yaw)}
        results.append(sighting.model_copy(update=update))
    return results


def _fixed_from_ground(frames: list[Observation]) -> Floats:
    """(N, 4, 4) into the first frame's ground frame. Without poses, the camera counts as still."""
    moves = []
    for frame in frames:
        if frame.pose is None or frame.rig.mounting is None:
            return np.tile(np.eye(4), (len(frames), 1, 1))
        moves.append(frame.pose @ frame.rig.mounting.optical_from_ground)
    return np.linalg.inv(moves[0]) @ np.array(moves)


def _line_at_zero(
    times: Floats, points: Floats, weights: Floats, leeway: float
) -> tuple[Floats, Floats]:
    """A robust fit of steady motion to (N, 3) points: its place at time 0, and their weights."""
    design, robust = np.column_stack([np.ones_like(times), times]), weights
    for _ in range(4):
        root = np.sqrt(robust)[:, None]
        line = np.linalg.lstsq(design * root, points * root, rcond=None)[0]
        robust = weights / (1 + ((design @ line - points) ** 2).sum(1) / leeway**2) ** 2
    return line[0], robust


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
