"""Data association: each frame's boxes are matched to the tracks so far."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Boxes, Floats, StereoRig
from stereo3d_ros.perception.tracking.class_vote import ClassVote
from stereo3d_ros.perception.tracking.ego_motion import EgoMotion
from stereo3d_ros.perception.tracking.motion import LEVEL, Fit, Motions
from stereo3d_ros.perception.tracking.noise import determinant, measurement_covariances
from stereo3d_ros.perception.tracking.shape import BoxShape

GATE = 25.0  # squared Mahalanobis distance
NEW_OBJECT_COST = 9.0  # negative log likelihood above which a box is a new object
OTHER_CLASS_COST = 3.0
MAX_LENGTH_RATIO = 2.5  # between boxes of different classes that may be one object
UNSEEN_COST = 3.0  # for each second that an object has gone unseen
SHARED_ERROR = 0.5  # of a detection's variance is common to frames, and does not average out
CONFIRMED_HITS = 3
COAST = 0.5  # s for which a confirmed object is still given where it should be
# Typical speed (m/s) and acceleration noise (m²/s³). Any other class moves like a car.
AGILITY = dict.fromkeys(("pedestrian", "person"), (1.5, 1.0)) | {"cyclist": (5.0, 2.0)}
CAR_AGILITY = (12.0, 3.0)
# Without poses the camera's speed (m²/s²) and steering (m²/s³) seem to be the objects' own.
CAMERA_SPEED = np.diag([8.0, 2.0, 0.2]) ** 2
CAMERA_ACCELERATION = 4.0


class SceneLike(Protocol):
    """What the tracker reads of a Scene."""

    @property
    def boxes(self) -> Boxes: ...
    @property
    def rig(self) -> StereoRig: ...


@dataclass(frozen=True, eq=False)
class Tracks:
    """Tracked objects, in the scene's ground frame."""

    boxes: Boxes  # smoothed; labels are by vote, and scores the latest detection's
    ids: NDArray[np.int64]  # (N,) from 1, never used again
    velocities: Floats  # (N, 3) m/s
    covariances: Floats  # (N, 3, 3) of the centres, m²
    velocity_covariances: Floats  # (N, 3, 3) m²/s²
    hits: NDArray[np.int64]  # (N,) frames in which the object was seen; 1 is a first sighting
    relative: bool  # velocities are relative to the camera, since no pose was given

    def __len__(self) -> int:
        return len(self.ids)


@dataclass
class _Object:
    id: int
    vote: ClassVote
    score: float  # of its last detection
    shape: BoxShape
    noise: Floats  # (3, 3), of its last detection
    hits: int = 1
    unseen: float = 0.0  # s
    misses: int = 0  # frames since it was seen

    @property
    def label(self) -> str:
        return self.vote.label


