"""Latency compensation: 2D boxes are lifted on their own pair, then moved on to the latest one.

All times are the images' stamps, so a replay does what the node did.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stereo3d_ros.camera.detections_2d import Detections2D
from stereo3d_ros.geometry import (
    Boxes,
    Camera,
    Floats,
    StereoRig,
    image_boxes,
    transform_points,
    wrap_angles,
)
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.lifting.merge import find_doubles
from stereo3d_ros.perception.tracking import Tracker, Tracks
from stereo3d_ros.perception.tracking.noise import measurement_covariances

MAX_PAIRS = 128  # that are remembered
MAX_WAITING = 256  # messages whose pair is still to come
SAME_STAMP = 0.005  # s
# The node drops pairs when it is busy, so the boxes' own may be missing. A neighbour stands in,
# and one further off only if the boxes would else be lost.
NEAR_STAMP, FAR_STAMP = 0.07, 0.15  # s
OTHER_CLOCK = 30.0  # s ahead of the images
# By which an object and the camera may have changed their speed and rate of turn, unseen.
SPEED_ERROR, TURN_ERROR = 1.5, 0.5  # m/s, rad/s
SURE_SPEED = 4.0  # m/s; a higher one is believed from the third sighting


class PastPair(NamedTuple):
    """What lifting needs of a pair. It holds no image, so that many can be kept."""

    stamp_ns: int
    rig: StereoRig
    maps: DisparityMap
    boxes: Boxes  # the network's
    frame_id: str
    raw_left: tuple[Camera, Floats] | None
    arrived_raw: bool
    fixed_from_optical: Floats | None


class Carried(NamedTuple):
    """Lifted boxes at the latest pair's stamp, in its ground frame."""

    boxes: Boxes
    slack: Floats  # (N,) metres that each may be off by
    age: float  # s since the pair that they were lifted on
    skew: float  # s from that pair to the 2D boxes' stamp
    is_new: bool  # False where an earlier pair has shown them already


class _Held(NamedTuple):
    pair: PastPair
    skew: float
    boxes: Boxes
    velocities: Floats  # (N, 3) m/s
    relative: bool  # to the camera
    has_double: Floats  # (N,) 1 where the network had the object too


