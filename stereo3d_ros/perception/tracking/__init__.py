"""Stable ids, smoothed boxes and velocities from one frame's boxes after another."""

from stereo3d_ros.perception.tracking.tracker import SceneLike, Tracker, Tracks

__all__ = ["SceneLike", "Tracker", "Tracks"]