class Tracker:
    """Follows objects through one camera's frames. It is not safe to share between threads.

    An object keeps its id through `max_age` seconds unseen. When time goes back, or leaps further
    than that, every object is new.
    """

    def __init__(self, max_age: float = 1.0) -> None:
        if not 0 < max_age < math.inf:
            raise Stereo3DError(f"max_age must be a positive number of seconds, not {max_age}.")
        self._max_age = max_age
        self._ids = itertools.count(1)
        self.reset()

    def reset(self) -> None:
        """Forget every object. Ids go on counting, so no subscriber sees one used twice."""
        self._objects: list[_Object] = []
        self._motions = Motions.start(np.zeros((0, 3)), np.zeros((0, 3, 3)))
        self._estimates = self._motions.estimate()  # as of the latest frame
        self._ego = EgoMotion()
        self._stamp_ns: int | None = None
        self._optical_from_ground: Floats = np.eye(4)

    def update(
        self,
        scene: SceneLike,
        stamp_ns: int,
        fixed_from_optical: Floats | None = None,
        *,
        repeats: Sequence[int] = (),
    ) -> Tracks:
        """Take in the next frame. Row i of the result belongs to `scene.boxes[i]`.

        With `fixed_from_optical`, the (4, 4) pose of the left optical frame in any frame that is
        fixed to the world, the camera's own motion is taken out of the velocities. `repeats`
        are the rows of boxes that only carry an earlier sighting on, and so add no hit.
        """
        boxes = scene.boxes
        noise = measurement_covariances(boxes, scene.rig)
        self._advance(scene.rig, int(stamp_ns), fixed_from_optical)
        rows = np.full(len(boxes), -1, np.intp)
        if self._objects and len(boxes):
            fit = self._motions.fit(boxes.centers, noise)
            self._match(rows, fit, boxes, noise)
            self._correct(rows, fit, boxes, noise)
        for row in rows[list(repeats)].tolist():
            if row >= 0:
                self._objects[row].hits -= 1
        self._start(rows, boxes, noise)
        self._estimates = self._motions.estimate()
        return self._tracks(rows)

    def confirmed(self) -> Tracks:
        """The objects seen three times or more, at the latest frame, in the order of their ids.

        One that the detector has missed for a short while is given where its motion puts it.
        """
        kept = [
            each.hits >= CONFIRMED_HITS and (each.unseen <= COAST or each.misses == 1)
            for each in self._objects
        ]
        return self._tracks(np.flatnonzero(kept))

    def _advance(self, rig: StereoRig, stamp_ns: int, pose: Floats | None) -> None:
        """Carry every object to this frame's time and ground frame."""
        if rig.mounting is None:
            raise Stereo3DError("The scene's rig has no mounting. Track the Detector's own Scene.")
        dt = 0.0 if self._stamp_ns is None else (stamp_ns - self._stamp_ns) / 1e9
        if not 0 <= dt <= self._max_age:
            self.reset()
            dt = 0.0
        was_known = self._ego.known
        step = rig.mounting.ground_from_optical @ self._ego.step(pose, dt)
        step = step @ self._optical_from_ground
        self._stamp_ns, self._optical_from_ground = stamp_ns, rig.mounting.optical_from_ground

        # A box that was seen only once or twice may have been false, so it is soon forgotten.
        alive = [
            each.unseen <= self._max_age * min(each.hits / CONFIRMED_HITS, 1)
            for each in self._objects
        ]
        if not all(alive):
            self._objects = list(itertools.compress(self._objects, alive))
            self._motions = self._motions[np.array(alive)]
        if not self._objects:
            return
        turn = math.atan2(step[1, 0], step[0, 0])
        for each in self._objects:
            each.unseen += dt
            each.misses += 1
            each.shape.advance(dt, turn)
        labels = [each.label for each in self._objects]
        if self._ego.known != was_known:
            self._forget_velocities(self._motions, labels, np.zeros(3))
        acceleration = _agility(labels)[:, 1] + (0 if self._ego.known else CAMERA_ACCELERATION)
        self._motions.transform(step)
        self._motions.predict(dt, acceleration, np.array([each.noise for each in self._objects]))

    def _match(self, rows: NDArray[np.intp], fit: Fit, boxes: Boxes, noise: Floats) -> None:
        """Enter the row of each box's object in `rows`."""
        from scipy.optimize import linear_sum_assignment  # slow to import, so not at start-up

        cost, distances = fit.costs()
        other_class = np.array([each.label for each in self._objects])[:, None] != boxes.labels
        lengths = np.array([each.shape.size[0] for each in self._objects])[:, None]
        shorter = np.maximum(np.minimum(lengths, boxes.sizes[:, 0]), 1e-6)
        ratio = np.maximum(lengths, boxes.sizes[:, 0]) / shorter
        cost += OTHER_CLASS_COST * other_class
        cost += UNSEEN_COST * np.array([each.unseen for each in self._objects])[:, None]
        # Measured against the detection's own noise, so that far boxes match as readily as near.
        cost -= [math.log(determinant(each)) / 2 for each in noise.tolist()]
        barred = (distances > GATE) | (other_class & (ratio > MAX_LENGTH_RATIO))
        cost = np.where(barred, NEW_OBJECT_COST, np.minimum(cost, NEW_OBJECT_COST))
        objects, found = linear_sum_assignment(cost)
        good = cost[objects, found] < NEW_OBJECT_COST
        rows[found[good]] = objects[good]

    def _correct(self, rows: NDArray[np.intp], fit: Fit, boxes: Boxes, noise: Floats) -> None:
        found = (rows >= 0).nonzero()[0]
        if not len(found):
            return
        self._motions.correct(rows[found], fit, found, noise[found])
        labels, sizes, yaws = boxes.labels.tolist(), boxes.sizes.tolist(), boxes.yaws.tolist()
        for index, row in zip(found.tolist(), rows[found].tolist(), strict=True):
            each = self._objects[row]
            each.score, each.noise = float(boxes.scores[index]), noise[index]
            each.vote.observe(labels[index], each.score, each.unseen)
            each.unseen, each.misses = 0.0, 0
            each.hits += 1
            each.shape.observe(sizes[index], yaws[index], _trust(each.noise))

    def _start(self, rows: NDArray[np.intp], boxes: Boxes, noise: Floats) -> None:
        """Make an object of each unmatched box, and enter its row in `rows`."""
        new = (rows < 0).nonzero()[0]
        if not len(new):
            return
        motions = Motions.start(boxes.centers[new], noise[new])
        self._forget_velocities(motions, boxes.labels[new].tolist(), self._common_velocity())
        self._motions = self._motions.joined(motions)
        for index in new:
            rows[index] = len(self._objects)
            label, trust = str(boxes.labels[index]), _trust(noise[index])
            size, yaw = boxes.sizes[index].tolist(), float(boxes.yaws[index])
            shape = BoxShape(size, yaw, trust, trust)
            score = float(boxes.scores[index])
            vote = ClassVote(label, score)
            self._objects.append(_Object(next(self._ids), vote, score, shape, noise[index]))

    def _forget_velocities(self, motions: Motions, labels: list[str], likely: Floats) -> None:
        spread = _agility(labels)[:, 0, None, None] ** 2 * LEVEL
        if self._ego.known:
            motions.forget(likely, spread, standing=0.7)
        else:
            motions.forget(likely, spread + CAMERA_SPEED, standing=0.2)

    def _common_velocity(self) -> Floats:
        """Seen from a camera of unknown motion, a new object likely drifts as the others do."""
        settled = [each.hits >= CONFIRMED_HITS for each in self._objects]
        if self._ego.known or not any(settled):
            return np.zeros(3)
        velocities = (self._motions.weights[:, None] @ self._motions.means)[settled, 0, 3:]
        return np.array([statistics.median(axis) for axis in velocities.T.tolist()])

    def _tracks(self, rows: NDArray[np.intp]) -> Tracks:
        objects = [self._objects[row] for row in rows.tolist()]
        means, covariances = (each[rows] for each in self._estimates)
        sizes = np.array([each.shape.size for each in objects]).reshape(-1, 3)
        yaws = np.array([each.shape.yaw for each in objects])
        scores, labels = [each.score for each in objects], [each.label for each in objects]
        noise = np.array([each.noise for each in objects]).reshape(-1, 3, 3)
        return Tracks(
            boxes=Boxes(means[:, :3], sizes, yaws, np.array(scores), np.array(labels, str)),
            ids=np.array([each.id for each in objects], np.int64),
            velocities=means[:, 3:],
            covariances=SHARED_ERROR * noise + (1 - SHARED_ERROR) * covariances[:, :3, :3],
            velocity_covariances=covariances[:, 3:, 3:],
            hits=np.array([each.hits for each in objects], np.int64),
            relative=not self._ego.known,
        )


def _agility(labels: list[str]) -> Floats:
    return np.array([AGILITY.get(label.lower(), CAR_AGILITY) for label in labels])


def _trust(noise: Floats) -> float:
    return 1 / math.sqrt(noise.item(0, 0) + noise.item(1, 1) + noise.item(2, 2))