class LateBoxes:
    """Takes one source's pairs in order. The newest 2D boxes stand until newer ones come, or until
    they are `timeout` seconds old. `unmatched` is how far the last message without a pair was from
    the latest pair, in seconds, since the last message that had one."""

    def __init__(self, lift: Callable[[Detections2D, PastPair], Boxes], timeout: float) -> None:
        self.unmatched: float | None = None
        self._lift, self._timeout = lift, timeout
        self._pairs: deque[PastPair] = deque(maxlen=MAX_PAIRS)
        self._waiting: deque[Detections2D] = deque(maxlen=MAX_WAITING)
        self._tracker = Tracker(timeout)
        self._paths: dict[int, list[tuple[int, Floats]]] = {}  # stamps and centres, by track
        self._held: _Held | None = None

    def update(self, pair: PastPair, messages: Iterable[Detections2D]) -> Carried | None:
        """Take the next pair, and the messages that have come since the last."""
        if self._pairs and pair.stamp_ns < self._pairs[-1].stamp_ns:  # as when a bag loops
            self._pairs.clear()
            self._waiting.clear()
        self._pairs.append(pair)
        while (pair.stamp_ns - self._pairs[0].stamp_ns) / 1e9 > self._timeout:
            self._pairs.popleft()
        if self._held and not any(each is self._held.pair for each in self._pairs):
            self._held = None
        self._waiting.extend(messages)
        if match := self._best_match():
            self._held, self.unmatched = self._hold(*match), None
        return _carry(self._held, pair, match is not None) if self._held else None

    def _best_match(self) -> tuple[Detections2D, PastPair, float] | None:
        """One message at most, so that a burst of them costs no more than one."""
        now, held, matches = self._pairs[-1].stamp_ns, self._held, []
        is_fading = held is None or (now - held.pair.stamp_ns) / 1e9 > self._timeout / 2
        for _ in range(len(self._waiting)):
            message = self._waiting.popleft()
            ahead = (message.stamp_ns - now) / 1e9
            if SAME_STAMP < ahead < OTHER_CLOCK:
                self._waiting.append(message)
                continue
            pair = min(reversed(self._pairs), key=lambda p: abs(p.stamp_ns - message.stamp_ns))
            skew = (message.stamp_ns - pair.stamp_ns) / 1e9
            if abs(skew) > (FAR_STAMP if is_fading else NEAR_STAMP) or -ahead > self._timeout:
                self.unmatched = ahead
            elif not held or (pair.stamp_ns, -abs(skew)) >= (held.pair.stamp_ns, -abs(held.skew)):
                matches.append((message, pair, skew))
        # A pair's own boxes are worth more than those of a neighbour that is a little newer.
        return max(matches[::-1], key=lambda m: m[1].stamp_ns / 1e9 - 4 * abs(m[2]), default=None)

    def _hold(self, message: Detections2D, pair: PastPair, skew: float) -> _Held:
        boxes = self._lift(message, pair)
        seen = pair._replace(boxes=boxes)
        tracks = self._tracker.update(seen, pair.stamp_ns, pair.fixed_from_optical)
        has_double = np.zeros(len(boxes))
        has_double[[row for _, row in find_doubles(pair.boxes, boxes)]] = 1
        velocities = self._velocities(seen, tracks)
        return _Held(pair, skew, boxes, velocities, tracks.relative, has_double)

    def _velocities(self, seen: PastPair, tracks: Tracks) -> Floats:
        """(N, 3) m/s, level. Without poses everything moves with the robot, which the filter is
        slow to believe: then they are the last few sightings' own, less what noise explains."""
        velocities, paths = np.zeros((len(tracks), 3)), {}
        noises = measurement_covariances(seen.boxes, seen.rig).trace(axis1=1, axis2=2)
        for row, track in enumerate(tracks.ids.tolist()):
            earlier = [each for each in self._paths.get(track, []) if each[0] < seen.stamp_ns][-3:]
            paths[track] = [*earlier, (seen.stamp_ns, seen.boxes.centers[row])]
            velocity = tracks.velocities[row]
            if earlier and tracks.relative:
                moved = seen.boxes.centers[row] - earlier[0][1]
                seconds = (seen.stamp_ns - earlier[0][0]) / 1e9
                velocity = moved / seconds * (moved @ moved) / (moved @ moved + noises[row])
            # Two sightings that are far apart may be of two objects.
            if len(earlier) > 1 or np.linalg.norm(velocity) < SURE_SPEED:
                velocities[row, :2] = velocity[:2]
        self._paths = paths
        return velocities


def _carry(held: _Held, now: PastPair, is_new: bool) -> Carried:
    then, boxes = held.pair, held.boxes
    assert then.rig.mounting is not None
    assert now.rig.mounting is not None
    age = (now.stamp_ns - then.stamp_ns) / 1e9
    motion: Floats = np.eye(4)
    # Velocities are relative to the camera, or zero, for want of poses.
    is_relative = held.relative and bool(held.velocities.any())
    if (
        not is_relative
        and then.fixed_from_optical is not None
        and now.fixed_from_optical is not None
    ):
        motion = np.asarray(np.linalg.solve(now.fixed_from_optical, then.fixed_from_optical))
        turn_error = 0.0
    else:
        turn_error = TURN_ERROR
    step = now.rig.mounting.ground_from_optical @ motion @ then.rig.mounting.optical_from_ground
    centers = transform_points(step, boxes.centers + age * held.velocities)
    boxes = replace(
        boxes, centers=centers, yaws=wrap_angles(boxes.yaws + np.arctan2(step[1, 0], step[0, 0]))
    )
    slack = age * held.has_double * (SPEED_ERROR + turn_error * np.hypot(*centers[:, :2].T))
    outlines = image_boxes(boxes, now.rig, now.rig.mounting)
    in_view = np.flatnonzero((outlines[:, :2] < outlines[:, 2:]).all(1))
    return Carried(boxes[in_view], slack[in_view], age, held.skew, is_new)
