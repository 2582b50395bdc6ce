"""Multi-object tracking: stable ids, smoothed boxes and velocities."""

from stereo3d_ros.perception.tracking.tracker import SceneLike, Tracker, Tracks

__all__ = ["SceneLike", "Tracker", "Tracks"]
