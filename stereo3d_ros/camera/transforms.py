"""The TF buffer of the node and of replay, fed with TFMessage from rclpy or rosbags."""

import bisect
import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stereo3d_ros.camera.pairing import stamp_of
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Floats, Mounting, invert_rigid, rigid, rotation_from_quaternion

BASE_FRAME = "base_footprint"  # on the ground by REP-120, which base_link need not be
FIXED_FRAMES = ("odom", "world", "map")  # odom first: map jumps when the robot relocalises

_HISTORY_NS = 10_000_000_000  # as tf2 keeps
_MAX_SAMPLES = 20_000
_JUMP_NS = 500_000_000


class TransformError(Stereo3DError):
    """TF cannot relate two frames at that time."""


def pose_of(transform: Any) -> list[float]:
    """A geometry_msgs/Transform -> x y z qx qy qz qw."""
    t, q = transform.translation, transform.rotation
    return [t.x, t.y, t.z, q.x, q.y, q.z, q.w]


def matrix_of(pose: Any) -> Floats:
    """x y z qx qy qz qw -> (4, 4)."""
    return rigid(rotation_from_quaternion(pose[3:]), pose[:3])


def mounting_of(base_from_optical: Floats, base_height: float = 0.0) -> Mounting:
    """From the camera's (4, 4) pose in a level frame `base_height` metres above the ground."""
    height = float(base_from_optical[2, 3]) + base_height
    if height <= 0:
        raise TransformError(f"TF puts the camera {-height:.2f} m below the ground")
    return Mounting.from_plane(base_from_optical[2, :3], height)


@dataclass
class _Link:
    parent: str
    fixed: Floats | None = None
    stamps: list[int] = field(default_factory=list)
    poses: list[list[float]] = field(default_factory=list)
    last_heard: tuple[int, list[float]] | None = None

    def record(self, stamp_ns: int, pose: list[float], history_ns: int | None) -> None:
        if history_ns is not None and self.stamps and stamp_ns < self.stamps[-1] - history_ns:
            self.stamps, self.poses = [], []  # time jumped back
        self.last_heard = stamp_ns, pose
        at = bisect.bisect_left(self.stamps, stamp_ns)
        end = at + (self.stamps[at : at + 1] == [stamp_ns])
        self.stamps[at:end], self.poses[at:end] = [stamp_ns], [pose]
        if history_ns is not None:
            old = bisect.bisect_left(self.stamps, self.stamps[-1] - history_ns)
            old = max(old, len(self.stamps) - _MAX_SAMPLES)
            del self.stamps[:old], self.poses[:old]

    def at(self, child: str, stamp_ns: int | None) -> Floats:
        if self.fixed is not None:
            return self.fixed
        if stamp_ns is None:
            return matrix_of(self.poses[-1])
        if not self.stamps[0] <= stamp_ns <= self.stamps[-1]:
            raise TransformError(
                f"TF knows {self.parent} to {child} from {self.stamps[0] / 1e9:.3f} to "
                f"{self.stamps[-1] / 1e9:.3f} s, not at {stamp_ns / 1e9:.3f} s"
            )
        after = bisect.bisect_left(self.stamps, stamp_ns)
        if self.stamps[after] == stamp_ns:
            return matrix_of(self.poses[after])
        first, second = np.array(self.poses[after - 1]), np.array(self.poses[after])
        if first[3:] @ second[3:] < 0:  # q and -q are one rotation: take the short way
            second[3:] *= -1
        share = (stamp_ns - self.stamps[after - 1]) / (self.stamps[after] - self.stamps[after - 1])
        pose = first + share * (second - first)
        angle = np.arccos(min(1.0, first[3:] @ second[3:]))
        if angle > 1e-4:
            pose[3:] = np.sin((1 - share) * angle) * first[3:] + np.sin(share * angle) * second[3:]
        return matrix_of(pose)


class TransformTree:
    """Interpolates between stamps and never extrapolates. Safe to use from several threads.

    `history_ns=None` keeps every transform, as for a whole bag.
    """

    def __init__(self, history_ns: int | None = _HISTORY_NS) -> None:
        self._history_ns = history_ns
        self._links: dict[str, _Link] = {}
        self._lock = threading.Lock()
        self._followed_ns = 0

    def add(self, message: Any, static: bool = False) -> None:
        """Take a TFMessage. Like tf2, skip a transform with no names, a NaN or no rotation."""
        for each in message.transforms:
            parent, child = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
            pose = pose_of(each.transform)
            norm = sum(value * value for value in pose[3:]) ** 0.5
            valid = np.isfinite(sum(pose)) and abs(norm - 1) < 0.01
            if not (valid and parent and child) or parent == child:
                continue
            pose[3:] = [value / norm for value in pose[3:]]
            with self._lock:
                link = self._links.get(child)
                if static:
                    self._links[child] = _Link(parent, matrix_of(pose))
                    continue
                if link is None or link.parent != parent or link.fixed is not None:
                    link = self._links[child] = _Link(parent)
                link.record(stamp_of(each), pose, self._history_ns)

    def follow_time(self, stamp_ns: int) -> None:
        """Take each image's stamp. When those jump back, as a looping bag's do, forget the past.

        What stays is the static transforms, and those that have already arrived for the new time.
        """
        before_ns, self._followed_ns = self._followed_ns, stamp_ns
        if stamp_ns >= before_ns - _JUMP_NS:
            return
        with self._lock:
            for child, link in list(self._links.items()):
                if link.last_heard:
                    heard_ns, pose = link.last_heard
                    link.stamps, link.poses = [heard_ns], [pose]
                    if abs(heard_ns - before_ns) < abs(heard_ns - stamp_ns):
                        del self._links[child]

    def lookup_or_latest(self, target: str, source: str, stamp_ns: int | None) -> Floats:
        """`lookup` at that stamp if TF has it. A moving head's joints may lag behind the image."""
        try:
            return self.lookup(target, source, stamp_ns)
        except TransformError:
            return self.lookup(target, source)

    def lookup(self, target: str, source: str, stamp_ns: int | None = None) -> Floats:
        """(4, 4) target_from_source at that stamp, or from each link's latest value."""
        target, source = target.lstrip("/"), source.lstrip("/")
        with self._lock:
            above_target, above_source = self._ancestry(target), self._ancestry(source)
            common = next((frame for frame in above_source if frame in above_target), None)
            if common is None:
                raise TransformError(f"TF has no transform from {source} to {target}")
            common_from_target = self._chain(above_target[: above_target.index(common)], stamp_ns)
            common_from_source = self._chain(above_source[: above_source.index(common)], stamp_ns)
        return invert_rigid(common_from_target) @ common_from_source

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def _chain(self, frames: list[str], stamp_ns: int | None) -> Floats:
        matrix = np.eye(4)
        for frame in frames:
            matrix = self._links[frame].at(frame, stamp_ns) @ matrix
        return matrix
