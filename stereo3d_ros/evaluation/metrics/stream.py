"""Stream metrics, which need no truth: rate, gaps, skew and latency."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stereo3d_ros.evaluation.frame import Frame
from stereo3d_ros.evaluation.metrics import Metrics, quantile

GAP = 1.5  # usual intervals
_QUANTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1.0}


def stream_metrics(frames: Sequence[Frame], has_clock: bool) -> Metrics:
    """A gap is an interval of over 1.5 times the median one."""
    boxes = sum(len(frame.published) for frame in frames)
    metrics: Metrics = {"boxes_per_frame": boxes / len(frames)}
    if not has_clock:
        return metrics
    intervals = np.array([each for each in intervals_before(frames) if each is not None])
    forward = intervals[intervals > 0]
    if len(forward):
        usual = np.median(forward)
        gaps = forward[forward > GAP * usual]
        metrics |= {
            "duration_s": float(forward.sum()),
            "rate_hz": float(len(forward) / forward.sum()),
            "longest_interval_ms": float(1000 * forward.max()),
            "gaps": len(gaps),
            "missing_frames": int(np.rint(gaps / usual - 1).sum()),
            "stamps_out_of_order": len(intervals) - len(forward),
        }
    if skews := [abs(frame.skew_ns) / 1e6 for frame in frames if frame.skew_ns is not None]:
        metrics |= {"median_skew_ms": quantile(skews, 0.5), "max_skew_ms": max(skews)}
    return metrics


def intervals_before(frames: Sequence[Frame]) -> list[float | None]:
    """Seconds from the frame before, for each frame; None where a sequence starts."""
    return [None] + [
        None
        if a.stamp_ns is None
        or b.stamp_ns is None
        or b.sequence is None
        or a.sequence != b.sequence
        else (b.stamp_ns - a.stamp_ns) / 1e9
        for a, b in pairwise(frames)
    ]


def latency_metrics(frames: Sequence[Frame]) -> Metrics:
    """stage -> quantile -> milliseconds, over the frames that timed that stage."""
    stages: dict[str, list[float]] = {}
    for frame in frames:
        for stage, seconds in frame.timings.items():
            stages.setdefault(stage, []).append(1000 * seconds)
    return {
        stage: {name: quantile(times, share) for name, share in _QUANTILES.items()}
        for stage, times in stages.items()
    }
